"""Decodes nl80211's replies. Whatever is missing, cut short or absurd is left out."""

import sys
from typing import NamedTuple

from controller.agent.core.attributes import attributes_in
from controller.agent.core.radio.channels import channel_of
from controller.agent.core.radio.saturation import Queue
from controller.network.terms import ChannelName

# From linux/netlink.h and linux/genetlink.h.
_HEADERS = 20
# From linux/nl80211.h: nl80211_attrs, nl80211_sta_info and nl80211_rate_info.
_IFINDEX, _IFTYPE, _MAC, _STA_INFO, _WIPHY_FREQ = 3, 5, 6, 21, 38
_4ADDR, _CHANNEL_WIDTH, _CENTER_FREQ1 = 83, 159, 160
_PLINK_STATE, _TX_RETRIES, _RX_BYTES64, _TID_STATS = 6, 11, 23, 31
_TX_BYTES, _TX_BITRATE, _TX_PACKETS, _TX_FAILED = 3, 8, 10, 12
_RX_BITRATE, _TX_BYTES64, _EXPECTED_THROUGHPUT = 14, 24, 27
_BITRATE, _BITRATE32, _ANY_MCS = 1, 5, {2, 6, 13, 19}
# And nl80211_tid_stats, nl80211_txq_stats, nl80211_plink_state and nl80211_iftype.
_TXQ_STATS, _BACKLOG_BYTES, _DROPS, _DEQUEUED_BYTES = 6, 1, (4, 5, 6), 9
_ESTABLISHED, _RELAYING = 4, {2: "client", 7: "802.11s"}
# MHz by nl80211_chan_width. Of 80+80, only the half with the primary channel counts.
_WIDTHS = {2: 40, 3: 80, 4: 80, 5: 160, 6: 5, 7: 10, 13: 320}

# Mbit/s. No Wi-Fi is outside this range, and some drivers give all ones for "unknown".
_SLOWEST, _FASTEST = 0.1, 50_000


class Interface(NamedTuple):
    ifindex: int
    channel: ChannelName | None
    relaying: str | None
    """It names the mode, if that is one in which another radio may pass frames on unseen."""


class BitRate(NamedTuple):
    rate: float
    aggregated: bool


class Counters(NamedTuple):
    """What has been handed to the radio for one station, and the bytes that came from it."""

    octets: int
    packets: int
    failed: int
    retries: int = 0
    received: int = 0


class Station(NamedTuple):
    mac: str
    sending: BitRate | None = None
    receiving: BitRate | None = None
    expected: float | None = None
    """The driver's expected throughput in Mbit/s."""
    sent: Counters | None = None
    queue: Queue | None = None
    """It is the sum of mac80211's queues for this station. Each counts in 32 bits."""


def parse_interface(reply: bytes) -> Interface | None:
    message = _message(reply)
    index, mhz = _number(message, _IFINDEX, 4), _number(message, _WIPHY_FREQ, 4)
    width = _WIDTHS.get(_number(message, _CHANNEL_WIDTH, 4) or 0, 20)
    channel = channel_of(mhz, _number(message, _CENTER_FREQ1, 4), width) if mhz else None
    # A client with four addresses is one end of a wireless bridge, which is there to be crossed.
    mode = None if _number(message, _4ADDR, 1) else _number(message, _IFTYPE, 4)
    return Interface(index, channel, _RELAYING.get(mode or 0)) if index else None


def parse_station(reply: bytes) -> Station | None:
    message = _message(reply)
    mac, info = message.get(_MAC, b""), attributes_in(message.get(_STA_INFO, b""))
    # 802.11s also lists the nodes whose beacons it hears, but sends only to its peers.
    if len(mac) != 6 or _number(info, _PLINK_STATE, 1) not in (None, _ESTABLISHED):
        return None
    octets = _number(info, _TX_BYTES64, 8) or _number(info, _TX_BYTES, 4)
    frames = [_number(info, kind, 4) or 0 for kind in (_TX_PACKETS, _TX_FAILED, _TX_RETRIES)]
    counts = [*frames, _number(info, _RX_BYTES64, 8) or 0]
    return Station(
        mac.hex(":"),
        _bit_rate(info.get(_TX_BITRATE, b"")),
        _bit_rate(info.get(_RX_BITRATE, b"")),
        plausible((_number(info, _EXPECTED_THROUGHPUT, 4) or 0) / 1000),
        None if octets is None else Counters(octets, *counts),
        _queue(info.get(_TID_STATS, b"")),
    )


def _queue(data: bytes) -> Queue | None:
    found = (attributes_in(tid).get(_TXQ_STATS) for tid in attributes_in(data).values())
    queues = [attributes_in(each) for each in found if each]

    def total(*kinds: int) -> int:
        return sum(_number(queue, kind, 4) or 0 for queue in queues for kind in kinds)

    return Queue(total(_DEQUEUED_BYTES), total(*_DROPS), total(_BACKLOG_BYTES)) if queues else None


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
