"""Every node floods what it knows of itself, so that every node has the live map.

    statement  what a node says, and how that is cut into advertisements
    orders     the operator's pause and drains, which every statement repeats
    database   the latest advertisements of all nodes, this one's among them
    topology   the live map that follows from them, and the shortest paths over it
    flooding   which neighbours are owed which advertisements; `outbox` has one neighbour's

An origin is one run of one agent. So a restart needs no clock and no disk, and two boxes with one
name cannot outbid each other. A link counts only while both its ends list it. Nothing is refreshed:
a statement stands while its origin is connected, and is dropped soon after it is not.
"""
