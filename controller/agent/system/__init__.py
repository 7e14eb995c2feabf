"""The agent's dealings with Linux and with the broker. Nothing here decides anything.

service   the loop: it hands events to the core, and actions to the adapters
workers   threads for whatever may block
udp       probes, pings and heartbeats
mqtt      the connection to the broker
netlink   a socket to the kernel; `reader` decodes its routes, links, addresses and rules
writer    routes and rules, by way of `messages` and `groups`
tunnels   the devices that lead to gateways
nl80211   the radios' replies
nftables  traffic counters, and the dead man's switch
lock      one agent to a table, and the socket by which `--show` reaches it
logs      lines on standard error
recorder  the file of `--record`
"""
