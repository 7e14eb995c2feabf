"""The agent, which runs on each node above a routing daemon. It is pure Python.

config  the settings
core    the decisions, with no I/O, behind the one class `Agent`; it opens with its theory
system  the loop and the adapters that connect that class to Linux and to the broker
show    what `--show` prints
"""
