"""Each interface's channel, and what it can send to each neighbour.

`media.Media` is the door, and has three sources. `radios` asks for the kernel's Wi-Fi interfaces
and their stations, which `replies` decodes. One `capacity.Estimator` per station turns its bit
rates, the driver's estimate and its counters into a steady figure, with the 802.11 timing in
`airtime`. `queues` watches each interface's own queue, and `rates_file` has what a script says of a
radio in another box. `saturation` finds what a link really carries once a queue stands before it.

`relays` tells which neighbours are only reached through another radio.
"""
