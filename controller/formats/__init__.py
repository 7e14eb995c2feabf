"""Readers for outside formats. Each gives a `Network`, or raises `InputError`."""
