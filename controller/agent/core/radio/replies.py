"""Decodes nl80211's replies. Whatever is missing, cut short or absurd is left out."""

import sys
from typing import NamedTuple

from controller.agent.core.attributes import attributes_in

# From linux/netlink.h and linux/genetlink.h.
_HEADERS = 20
# From linux/nl80211.h: nl80211_attrs, nl80211_sta_info and nl80211_rate_info.
_IFINDEX, _MAC, _STA_INFO, _WIPHY_FREQ = 3, 6, 21, 38
_TX_BYTES, _TX_BITRATE, _TX_PACKETS, _TX_FAILED = 3, 8, 10, 12
_RX_BITRATE, _TX_BYTES64, _EXPECTED_THROUGHPUT = 14, 24, 27
_BITRATE, _BITRATE32, _ANY_MCS = 1, 5, {2, 6, 13, 19}

# Mbit/s. No Wi-Fi is outside this range, and some drivers give all ones for "unknown".
_SLOWEST, _FASTEST = 0.1, 50_000


class Interface(NamedTuple):
    ifindex: int
    mhz: int | None


class BitRate(NamedTuple):
    rate: float
    aggregated: bool


class Counters(NamedTuple):
    """What has been handed to the radio for one station."""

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


def parse_interface(reply: bytes) -> Interface | None:
    message = _message(reply)
    index = _number(message, _IFINDEX, 4)
    return Interface(index, _number(message, _WIPHY_FREQ, 4) or None) if index else None


def parse_station(reply: bytes) -> Station | None:
    message = _message(reply)
    mac, info = message.get(_MAC, b""), attributes_in(message.get(_STA_INFO, b""))
    if len(mac) != 6:
        return None
    octets = _number(info, _TX_BYTES64, 8) or _number(info, _TX_BYTES, 4)
    packets, failed = _number(info, _TX_PACKETS, 4), _number(info, _TX_FAILED, 4)
    return Station(
        mac.hex(":"),
        _bit_rate(info.get(_TX_BITRATE, b"")),
        _bit_rate(info.get(_RX_BITRATE, b"")),
        plausible((_number(info, _EXPECTED_THROUGHPUT, 4) or 0) / 1000),
        None if octets is None else Counters(octets, packets or 0, failed or 0),
    )


def plausible(rate: float) -> float | None:
    return rate if _SLOWEST <= rate <= _FASTEST else None


def _bit_rate(data: bytes) -> BitRate | None:
    info = attributes_in(data)
    rate = plausible((_number(info, _BITRATE32, 4) or _number(info, _BITRATE, 2) or 0) / 10)
    # Drivers that leave rate control to their firmware may give a fast rate with no MCS.
    return None if rate is None else BitRate(rate, rate > 54 or not _ANY_MCS.isdisjoint(info))


def _message(reply: bytes) -> dict[int, bytes]:
    return attributes_in(reply[_HEADERS:])


def _number(attributes: dict[int, bytes], kind: int, size: int) -> int | None:
    raw = attributes.get(kind, b"")
    return int.from_bytes(raw, sys.byteorder) if len(raw) == size else None
