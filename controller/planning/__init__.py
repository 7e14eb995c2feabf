"""The linear programs that make a base routing and a protection routing."""

from controller.planning.methods import solve

__all__ = ["solve"]
