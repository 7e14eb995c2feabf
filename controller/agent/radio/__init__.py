"""Each Wi-Fi interface's channel, and what it can send to each neighbour.

One reading takes this path. `nl80211` asks the kernel for its interfaces and their stations, and
is the only module that does I/O. `replies` decodes the answers. One `capacity.Estimator` per
station turns its bit rate, the driver's estimate and its counters into a steady figure, with the
802.11 timing in `airtime`. `radios` holds the estimators, and outlives any fault of the kernel.
"""

from controller.agent.radio.capacity import Rate
from controller.agent.radio.radios import Radio, Radios

__all__ = ["Radio", "Radios", "Rate"]
