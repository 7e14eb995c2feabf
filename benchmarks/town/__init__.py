"""A town: hosts behind the nodes, real TCP, and several gateways.

Each link carries 5 Mbit/s each way and each line 20, with queues of 100 ms. Three LANs have eight
hosts each, and a downloading host opens four connections. The agents are told the rates, and no
demand. babeld is the same under wr3 and alone, and does not smooth its metrics, since equal routes
would then take turns and reset connections.

    resets      sessions stay open through re-solves, and through failures of the gateways' links
    line        the busiest line loses 10% each way, and then dies beyond its modem
    three-lans  goodput from 20 to 40 s after the downloads start, against the maximum flow
    one-lan     the same for one LAN; `uneven` has lines of 20 and 2 Mbit/s
    moved       with one gateway, one LAN downloads, and then another does instead
    calls       one host makes a call beside the downloads, under several kinds of queue

Goodput is good to about 0.02. babeld's depends on which of several equal routes it happens to take.
"""
