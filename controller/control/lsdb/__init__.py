"""The link-state database keeps every reporter's last word, and works out what follows from it.

A report enters at `dispatch`, which passes it to `database` if it is news. `database` owns the
other parts. It tells them of reports and of the time, and reviews the links that they affect.

    retained    decides whether a message is news
    linkstate   keeps the last words, and says whether they take a link down
    wills       decides when a node's "offline" is believed
    expiry      acts on silence: neighbour reports expire, and forgotten links are dropped
    leftovers   forgets nodes that have gone, and clears their retained topics
    damping     keeps the set of links down, and holds down a link that has returned
    absences    knows which nodes are missing, and since when
    topology    knows which nodes and links exist, from the file, snapshots (`merging`) and
                neighbour reports (`matching`)
    agents      knows which nodes run an agent, and so may be routed through
    uplinks     keeps each gateway's word on its uplink: its rates, its state and its load
    conditions  keeps each agent's problems, its backup links, and whether it offers transit
    claims      limits what a node may say about itself
    traffic     keeps measured demand, and decides when it has moved far enough to matter
    drift       keeps the network to plan for, which ignores small changes in what is measured
"""
