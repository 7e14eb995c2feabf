"""The agent's decisions, with no I/O.

`agent.Agent` is the only door. It is given `events` with the time, and when it is polled it answers
with `actions`. Its random numbers come from the seed that it is started with. The service, the
simulator and `recording` all drive it in that one way.

Behind the door:

    neighbours  probes and hellos: who the neighbours are, and what is lost
    linkstate   what every node says of itself, and the live map that follows
    radio       channels and capacities
    host        what the kernel has; `monitor` keeps that up to date
    policy      where wr3 fits into the router's own rules and tables
    fitness     whether the kernel follows wr3's routes; if not, the others go round this node
    adjacency   this node's links; `own_links` has their costs, and their state in each plan
    uplink      whether a gateway's uplink should be used; `line` finds out whether it works
    session     the connection to the broker; `reports` is what it says there
    lease       what the controller has sent, and for how long it stands
    router      the `steering`: shortest paths, with the plan's `overlay`, for the allowed `claims`
    ordering    when each route changes, so that the nodes do not loop meanwhile
    forwarding  puts the steering into effect, or keeps an earlier run's routes
    fib         from weights to routes that hide nobody else's
    gateways    each client host keeps one gateway, by way of a tunnel
    heartbeat   the kernel sets wr3's routes aside if this agent freezes or dies
    installer   the edits that bring the kernel into line
    meter       demand and the links in use, from the kernel's counters
    departure   stopping without the loss of a packet
    problems    what is wrong, for the log and for `description`
    older       all that exists only for older releases

The nodes own reachability, and the controller only makes it better. A node's routes follow from the
live map alone, and the map has the plans that each node holds. So nodes with the same map agree,
whatever each has heard from the broker, and flooding gives them the same map within milliseconds.

After any change, a poll works everything out afresh and acts only on what differs. The path of a
link failure: `neighbours` finds that a neighbour no longer answers, `router` leaves the link out of
this node's statement, and `linkstate` floods that. On every node `router` then picks the entries
stored for that link, and `fib` and `installer` make them routes. The controller is told last.

Whatever wr3 has no route for goes on to the routing daemon's table. That never loops, because no
route leads through a node that does not say that it forwards.
"""
