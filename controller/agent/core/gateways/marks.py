"""A gateway has a *slot* on each node, which gives it a mark, a table and two next hops."""

from collections.abc import Container
from itertools import count
from zlib import crc32

from controller.agent.config import AgentConfig
from controller.agent.core.heartbeat import MARK

SLOTS, KNOCKS = 254, 255
"""The second stands for no gateway. Its table leads to each through its own tunnel."""
HEADERS = {4: 50, 6: 70}
"""VXLAN adds so many bytes to a packet, by the IP version that carries it."""


def slot_for(gateway: str, taken: Container[int]) -> int:
    """It follows from the name, so that an earlier run's connections keep their meaning."""
    slots = (1 + number % SLOTS for number in count(crc32(gateway.encode())))
    return next(slot for slot in slots if slot not in taken)


def mark_of(slot: int) -> int:
    return MARK + slot


def table_of(config: AgentConfig, slot: int) -> int:
    return config.table + 2**30 + slot * 2**20


def next_hop_of(slot: int, version: int) -> str:
    """Nobody has this address. It only stands for the gateway's MAC address."""
    return f"169.254.119.{slot}" if version == 4 else f"fe80::7772:{slot:x}"


def mac_of(node: str) -> str:
    return (b"\x02\x77" + crc32(node.encode()).to_bytes(4)).hex(":")
