"""Several gateways, and connections that must not change from one to another.

Behind NAT, a connection that changes gateway is reset. So the default route leads to the nearest
gateway by one next hop, whatever the plan says, and on top of that each client host is *pinned*:
its node marks its packets for one gateway, and sends them there through a tunnel. Between the two
nodes the plan moves traffic freely, and downloads come back with no tunnel.

    marks  the numbers and names that a gateway has in the kernel
    exits  the gateways that this node can tunnel to, each proved by knocking
    pins   which of them new hosts get, and the routes for those that have one
"""
