"""The agent's two nftables tables, of which either works where the other is refused, and a look
at everybody else's.

counters  bytes for each destination and link; `counting` has their rules
switch    the dead man's switch
firewall  reads the other tables when they have changed; `ruleset` says what they do
pins      which gateway each client host has
program   `nft`, which makes them
"""
