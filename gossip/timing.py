"""The protocol's settings, and the formulas that scale them with the cluster."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Timing:
    probe_interval_s: float = 1.0  # Shorter finds failures sooner and costs more packets.
    probe_timeout_s: float = 0.5
    indirect_probes: int = 3
    gossip_interval_s: float = 0.2
    gossip_fanout: int = 3
    retransmit_multiplier: int = 4
    suspicion_multiplier: int = 4  # Higher gives a slow member longer to refute.
    longest_suspicion_multiplier: int = 6
    confirmations: int = 2
    worst_health: int = 7
    sync_interval_s: float = 30.0
    reconnect_interval_s: float = 1.0
    dead_kept_s: float = 300.0

    def retransmits(self, members: int) -> int:
        return self.retransmit_multiplier * math.ceil(math.log10(members + 1))

    def shortest_suspicion_s(self, members: int) -> float:
        return self.suspicion_multiplier * max(1, math.log10(members)) * self.probe_interval_s

    def scaled_sync_interval_s(self, members: int) -> float:
        return self.sync_interval_s * (max(math.ceil(math.log2(members / 32)), 0) + 1)
