"""The agent's decisions, with no I/O.

`agent.Agent` is the only door. It is given `events` with the time, and when it is polled it answers
with `actions`. Its random numbers come from the seed that it is started with. The service, the
simulator and `recording` all drive it in that one way.

Behind the door:

    neighbours  probes: who the neighbours are, what is lost, and the flooding of notices
    radio       channels and capacities
    host        what the kernel has; `monitor` keeps that up to date
    adjacency   this node's links, under the controller's names
    session     the connection to the broker; `reports` is what it says there
    lease       what the controller has sent, and for how long it stands
    steering    which weights to follow: the table, stored entries, or shortest paths
    fib         from weights to routes that hide nobody else's; `rules` puts them first
    installer   the edits that bring the kernel into line
    meter       demand, from the kernel's counters
    departure   stopping without the loss of a packet
    problems    what is wrong, for the log and for `description`
    older       all that exists only for older releases

After any change, a poll works everything out afresh and acts only on what differs. The path of a
link failure: `neighbours` finds that a neighbour no longer answers, `adjacency` names the link, and
`neighbours` floods a notice. On every node `steering` then picks the entries stored for that link,
and `fib` and `installer` make them routes. The report to the controller comes last.

Whatever wr3 has no route for goes on to the routing daemon's table. That never loops as long as a
node that follows wr3 sends only to nodes that do too, and the controller sees to that.
"""
