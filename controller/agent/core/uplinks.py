"""A gateway that forwards for nobody keeps its uplink for itself and its own networks."""

from collections.abc import Mapping

from controller.agent.core.linkstate.statement import FORWARDS, Statement
from controller.protocol.claims import Claim


def without_closed_uplinks(
    node: str, claims: Mapping[str, Claim], nodes: Mapping[str, Statement]
) -> dict[str, Claim]:
    """Returns the claims as `node` is to route them."""
    return {
        name: claim if name == node or nodes[name].flags & FORWARDS else claim.without_uplink()
        for name, claim in claims.items()
    }
