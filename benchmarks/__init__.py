"""Measurements, each beside a baseline from the same run. Run them with `make bench`."""
