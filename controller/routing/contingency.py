"""Entries that are stored for one set of failures, and take the place of ξ's answer to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from controller.network.graph import LinkSet
from controller.routing.base import Route
from controller.routing.patch import UNPATCHED, Patch


@dataclass(frozen=True, eq=False)
class Contingency:
    failed: LinkSet
    routes: Mapping[int, dict[int, Route]]
    """By destination and node, what differs from the base. ξ answers for other destinations."""
    peak: float
    """The highest utilisation with these entries in force."""
    floor: float
    """No routing has a lower peak after these failures."""

    def patches(self, by_xi: Mapping[int, Patch]) -> dict[int, Patch]:
        """`by_xi` tells who is cut off, by these failures or by bridges that are lost as well."""
        patches = {}
        for destination, routes in self.routes.items():
            if cut_off := by_xi.get(destination, UNPATCHED).cut_off:
                routes = {node: route for node, route in routes.items() if node not in cut_off}
            patches[destination] = Patch(routes, cut_off, {}, False, None)
        return patches


class ContingencyIndex:
    """Finds the entries for a set of failures.

    A lost bridge only takes traffic away. So a set's entries also stand when bridges are down as
    well, and the bound stands with them. A node's death is the exception: it was planned for whole.
    """

    def __init__(
        self, stored: Iterable[Contingency], bridges: LinkSet, deaths: Iterable[LinkSet]
    ) -> None:
        self._bridges, self._deaths = bridges, set(deaths)
        self._by_core: dict[LinkSet, list[Contingency]] = {}
        for entry in sorted(stored, key=lambda entry: (-len(entry.failed), sorted(entry.failed))):
            self._by_core.setdefault(entry.failed - bridges, []).append(entry)

    def find(self, failed: LinkSet) -> Contingency | None:
        for entry in self._by_core.get(failed - self._bridges, ()):
            if entry.failed == failed or (entry.failed < failed and failed not in self._deaths):
                return entry
        return None
