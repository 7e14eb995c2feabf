"""Who the neighbours are, and whether each can still be reached.

    wire        the packets
    liveness    one neighbour: up or down, and how much is lost
    discovery   the table of neighbours, each a `neighbour`; `hello` looks for more
    probes      what a probe says, and when the next is due; `pacing` has the limits
    pings       what the neighbour's kernel answers, even while its agent cannot
    notices     what the nodes say of their own links; `flooding` and `outbox` pass that on
    neighbours  hands each packet and each deadline to the part that it concerns

Multicast is neither retried nor sent at the data rate, so it only says "there is an agent at this
address". Everything else is learnt from unicast probes that echo a recent probe of ours. That shows
that the link works both ways, and with a key, that the probe is no replay.
"""
