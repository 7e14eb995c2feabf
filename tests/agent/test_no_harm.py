"""Whatever was delivered before an agent started is still delivered."""

from ipaddress import ip_network
from random import Random

import pytest

from tests.sim.mesh import Mesh, random_links
from tests.sim.node import Node
from tests.support.marks import long


def random_prefix(rng, lengths):
    """From so few that they often nest, and sometimes coincide."""
    length = rng.choice(lengths)
    address = f"10.{rng.randrange(2)}.{rng.randrange(3)}.{64 * rng.randrange(2)}"
    return str(ip_network(f"{address}/{length}", strict=False))


def neighbourhood(seed):
    """Some networks only the routing daemon knows of, and some nobody announces at all."""
    rng, mesh = Random(seed), Mesh(seed=seed)
    names = [f"n{i}" for i in range(rng.randint(4, 8))]
    gateways = rng.sample(names, rng.randrange(3))
    for name in names:
        own, other, hidden = (random_prefix(rng, k) for k in ([16, 24, 26], [25, 27], [28]))
        settings = {"announce": [own], "gateway": name in gateways, "probe_interval": 0.5}
        Node(mesh, name, lans=[own, other], hidden=[hidden], **settings)
    for link in random_links(rng, len(names), 4):
        mesh.medium.join(*link.split("-"))
    mesh.routing_daemon.look(at_once=True)
    mesh.add_controller(settle=0.5)
    return mesh


def delivered(mesh, addresses):
    fates = ((address, mesh.fates(address).items()) for address in addresses)
    return {(node, address) for address, each in fates for node, k in each if k == {"delivered"}}


@pytest.mark.parametrize("seed", [*range(3), *map(long, range(3, 25))])
def test_agents_start_and_stop_on_any_subset_with_no_loss_and_no_alarm(seed):
    mesh, steered = neighbourhood(seed), 0
    nodes = list(mesh.nodes.values())
    prefixes = {prefix for node in nodes for prefix in node.kernel.tables[254]}
    addresses = sorted({str(ip_network(p)[end]) for p in prefixes for end in (0, -1)})
    before = delivered(mesh, addresses)
    for node in [*mesh.rng.sample(nodes, len(nodes)), *mesh.rng.choices(nodes, k=3)]:
        was_running = node.agent
        node.stop() if was_running else node.start()
        mesh.wait(5)
        assert not was_running or (node.exit and node.name in mesh.status["unsteered"])
        assert before - delivered(mesh, addresses) == set()
        assert mesh.status["down"] == [] and mesh.status["problems"].keys() <= {"nodes"}
        # A node beside routers with no agent says so, and that is all.
        kinds = {each["kind"] for own in mesh.status["node_problems"].values() for each in own}
        assert kinds <= {"no_neighbors", "silent_next_hop"}
        steered += sum(bool(k.hops) for n in nodes for k in n.kernel.tables.get(333, {}).values())
    assert steered > len(nodes) and all(status["cause"] != "failure" for status in mesh.statuses)
