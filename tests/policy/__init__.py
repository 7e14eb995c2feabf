"""wr3 on hosts with policy of their own, judged by a real kernel.

twins     two namespaces that get the same rules and routes, and a real agent's core on one
hosts     random rules, tables, prefixes and packets
judge     what must hold for each packet

`make policy` tries 10,000 hosts.
"""
