"""Each Wi-Fi interface's channel, and what it can send to each neighbour.

One reading takes this path. `radios` asks for the kernel's interfaces and their stations, and
`replies` decodes the answers. One `capacity.Estimator` per station turns its bit rate, the driver's
estimate and its counters into a steady figure, with the 802.11 timing in `airtime`.
"""
