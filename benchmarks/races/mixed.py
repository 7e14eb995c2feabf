"""Released agents and controllers in one mesh with today's. It needs the project's git history."""

import time
from itertools import cycle, permutations

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import LEAD, PACKET_A_SECOND, Say, outage, until_quiet
from benchmarks.races.wired import demands
from benchmarks.testbed import Testbed
from benchmarks.traffic import Stream, Traffic

FIRST, SECOND, TODAY = "3f13ab8", "31b6599", ""
RING = ["g-a", "a-b", "b-c", "c-d", "d-e", "e-g", "a-d"]
CASES = [(Testbed, [FIRST, TODAY, SECOND], controller) for controller in (TODAY, SECOND, FIRST)] + [
    (Medium, [SECOND, TODAY], controller) for controller in (TODAY, SECOND)
]
"""The first release's agent cannot discover its neighbours, so it is tried on configured links."""


def _start_by_discovery(bed: Medium) -> None:
    """A mixed mesh has no stored entries to wait for: its nodes follow tables."""

    def follows_whole_table(node: str) -> bool:
        is_whole = len(bed.retained(f"weights/{node}")["next_hops"]) == len(bed.neighbours(node))
        return is_whole and bed.show(node)["steering"] == "table"

    bed.start_broker()
    bed.start_controller()
    for node in bed.nodes:
        bed.start_agent(node)
    bed.wait_for_routes("proto", "233")
    wait_for("every agent's table", lambda: all(map(follows_whole_table, bed.nodes)))
    bed.wait_until_settled([])


def outages(
    kind: type[Testbed], agents: list[str], controller: str, links: list[str]
) -> list[float]:
    """Before, during and after each silent drop, all traffic comes to flow by wr3's routes."""
    with kind(RING, 20) as bed:
        bed.releases = {f"agent-{node}": k for node, k in zip(bed.nodes, cycle(agents))}
        bed.releases |= {"controller": controller}
        streams = [Stream(*pair, 10 * PACKET_A_SECOND) for pair in permutations(bed.nodes, 2)]
        bed.start_babel(1)
        if isinstance(bed, Medium):
            _start_by_discovery(bed)
        else:
            bed.start_wr3(demands(streams), settle=1)
        found = []
        for link in links:
            with Traffic(bed, streams, ports=3) as traffic:
                until_quiet(traffic, LEAD)
                began = time.monotonic()
                with (
                    bed.without([link]) if isinstance(bed, Medium) else bed.silently_dropping(link)
                ):
                    found.append(outage(traffic, began, quiet=3))
                    wait_for("the controller to hear", lambda: bed.retained("status")["down"])
                    bed.wait_for_routes("proto", "233")
                bed.wait_until_settled([])
                until_quiet(traffic, 2)
        bed.wait_for_routes("proto", "233")
        return found


def main(say: Say) -> None:
    for kind, agents, controller in CASES:
        names = ", ".join(name or "today" for name in agents)
        links = "discovered" if kind is Medium else "configured"
        found = outages(kind, agents, controller, RING[:4])
        what = f"agents of {names} on {links} links, controller of {controller or 'today'}"
        say(what, f"outages of {min(found):.2f} to {max(found):.2f} s")
