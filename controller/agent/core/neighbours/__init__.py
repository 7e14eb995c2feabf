"""Who the neighbours are, and whether each can still be reached.

    wire        the packets; `keys` has their tags, and `sources` the addresses that they come from
    liveness    one neighbour: up or down; `loss` measures how much is lost
    discovery   the table of neighbours, each a `neighbour`; `hello` looks for more
    probes      what a probe says, and when the next is due; `pacing` has the limits
    pings       what the neighbour's kernel answers, even while its agent cannot
    checks      whether a link carries large frames, and a neighbour forwards; `checker` sends them
    transit     whether this node forwards, by what the neighbours say
    problems    what is wrong with the links
    neighbours  hands each packet and each deadline to the part that it concerns

A link is up only by unicast probes that echo a recent probe of ours. That shows that it works both
ways, and with a key, that the probe is no replay. Such probes are frequent only on links that carry
traffic. The rest are watched by hellos, since one multicast packet serves all neighbours.
"""
