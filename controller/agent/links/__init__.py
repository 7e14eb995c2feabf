"""Who the neighbours are, and whether each can still be reached.

    wire        the packets
    liveness    one neighbour: up or down, and how much is lost
    notices     what the nodes say of their own links, as it is flooded
    hello       when and where to look for more
    pacing      the limits on what is sent
    neighbours  all of them together; `neighbour` is what is kept about one
    sockets     the only I/O

Multicast is neither retried nor sent at the data rate, so it only says "there is an agent at this
address". Everything else is learnt from unicast probes that echo a recent probe of ours. That shows
that the link works both ways, and with a key, that the probe is no replay.
"""
