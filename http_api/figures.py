"""Figures worked out from a `Status`, so that every route works them out alike."""

from collections.abc import Iterable

from node.status import FilterStatus, PartitionCounts, Status


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0


def cluster_size(status: Status) -> int:
    """A suspect is a member until it is declared dead."""
    return sum(member.state in ("alive", "suspect") for member in status.members)


def hit_rate(status: Status) -> float:
    hits = sum(store.hits for store in status.stores)
    return ratio(hits, hits + sum(store.misses for store in status.stores))


def false_positive_rate(filters: Iterable[FilterStatus]) -> float:
    """Of the lookups for absent keys, the share that the filters let through."""
    counts = [cuckoo.counts for cuckoo in filters]
    wrong = sum(count.false_positives for count in counts)
    return ratio(wrong, wrong + sum(count.negatives for count in counts))


def partition_troubles(partitions: PartitionCounts, *more: tuple[int, str]) -> list[str]:
    return [
        f"{count:,} partition{' is' if count == 1 else 's are'} {predicate}"
        for count, predicate in (
            (partitions.leaderless, "without a primary"),
            (partitions.under_replicated, "short of copies"),
            (partitions.led_by_stale_copy, "led by a copy that may be stale"),
            (partitions.moving, "moving"),
            *more,
        )
        if count
    ]
