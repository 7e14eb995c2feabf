"""The method of DeCleene and Huntsman, "Wireless Resilient Routing Reconfiguration" (2019).

`virtual` removes parallel links, `constraints` says what a routing is, `program` is R3LP with its
wireless rows, and `planner` turns the optimum into tables. `docs/method.md` lists the readings
that the paper leaves open.
"""
