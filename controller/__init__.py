"""wr3: routing for wireless meshes that survives link failures.

The names in `__all__` are the public Python interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.advice import advise
    from controller.errors import InputError, SolverError
    from controller.formats.load import load_demands, load_network
    from controller.network.model import Network
    from controller.planning import solve
    from controller.routing.plan import Plan

__all__ = [
    "InputError",
    "Network",
    "Plan",
    "SolverError",
    "advise",
    "load_demands",
    "load_network",
    "solve",
]

_HOMES = {
    "InputError": "errors",
    "SolverError": "errors",
    "advise": "advice",
    "load_demands": "formats.load",
    "load_network": "formats.load",
    "Network": "network.model",
    "solve": "planning",
    "Plan": "routing.plan",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a command which needs no numpy or HiGHS starts without them.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"controller.{_HOMES[name]}"), name)
