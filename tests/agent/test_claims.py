"""`[allow]` binds at the nodes, although they learn the prefixes from each other."""

from controller.control import events
from tests.sim.mesh import Mesh
from tests.sim.node import Node

GRANTED, REFUSED, DEFAULT = "192.0.2.0/25", "203.0.113.0/24", "0.0.0.0/0"
ALLOW = {"gateways": [], "prefixes": {"*": ["192.0.2.0/24", "198.18.0.0/16"]}}


def line():
    mesh = Mesh(["g-a", "a-b"], probe_interval=0.3, hold=2)
    Node(mesh, "c", probe_interval=0.3, announce=[GRANTED, REFUSED], gateway=True)
    mesh.medium.join("b", "c")
    return mesh


def routed_by(*nodes):
    """These are the claims of c for which each has a route of wr3's."""
    routes = (node.kernel.tables[333].items() for node in nodes)
    found = ({prefix for prefix, route in each if route.hops} for each in routes)
    return {tuple(k for k in (GRANTED, REFUSED, DEFAULT) if k in each) for each in found}


def test_with_no_rules_every_claim_is_routed():
    mesh = line().start()
    assert routed_by(mesh["g"], mesh["b"]) == {(GRANTED, REFUSED, DEFAULT)}


def test_the_rules_bind_and_outlive_the_controller_also_for_a_node_that_never_got_them():
    mesh = line()
    mesh.add_controller(settle=0.5, allow=ALLOW)
    nodes = [mesh.start(5)[name] for name in "gab"]
    assert routed_by(*nodes) == {(GRANTED,)}
    mesh.host.kill()
    mesh.broker.stop()
    mesh.medium.join("new", "c")
    nodes.append(Node(mesh, "new", probe_interval=0.3).start())
    mesh["c"].start()
    mesh.wait(6)
    assert {node.shown["steering"] for node in nodes} == {"shortest paths"}
    assert routed_by(*nodes) == {(GRANTED,)}


def test_rules_that_are_lifted_are_lifted_at_the_nodes():
    mesh = line()
    mesh.add_controller(settle=0.5, allow=ALLOW)
    mesh.start(5).host.tell(events.Reloaded(type(mesh.host.policy)(), None))
    mesh.wait(2)
    assert routed_by(mesh["g"], mesh["b"]) == {(GRANTED, REFUSED, DEFAULT)}


def test_under_an_older_controller_only_the_prefixes_that_it_lists_are_routed():
    mesh = line().start(5)
    listed = {name: [f"{node.ip}/32"] for name, node in mesh.nodes.items()}
    listed["c"].append(GRANTED)
    mesh.publish("prefixes", {"version": 1, "prefixes": listed}, retain=True)
    mesh.wait(0.1)
    mesh.publish("status", {"state": "online", "epoch": 1, "unsteered": []}, retain=True)
    mesh.wait(1)
    assert routed_by(mesh["g"], mesh["b"]) == {(GRANTED,)}
    mesh.broker.stop()
    mesh.wait(4)
    assert routed_by(mesh["g"], mesh["b"]) == {(GRANTED,)}
