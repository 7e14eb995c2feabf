"""Figures from the packets that were sent, and the numbers of those that arrived."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from math import nan
from typing import NamedTuple

Pair = tuple[str, str]


class Packet(NamedTuple):
    number: int
    at: float
    """Seconds after its streams began."""
    pair: Pair
    had_path: bool
    """Whether a clean path existed when it was sent. Only such a packet counts."""


def lost(packets: Iterable[Packet], arrived: Container[int]) -> list[Packet]:
    return [each for each in packets if each.had_path and each.number not in arrived]


def delivered(packets: Sequence[Packet], arrived: Container[int]) -> float:
    counted = sum(each.had_path for each in packets)
    return 1 - len(lost(packets, arrived)) / counted if counted else nan


def longest_gap(packets: Iterable[Packet], arrived: Container[int], interval: float) -> float:
    """The longest time for which one stream had a clean path, and lost every packet."""
    began: dict[Pair, float] = {}
    longest = 0.0
    for each in packets:
        if each.had_path and each.number not in arrived:
            longest = max(longest, each.at - began.setdefault(each.pair, each.at) + interval)
        else:
            began.pop(each.pair, None)
    return longest


def seconds_lost(packets: Iterable[Packet], arrived: Container[int], interval: float) -> float:
    """What the worst stream lost, in one gap or in several."""
    counts = Counter(each.pair for each in lost(packets, arrived))
    return interval * max(counts.values(), default=0)


def first_full_round(
    packets: Iterable[Packet], arrived: Container[int], streams: int
) -> float | None:
    """When every stream had first delivered its latest packet. The streams send in turn."""
    run = 0
    for each in packets:
        run = run + 1 if each.number in arrived else 0
        if run == streams:
            return each.at
    return None
