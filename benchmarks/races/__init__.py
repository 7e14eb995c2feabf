"""The parts of the lab. `benchmarks/lab.py` runs them."""
