"""Which plan is in force, and which of its routes. Every node finds the same from the same map.

A planned route is kept while it is *whole*: no link that its packets may cross is down. Then so is
the route of each next hop. Other packets take shortest paths until they meet a whole route, so the
two cannot loop together. For a single failure, the stored entries are whole in place of the table.
"""

from collections.abc import Mapping
from typing import NamedTuple

from controller.agent.core.lease import HeldPlan
from controller.agent.core.linkstate.statement import FORWARDS, Statement
from controller.agent.core.steering import Choice, Mode
from controller.network.terms import INTERNET
from controller.protocol.plans import NodePlan


class Overlay(NamedTuple):
    mode: Mode
    down: tuple[str, ...]
    routes: dict[str, Choice]


def in_force(
    node: str, plans: Mapping[int, HeldPlan], nodes: Mapping[str, Statement]
) -> NodePlan | None:
    """It is the newest that all hold, apart from nodes that hold none and that it goes round.

    A node that holds only others cannot know whom this one goes round, so it is waited for.
    A plan that may lead through a node that does not forward is of no use.
    """
    for number in sorted(plans.keys() & nodes[node].holdings if nodes else (), reverse=True):
        plan = plans[number].document
        lacking = ((name, said) for name, said in nodes.items() if number not in said.holdings)
        is_awaited = any(said.holdings or plan.routes_through(name) for name, said in lacking)
        closed = (name for name, said in nodes.items() if not said.flags & FORWARDS)
        if not is_awaited and not any(map(plan.routes_through, closed)):
            return plan
    return None


def _links_down(plan: NodePlan, nodes: Mapping[str, Statement]) -> set[int]:
    down = set[int]()
    for name, own in plan.at_node.items():
        if said := nodes.get(name):
            # A node can speak only for its own links.
            down.update(i for i in said.holdings.get(plan.number, ()) if i in own)
        elif name != INTERNET and plan.routes_through(name):
            down.update(i for i in own if plan.links[i].far_end(name) in nodes)
    return down


def overlay_of(plan: NodePlan, nodes: Mapping[str, Statement]) -> Overlay:
    down = _links_down(plan, nodes)
    names = tuple(sorted(plan.links[i].id for i in down))
    failure = plan.single_failures.get(frozenset(names)) if down else None
    if failure is None or plan.failures is None:
        whole = ((name, k) for name, k in plan.routes.items() if down.isdisjoint(k.links))
        routes = {name: Choice(route.shares, route.depth) for name, route in whole}
        return Overlay("shortest paths" if down else "table", names, routes)
    stored = {name: shares for shares, group in plan.failures.get(failure, ()) for name in group}
    routes = {name: Choice(stored.get(name, k.shares), k.depth) for name, k in plan.routes.items()}
    return Overlay("stored entries", names, {name: k for name, k in routes.items() if k.shares})
