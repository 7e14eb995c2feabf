"""How long 802.11 frames occupy a channel, and so what a bit rate carries.

Rates are in Mbit/s, which is bits per microsecond, and the constants are in microseconds.
"""

from math import ceil
from typing import NamedTuple

PAYLOAD = 1400
"""Capacity counts the payload of UDP packets of this many bytes."""
_IP_AND_UDP = 28
# The QoS data header, LLC/SNAP and the checksum.
_FRAMING = 26 + 8 + 4
_ACK, _BLOCK_ACK, _DELIMITER = 14, 32, 4
_HT_PREAMBLE = 40
# Drivers differ in how much they aggregate. These are the limits of ath9k, a modest one.
_AGGREGATE_FRAMES, _AGGREGATE_TIME = 32, 4000


class _Phy(NamedTuple):
    slot: int
    sifs: int
    window: int
    preamble: int
    symbol: int
    extra_bits: int
    mandatory_rates: tuple[int, ...]

    def wait(self) -> float:
        """DIFS and the mean backoff."""
        return self.sifs + (2 + self.window / 2) * self.slot

    def frame(self, size: int, rate: float) -> int:
        symbols = ceil((8 * size + self.extra_bits) / (rate * self.symbol))
        return self.preamble + symbols * self.symbol

    def answer(self, size: int, rate: float) -> int:
        """An acknowledgement goes at the fastest mandatory rate that is no faster than the data."""
        usable = max((r for r in self.mandatory_rates if r <= rate), default=rate)
        return self.sifs + self.frame(size, usable)


_OFDM = _Phy(9, 16, 15, 20, 4, 22, (6, 12, 24))
_DSSS = _Phy(20, 10, 31, 192, 1, 0, (1, 2))


def _phy_of(rate: float) -> _Phy:
    return _DSSS if rate in (1, 2, 5.5, 11) else _OFDM


def airtime(size: int, rate: float, *, multicast: bool = False) -> float:
    """Seconds that one IP packet of `size` bytes, headers included, takes at an 802.11a/b/g rate.

    That is the wait for the channel, the frame, and for unicast its acknowledgement. Multicast
    goes at the basic rate, which is 6 on 5 GHz and by default 1 on 2.4 GHz.
    """
    phy = _phy_of(rate)
    answer = 0 if multicast else phy.answer(_ACK, rate)
    return (phy.wait() + phy.frame(size + _FRAMING, rate) + answer) / 1e6


def carried(rate: float, *, aggregated: bool = False) -> float:
    """Mbit/s that a bit rate carries when nothing else sends. 802.11n and later aggregate."""
    packet = PAYLOAD + _IP_AND_UDP
    if not aggregated:
        return 8 * PAYLOAD / airtime(packet, rate) / 1e6
    each = 8 * (packet + _FRAMING + _DELIMITER) / rate
    frames = max(1, min(_AGGREGATE_FRAMES, int(_AGGREGATE_TIME / each)))
    overhead = _OFDM.wait() + _HT_PREAMBLE + _OFDM.answer(_BLOCK_ACK, rate)
    return 8 * PAYLOAD * frames / (frames * each + overhead)
