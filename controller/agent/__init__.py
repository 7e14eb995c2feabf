"""The agent, which runs on each node above a routing daemon.

    links       probes: who the neighbours are, what is lost, and the flooding of notices
    radio       channels and capacities
    adjacency   this node's links, under the controller's names
    lease       what the controller has sent, and for how long it stands
    steering    which weights to follow: the table, stored entries, or shortest paths
    fib         from weights to routes that hide nobody else's; `rules` puts them first
    meter       demand, from the kernel's counters
    reports     what to tell the controller; `session` carries it
    kernel      netlink, nftables and sysctls
    service     runs them all

Any change wakes one loop, which works everything out afresh and changes only what differs. The path
of a link failure: `links` finds that a neighbour no longer answers, `adjacency` names the link, and
`links` floods a notice. On every node `steering` then picks the entries stored for that link, and
`fib` and `kernel` install them. The report to the controller comes last.

Whatever wr3 has no route for goes on to the routing daemon's table. That never loops as long as a
node that follows wr3 sends only to nodes that do too, and the controller sees to that.
"""
