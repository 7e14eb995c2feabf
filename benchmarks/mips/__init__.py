"""The OpenWrt package on an emulated MIPS router, under Debian's kernel and Python.

The package's service script starts the agent. It must hear an ordinary agent, install a multipath
route, have no problems, take a reload, and leave nothing when it stops.
"""
