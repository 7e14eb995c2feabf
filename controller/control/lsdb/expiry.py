"""A node that stops reporting is silent after `expiry`, and is gone after a further `forget`."""

from collections.abc import Iterator
from math import inf

from controller.control.lsdb.linkstate import ANYONE, LinkState, Listing
from controller.control.lsdb.topology import Topology
from controller.control.policy import Policy


def restart(state: LinkState, now: float) -> None:
    """Nobody could be heard while the broker was away, so every silence starts afresh."""
    for listing in state.listings.values():
        listing.heard = now


def deadline(state: LinkState, policy: Policy) -> float:
    return min((_due(listing, policy) for listing in state.listings.values()), default=inf)


def _due(listing: Listing, policy: Policy) -> float:
    silent_at = listing.heard + policy.expiry
    return silent_at if listing.up else silent_at + policy.forget


def expire(state: LinkState, topology: Topology, now: float, policy: Policy) -> Iterator[str]:
    """Each node is yielded as its report expires, so that the caller can review its links."""
    for node, listing in list(state.listings.items()):
        if now >= _due(listing, policy):
            if not listing.up:
                # The node is gone. Only the links that somebody else still lists may come back.
                del state.listings[node]
                listed = set().union(*(other.links for other in state.listings.values()))
                state.presumed |= {k: {ANYONE} for k in topology.links_at(node) if k not in listed}
            listing.up = False
            yield node


def drop_forgotten(state: LinkState, topology: Topology, forgotten: set[str]) -> None:
    listed = set().union(*(listing.links for listing in state.listings.values() if listing.up))
    topology.drop(forgotten - listed, keep=state.listings)
