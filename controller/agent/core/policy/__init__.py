"""How wr3 fits into the rules and tables that a router already has.

wr3 stands where the routing daemon stands. For each rule that looks up a table with routes into
the mesh, a *mirror* with the same selectors goes just ahead, and looks up a table of wr3's. That
table has a prefix only if the other one sends it into the mesh too, or if nothing from there on
would bar or confine it. So wr3 changes a packet's next hop, and never whether it may go.

    tables     other programs' routes, each reduced to what becomes of its packets
    lookup     the kernel's walk through the rules, for a whole class of packets at once
    layers     which of wr3's tables may have which prefixes
    rules      the mirrors
    obstacles  where a packet that a neighbour hands over would not follow wr3's route
    policy     keeps all that up to date
    audit      asks the kernel whether it agrees
"""
