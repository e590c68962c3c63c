"""Updates that wait for a ride on a packet."""

from collections import defaultdict

ITEM_OVERHEAD_BYTES = 3  # The longest CBOR prefix of a byte string that fits in a packet.


class Broadcasts:
    """One update for each member. Those sent least go first."""

    def __init__(self) -> None:
        self._by_sends: defaultdict[int, dict[str, bytes]] = defaultdict(dict)
        self._sends: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._sends)

    def add(self, name: str, update: bytes) -> None:
        if name in self._sends:
            del self._by_sends[self._sends[name]][name]
        self._sends[name] = 0
        self._by_sends[0][name] = update

    def take(self, room_bytes: int, retransmits: int) -> list[bytes]:
        chosen = self._choose(room_bytes)
        for name, update in chosen:
            sends = self._sends.pop(name)
            del self._by_sends[sends][name]
            if sends + 1 < retransmits:
                self._sends[name] = sends + 1
                self._by_sends[sends + 1][name] = update
        return [update for _, update in chosen]

    def _choose(self, room_bytes: int) -> list[tuple[str, bytes]]:
        chosen: list[tuple[str, bytes]] = []
        for sends in sorted(self._by_sends) if self._sends else ():
            for name, update in self._by_sends[sends].items():
                room_bytes -= len(update) + ITEM_OVERHEAD_BYTES
                if room_bytes < 0:
                    return chosen
                chosen.append((name, update))
        return chosen
