"""The agent's two nftables tables. Either works where the other is refused.

counters  bytes for each destination
switch    the dead man's switch
program   `nft`, which makes them
"""
