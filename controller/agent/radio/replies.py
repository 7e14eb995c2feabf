"""Decodes nl80211's replies. Whatever is missing, cut short or absurd is left out."""

import sys
from typing import Any, NamedTuple

from pyroute2 import netlink

# Mbit/s. No Wi-Fi is outside this range, and some drivers give all ones for "unknown".
_SLOWEST, _FASTEST = 0.1, 50_000


class Interface(NamedTuple):
    ifindex: int
    mhz: int | None


class BitRate(NamedTuple):
    rate: float
    aggregated: bool


class Counters(NamedTuple):
    """Of what was handed to the radio for one station."""

    octets: int
    packets: int
    failed: int


class Station(NamedTuple):
    mac: str
    sending: BitRate | None = None
    receiving: BitRate | None = None
    expected: float | None = None
    """The driver's expected throughput in Mbit/s."""
    sent: Counters | None = None


class Message(netlink.genlmsg):  # type: ignore[misc]
    """The attributes that wr3 uses, numbered as in linux/nl80211.h.

    pyroute2's own map types them differently from one release to the next, and logs a traceback
    for a number of the wrong size. Here each number is raw bytes until `_number` reads it.
    """

    nla_map = (
        (3, "IFINDEX", "cdata"),
        (6, "MAC", "cdata"),
        (21, "STA_INFO", "StationInfo"),
        (38, "WIPHY_FREQ", "cdata"),
    )

    class StationInfo(netlink.nla):  # type: ignore[misc]
        nla_map = (
            (3, "TX_BYTES", "cdata"),
            (8, "TX_BITRATE", "RateInfo"),
            (10, "TX_PACKETS", "cdata"),
            (12, "TX_FAILED", "cdata"),
            (14, "RX_BITRATE", "RateInfo"),
            (24, "TX_BYTES64", "cdata"),
            (27, "EXPECTED_THROUGHPUT", "cdata"),
        )

        class RateInfo(netlink.nla):  # type: ignore[misc]
            nla_map = (
                (1, "BITRATE", "cdata"),
                (2, "MCS", "cdata"),
                (5, "BITRATE32", "cdata"),
                (6, "VHT_MCS", "cdata"),
                (13, "HE_MCS", "cdata"),
                (19, "EHT_MCS", "cdata"),
            )


def parse_interface(reply: bytes) -> Interface | None:
    message = _decode(reply)
    index = _number(message, "IFINDEX", 4)
    return Interface(index, _number(message, "WIPHY_FREQ", 4) or None) if index else None


def parse_station(reply: bytes) -> Station | None:
    message = _decode(reply)
    mac, info = _attribute(message, "MAC"), _attribute(message, "STA_INFO")
    if not isinstance(mac, bytes) or len(mac) != 6:
        return None
    octets = _number(info, "TX_BYTES64", 8) or _number(info, "TX_BYTES", 4)
    packets, failed = _number(info, "TX_PACKETS", 4), _number(info, "TX_FAILED", 4)
    return Station(
        mac.hex(":"),
        _bit_rate(_attribute(info, "TX_BITRATE")),
        _bit_rate(_attribute(info, "RX_BITRATE")),
        plausible((_number(info, "EXPECTED_THROUGHPUT", 4) or 0) / 1000),
        None if octets is None else Counters(octets, packets or 0, failed or 0),
    )


def plausible(rate: float) -> float | None:
    return rate if _SLOWEST <= rate <= _FASTEST else None


def _bit_rate(info: Any) -> BitRate | None:
    rate = plausible((_number(info, "BITRATE32", 4) or _number(info, "BITRATE", 2) or 0) / 10)
    if rate is None:
        return None
    # Drivers that leave rate control to their firmware may give a fast rate with no MCS.
    has_mcs = any(_attribute(info, name) for name in ("MCS", "VHT_MCS", "HE_MCS", "EHT_MCS"))
    return BitRate(rate, has_mcs or rate > 54)


def _decode(reply: bytes) -> Any:
    # A message begins with its length, and has 20 bytes of headers.
    if len(reply) < 20 or int.from_bytes(reply[:4], sys.byteorder) != len(reply):
        return None
    message = Message(reply)
    message.decode()
    return message


def _attribute(parent: Any, name: str) -> Any:
    return parent.get_attr(name) if isinstance(parent, netlink.nlmsg_base) else None


def _number(parent: Any, name: str, size: int) -> int | None:
    raw = _attribute(parent, name)
    whole = isinstance(raw, bytes) and len(raw) == size
    return int.from_bytes(raw, sys.byteorder) if whole else None
