"""What this node's links cost, and which of them its plans can still use."""

from collections.abc import Iterator
from math import inf

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.adjacency import RELAYED, Adjacencies
from controller.agent.core.lease import HeldPlan, Lease
from controller.agent.core.linkstate import statement
from controller.agent.core.linkstate.statement import DRAINED, MUTE, as_backup, class_of
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.wire import BACKUP
from controller.agent.core.steering import End
from controller.network.terms import INTERNET, NOMINAL_RATES
from controller.protocol.plans import NodePlan, OwnLink

COST_OF_RISK, COST_OF_PROBATION = 30, 6
"""A link that loses 10% costs as much as four clean ones, and an untried one as much as seven."""
HYSTERESIS = 5
"""A cost is advertised again once it has moved by so many classes, which is by half."""
CROWD = 10
"""A node with more links than this changes their costs less often. All its neighbours do the same
on one channel, each sends a copy to each other, and together they would fill it."""
BEFORE_PLAN, WORSE_FOR = 2.0, 20.0
"""A plan is taken not to know that a link has got worse, unless that was the first of these times
before it came. After the second, the controller has had its chance to plan again."""
SLIGHT_RISK, GRAVE_RISK = 0.03, 0.25
"""A link that has lately come to the second is fading, whatever the plan knew of it."""


class OwnLinks:
    def __init__(self, config: AgentConfig, adjacencies: Adjacencies, lease: Lease) -> None:
        self._config, self._adjacencies, self._lease = config, adjacencies, lease
        self.costs: dict[bytes, int] = {}
        self.by_origin: dict[bytes, tuple[str, End]] = {}
        """Each neighbour's origin has the name and the end of the cheapest link to it."""
        self.uplink: str | None = None
        self.is_beside_older = False
        self._costed_at = -inf

    def ends_in(self, plan: NodePlan) -> dict[str, End]:
        node = self._config.node
        links = (plan.links[i] for i in plan.at_node.get(node, ()))
        return {link.id: End(link.far_end(node), *plan.own[link.id][1:3]) for link in links}

    def update(self, now: float) -> None:
        adjacencies, plan = self._adjacencies, self._lease.latest
        planned = self.ends_in(plan) if plan else {}
        names = {adjacencies.neighbour_on(link, end): link for link, end in planned.items()}
        found = []
        for name, end, each in adjacencies.links():
            if each.has_link_state(now):
                name = names.get(each, name)
                own = plan.own.get(name) if plan else None
                found.append((self._cost(name, end, each, own, now), name, end, each.origin))
        costs, self.by_origin = dict[bytes, int](), {}
        is_held = now < self._costed_at + (len(found) / CROWD) ** 2 - 1
        for cost, name, end, origin in sorted(found):
            if origin not in costs and len(costs) < statement.MAX_LINKS:
                said = self.costs.get(origin, cost)
                stays = (abs(cost - said) < HYSTERESIS or is_held) and max(cost, said) < DRAINED
                stays |= cost == said
                costs[origin] = said if stays else cost
                self._costed_at = self._costed_at if stays else now
                self.by_origin[origin] = name, end
        self.costs, self.uplink = costs, next(self._uplinks(planned), None)
        neighbours = (each for *_, each in adjacencies.links())
        self.is_beside_older = older.has_unprobed(self._config, self._lease.tables.uplinks) or any(
            older.is_older(each, now) for each in neighbours
        )

    def _cost(
        self, name: str, end: End, neighbour: Neighbour, planned: OwnLink | None, now: float
    ) -> int:
        if neighbour.liveness.is_mute:
            return MUTE
        ends = (self._config.node, end.interface), (end.node, end.peer_interface)
        if self._lease.standing.orders.drains_link(name, *ends):
            return DRAINED
        if self._adjacencies.is_relayed(neighbour):
            return RELAYED
        air = self._adjacencies.air_of(neighbour)
        rated = air.rate or planned
        capacity = rated.capacity if rated else NOMINAL_RATES[air.kind]
        is_untried = now < neighbour.up_since + neighbour.probation
        factor = 1 + COST_OF_RISK * neighbour.liveness.risk(now) + COST_OF_PROBATION * is_untried
        cost = class_of(1000 / capacity * factor)
        is_backup = self._adjacencies.is_backup(neighbour.interface) or neighbour.marks & BACKUP
        return as_backup(cost) if is_backup or (planned and planned.is_backup) else cost

    def _uplinks(self, planned: dict[str, End]) -> Iterator[str]:
        """A node may also be a gateway because the operator's file says so."""
        for link, end in planned.items():
            if end.node == INTERNET and self._adjacencies.has_uplink(link):
                yield link
        if self._adjacencies.announcements.is_gateway:
            yield f"{self._config.node}-{INTERNET}"

    def holdings(self, now: float) -> dict[int, tuple[int, ...]]:
        found = {number: self._down_in(held, now) for number, held in self._lease.plans.items()}
        usable = [(number, down) for number, down in sorted(found.items()) if down is not None]
        return dict(usable[-statement.MAX_HOLDINGS :])

    def _down_in(self, held: HeldPlan, now: float) -> tuple[int, ...] | None:
        """The result is None if the plan is of no more use."""
        plan, adjacencies, lease, down = held.document, self._adjacencies, self._lease, []
        reported = lease.status.down if lease.is_renewed else ()
        own = plan.at_node.get(self._config.node, ())
        for position, (link, end) in zip(own, self.ends_in(plan).items(), strict=True):
            neighbour = adjacencies.neighbour_on(link, end)
            if neighbour and neighbour.has_left and plan.routes_through(end.node):
                # That is no failure, so the switch to stored entries would be too hasty.
                return None
            if end.node == INTERNET:
                works = adjacencies.has_uplink(link)
            else:
                works = bool(adjacencies.next_hop(link, end, now))
            if neighbour and plan.own[link].is_used:
                works &= not self._is_worse(neighbour, held, now)
            if not works or (neighbour and neighbour.liveness.is_mute) or link in reported:
                down.append(position)
        return tuple(down) if len(down) <= statement.MAX_DOWN else None

    def _is_worse(self, neighbour: Neighbour, held: HeldPlan, now: float) -> bool:
        """The controller is told of no loss on a configured link, so it would never plan again."""
        liveness = neighbour.liveness
        if not self._config.discovers or now > liveness.worsened_at + WORSE_FOR:
            return False
        is_news = liveness.worsened_at > held.since - BEFORE_PLAN
        return liveness.risk(now) > (SLIGHT_RISK if is_news else GRAVE_RISK)
