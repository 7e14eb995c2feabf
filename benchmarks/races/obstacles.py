"""A relay that forwards for nobody, and a link that drops large frames."""

import time
from collections.abc import Callable

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import outage, until_quiet
from benchmarks.traffic import Stream, Traffic

RING = ["g-a", "a-d", "g-b", "b-c", "c-d"]
"""The short way from g to d is through a."""
STREAMS = [Stream(*ends, 0.4, version) for ends in ("gd", "dg") for version in (4, 6)]
_FORWARD = "type filter hook forward priority 0; ct state invalid drop;"
OBSTACLES = {
    "forwards nothing": f"{_FORWARD} drop;",
    "forwards no IPv4": f"{_FORWARD} meta nfproto ipv4 drop;",
    "forwards no IPv6": f"{_FORWARD} meta nfproto ipv6 drop;",
    "drops large frames": "type filter hook prerouting priority -500; meta length > 900 drop;",
}


def obstruct(bed: Medium, node: str, chain: str) -> None:
    """With no chain, the obstacle is taken away."""
    table = "table inet obstacle"
    new = f"{table} {{ chain obstacle {{ {chain} }}\n }}" if chain else ""
    bed.run(node, "nft", "-f", "-", text=f"{table}\ndelete {table}\n{new}")


def relays(bed: Medium) -> list[str]:
    """These are g's next hops for d, by name."""
    names = {each["address"]: each["node"] for each in bed.show("g")["neighbors"]}
    routes = (k for k in bed.routes("g", "proto", "233") if k["dst"] == bed.address("d"))
    return [names[route["via"]["host"]] for route in routes if "via" in route]


def main(say: Callable[[str, object], None]) -> None:
    with Medium(RING, 20) as bed:
        for node in bed.nodes:
            bed.start_agent(node)
        for name, chain in OBSTACLES.items():
            wait_for(
                "the short way", lambda: bed.events("agent-g", "link_up") and relays(bed) == ["a"]
            )
            with Traffic(bed, STREAMS, ports=2) as traffic:
                until_quiet(traffic, 3)
                began = time.monotonic()
                obstruct(bed, "a", chain)
                say(f"seconds lost to a relay that {name}", round(outage(traffic, began), 2))
            obstruct(bed, "a", "")
