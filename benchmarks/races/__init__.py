"""The parts of the lab. `benchmarks/lab.py` runs them.

Each agent is given only its name, its interface and the broker. babeld watches carrier, and on the
radio-like medium it measures loss. Underneath wr3 it has slow timers, so that any quick recovery is
wr3's. An outage runs from the first lost packet of any stream to the last, and a failure that lost
nothing is left out of the median. Outages are longer on a machine that other work starves.
"""
