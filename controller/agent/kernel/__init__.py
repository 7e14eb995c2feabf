"""The agent's dealings with Linux.

netlink   a socket for pyroute2's messages
view      interfaces, addresses and routes, kept up to date from the kernel's events
writer    routes and rules, by way of `messages` and `groups`
counters  traffic, counted by nftables
sysctls   the settings that multipath needs
lock      one agent to a table, and the socket by which `--show` reaches it
"""
