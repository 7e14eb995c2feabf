"""Routers as operators set them up, each with a routing daemon, clients and an uplink.

scene   what they share: the ring, the hosts, and the checks
empty   hosts with no rules, under babeld and under BIRD
aredn   babeld, with rules for each interface and a table for each kind of route
berlin  BIRD, with tables behind the main one and a source-specific default route
"""
