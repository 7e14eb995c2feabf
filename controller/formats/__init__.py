"""Readers for outside formats. Each gives a `Network`, or raises `InputError`."""

from controller.formats.load import load_demands, load_network, read_network

__all__ = ["load_demands", "load_network", "read_network"]
