"""Who the neighbours are, and whether each can still be reached.

    wire        the packets
    liveness    one neighbour: up or down; `loss` measures how much is lost
    discovery   the table of neighbours, each a `neighbour`; `hello` looks for more
    probes      what a probe says, and when the next is due; `pacing` has the limits
    pings       what the neighbour's kernel answers, even while its agent cannot
    neighbours  hands each packet and each deadline to the part that it concerns

A link is up only by unicast probes that echo a recent probe of ours. That shows that it works both
ways, and with a key, that the probe is no replay. Such probes are frequent only on links that carry
traffic. The rest are watched by hellos, since one multicast packet serves all neighbours.
"""
