"""Neighbours that answer and are still of no use, backup links, and keys, on a fake clock."""

import hmac

import pytest

from controller.agent.config import AgentConfig
from controller.agent.core import events
from controller.agent.core.actions import Datagram
from controller.agent.core.host import Host, Interface, KernelAddress
from controller.agent.core.neighbours.keys import Ends, Keys, Sealed
from controller.agent.core.neighbours.sources import source_for
from controller.agent.core.recording import Replay, line_for
from tests.agent.test_probes import AB, BA, FirstRelease, fixed, problems_of
from tests.sim.mesh import Mesh, mesh_of
from tests.sim.node import Node
from tests.support.marks import long

RING = ["g-a", "a-d", "g-b", "b-c", "c-d"]


def relay(mesh):
    """It is the neighbour that wr3 on g gives traffic for d to."""
    route = mesh["g"].kernel.tables.get(333, {}).get(f"{mesh['d'].ip}/32")
    gateways = [hop[1] for hop in route.hops] if route else []
    return next((name for name, node in mesh.nodes.items() if node.address in gateways), None)


def obstruct(mesh, kind, stands=True):
    if kind == "forwarding":
        mesh.medium.barriers = {"a"} if stands else set()
    else:
        mesh.medium.drops = stands and (lambda k: k.fills_mtu and k.address == mesh["a"].address)


NAMED = {"forwarding": "does not forward IPv4 that arrives on wlan0", "size": "drops large frames"}


@pytest.mark.parametrize("kind", NAMED)
def test_an_obstacle_is_never_given_traffic_and_is_named_until_it_is_gone(kind):
    mesh = Mesh(RING)
    obstruct(mesh, kind)
    mesh.start(0)
    for _ in range(500):
        mesh.wait(0.01)
        assert relay(mesh) != "a"
    assert relay(mesh) == "b" and NAMED[kind] in problems_of(mesh["a"])
    assert mesh.fates(mesh["a"].ip)["g"] == {"delivered"}
    assert NAMED[kind] not in problems_of(mesh["b"])
    obstruct(mesh, kind, stands=False)
    mesh.wait(10)
    assert relay(mesh) == "a" and NAMED[kind] not in problems_of(mesh["a"])


@pytest.mark.parametrize("kind", NAMED)
@pytest.mark.parametrize("seed", [0, *map(long, range(1, 6))])
def test_an_obstacle_that_comes_later_is_gone_round_within_five_seconds(kind, seed):
    mesh = Mesh(RING, seed).start(3 + seed / 3)
    assert relay(mesh) == "a"
    obstruct(mesh, kind)
    mesh.wait(5)
    assert relay(mesh) == "b"


def test_a_narrow_link_that_is_the_only_way_is_left_to_the_routing_daemon():
    mesh = Mesh(["g-a", "a-d"])
    mesh.medium.drops = lambda datagram: datagram.fills_mtu
    mesh.start(5)
    assert relay(mesh) is None and mesh["g"].shown["neighbors"][0]["state"] == NAMED["size"]
    assert mesh.fates(mesh["d"].ip)["g"] == {"delivered"}


@pytest.mark.parametrize("seconds", [30, long(900)])
def test_loss_passes_for_no_obstacle(seconds):
    mesh = Mesh(["g-a", "a-d"]).start()
    mesh.medium.everywhere = 0.3
    mesh.medium.drops = lambda datagram: datagram.fills_mtu and mesh.rng.random() < 0.1
    mesh.wait(seconds)
    for node in mesh.nodes.values():
        assert node.logged("not_forwarding") == node.failures == []


def test_a_queue_with_no_room_for_large_frames_is_no_obstacle():
    mesh, a, b = mesh_of(["a-b"])
    mesh.medium.drops, mesh.medium.delay = lambda datagram: datagram.fills_mtu, lambda *_: 0.015
    mesh.wait(12)
    assert a.failures == b.failures == []


def test_a_node_with_no_route_back_is_not_blamed_for_a_lost_echo():
    mesh = Mesh(["g-a", "a-d"]).start()
    route, home = mesh["a"].kernel.route, f"{mesh['g'].ip}/32"
    mesh["a"].kernel.route = lambda address, *rest: (
        route(address, *rest) * (address != mesh["g"].ip)
    )
    mesh["a"].agent._transit._routes = dict
    del mesh["a"].agent._host.next_hops[254, home]
    mesh.wait(15)
    assert mesh["a"].agent._discovery.by_address["wlan0", mesh["g"].address].lost_echoes
    assert mesh["a"].logged("not_forwarding") == [] and relay(mesh) == "a"


def test_a_neighbour_that_answers_no_ping_is_used_and_its_forwarding_is_still_tested():
    mesh = Mesh(RING)
    mesh.medium.drops = lambda datagram: datagram.is_ping
    assert relay(mesh.start(4)) == "a"
    obstruct(mesh, "forwarding")
    mesh.wait(5)
    assert relay(mesh) == "b"


TUNNEL, MONTH = 80, 30 * 86400
"""WireGuard over IPv6 adds so many bytes to each packet."""


def gigabytes_a_month(mesh, seconds):
    medium = mesh.medium
    medium.tape, medium.echoes = [], []
    mesh.wait(seconds)
    sizes = [1420 if k.fills_mtu else 48 + len(k.payload) for _, k in medium.tape]
    # Each echo goes there and back. A real node has two IP versions.
    sizes += [57] * 4 * len(medium.echoes)
    return sum(size + TUNNEL for size in sizes) * MONTH / seconds / 1e9


@pytest.mark.parametrize(("ends", "configured"), [("ab", False), ("a", False), ("a", True)])
def test_an_idle_backup_costs_a_tenth_and_is_watched_closely_once_it_is_used(ends, configured):
    mesh = Mesh()
    mesh.medium.join("a", "b")
    for name, far in (("a", "fe80::2"), ("b", "fe80::1")):
        settings = {"medium": {"wlan0": {"backup": True}}} if name in ends else {}
        Node(mesh, name, **settings, **{"links": fixed("a-b", far)} if configured else {})
    mesh.is_busy = False
    a, b = mesh.start(15).nodes.values()
    assert gigabytes_a_month(mesh, 300) < 0.7
    assert a.up and b.up and a.failures == b.failures == []
    if not configured:
        mesh.is_busy = True
        mesh.wait(2)
        mesh.medium.lose("a", "b")
        mesh.wait(0.5)
        assert a.up == b.up == set()


def test_a_backup_to_a_router_with_no_agent_is_pinged_rarely():
    mesh = Mesh()
    mesh.medium.join("a", "b")
    a = Node(mesh, "a", links=fixed("a-b", "fe80::2"), medium={"wlan0": {"backup": True}}).start()
    Node(mesh, "b")
    mesh.wait(10)
    assert gigabytes_a_month(mesh, 300) < 0.7 and a.up == {"a-b"}


def test_a_next_hop_that_never_answers_is_named_until_it_does():
    mesh = Mesh(["a-b", "a-c"])
    mesh.routing_daemon.look(at_once=True)
    a, _ = mesh["a"].start(), mesh["b"].start()
    mesh.wait(8)
    (text,) = [each for each in a.shown["problems"] if "fe80::" in each]
    assert all(k in text for k in ("from fe80::3 on wlan0", "no agent", "UDP port 7333"))
    mesh["c"].start()
    mesh.wait(3)
    assert "fe80::" not in problems_of(a) and "no neighbour" not in problems_of(a)


def test_a_node_with_no_neighbour_says_so():
    mesh = Mesh()
    a = Node(mesh, "a").start()
    mesh.wait(3)
    assert "there is no neighbour" in problems_of(a)


def test_an_ignored_neighbour_is_used_by_neither_end_and_is_no_problem():
    mesh = Mesh(["a-b", "a-c", "b-c"])
    a, b, c = mesh.nodes.values()
    a.config = a.config.replaced(ignore=["b"])
    mesh.start(10).medium.tape = []
    mesh.wait(70)
    assert a.kernel.route(b.ip) == b.kernel.route(a.ip) == [("wlan0", c.address, 1)]
    assert sum(k is a and sent.address == b.address for k, sent in mesh.medium.tape) < 10
    for node in (a, b):
        assert sorted(each["state"] for each in node.shown["neighbors"]) == ["ignored", "up"]
        assert {event for _, event, said in node.log if "problem" in said} <= {"no_table"}


def test_with_an_old_kernel_ipv4_goes_to_a_neighbours_address_unless_that_is_shared():
    mesh = Mesh(["a-b", "a-c", "a-d"])
    for name, ipv4 in zip("bcd", ("192.0.2.1", "192.0.2.1", "192.0.2.4"), strict=True):
        kernel = mesh[name].kernel

        def read(read=kernel.read, ipv4=ipv4):
            (found := read()).addresses.append(KernelAddress(3, ipv4))
            return found

        kernel.read = read
    a = mesh.start(0)["a"]
    a.tell(events.OldKernel())
    mesh.wait(2)
    hops = [a.kernel.route(mesh[name].ip)[0][1] for name in "bcd"]
    assert hops == ["fe80::2", "fe80::3", "192.0.2.4"]


@pytest.mark.parametrize(
    ("target", "source"),
    [
        ("198.51.100.2", "198.51.100.1"),
        ("fe80::2", "fe80::1"),
        ("2001:db8::2", "2001:db8::1"),
        ("224.0.0.1", "192.0.2.1"),
    ],
)
def test_a_configured_neighbour_is_probed_from_the_address_that_it_expects(target, source):
    host, own = Host(), ("192.0.2.1", "198.51.100.1", "fe80::a00:1", "fe80::1")
    host.interfaces = {"lo": Interface(1, True, announced=("2001:db8::1",))}
    host.interfaces["eth0"] = Interface(2, True, addresses=own)
    assert source_for(AgentConfig.read({"node": "a"}), host, "eth0", target) == source


def relayed(mesh, change, **settings):
    """A box between a and b, which are out of each other's reach, passes their packets on."""
    a, b = Node(mesh, "a", **settings), Node(mesh, "b", **settings)
    for near, far in ((a, b), (b, a)):

        def send(datagram, far=far):
            target = datagram.address if datagram.address.startswith("ff") else far.address
            if not datagram.is_ping:
                heard = events.Heard(
                    "wlan0", "fe80::99", change(datagram.payload), 255, target, 7333
                )
                mesh.at(mesh.now + 0.001, far.tell, heard)

        near._adapters[Datagram] = send
        near.start()
    mesh.wait(4)
    return a, b


def without_tags(packet):
    return Sealed.of(packet)._replace(tags=()).packet()


@pytest.mark.parametrize("settings", [{}, {"links": fixed("a-b", "fe80::99")}], ids=str)
def test_a_relayed_packet_makes_no_neighbour(settings):
    assert all(node.up for node in relayed(Mesh(), bytes, key=None, **settings))
    a, b = relayed(Mesh(), bytes, **settings)
    assert a.logged("link_up") == b.logged("link_up") == []
    assert not any(k.liveness.has_agent(a.mesh.now) for k in a.agent._discovery.by_address.values())
    assert "signed for other addresses" in problems_of(a)
    assert not any(node.up for node in relayed(Mesh(), without_tags, **settings))


def test_a_key_is_changed_node_by_node_with_no_split():
    mesh, a, b = mesh_of(["a-b"], key=b"old")
    for key in (b"old\nnew", b"new"):
        for node in (a, b):
            node.key = key
            node.start()
            mesh.wait(2)
            assert (a.up, b.up) == (AB, BA) and "key" not in problems_of(a) + problems_of(b)
            assert f"{b.ip}/32" in a.kernel.tables[333]
    assert a.failures == b.failures == []


def test_an_agent_of_the_first_release_may_have_any_of_the_keys():
    mesh = Mesh()
    mesh.medium.join("a", "b")
    a = Node(mesh, "a", key=b"new\nk", links=fixed("a-b", "fe80::2")).start()
    b = FirstRelease(mesh, "b").start()
    mesh.wait(3)
    assert a.up == {"a-b"} and len(b.counted) > 25 and b.refused <= 1


def test_a_file_of_several_lines_is_still_one_key_to_an_older_agent():
    text, body = b"first\nsecond", b"wr3\x02" + bytes(24) + b"\x80" + bytes(8)
    sealed = Sealed.of(body + hmac.digest(text, body, "sha256")[:16])
    assert (keys := Keys(text)).all[keys.check(sealed, Ends("fe80::1", 1, "fe80::2", 1))] == text


@pytest.mark.parametrize(
    "text", [b"-----BEGIN KEY-----\nsecret\n-----END KEY-----", 76 * b"x" + b"\nAA==", 5 * b"k\n"]
)
def test_no_line_of_one_long_key_is_a_key_by_itself(text):
    assert Keys(text).all == [text]


def test_a_run_with_several_keys_replays_and_its_recording_holds_none():
    mesh = Mesh(["a-b", "a-c"], key=b"the old secret\nthe new secret")
    mesh["b"].key, mesh["c"].key = b"the old secret", b"the next secret\nthe new secret"
    mesh["a"].recording = recording = []
    assert len(mesh.start(2)["a"].up) == 2
    lines = [line_for(*entry) for entry in recording]
    tags = {t for k, *_ in recording if type(k) is events.Heard for t in Sealed.of(k.payload).tags}
    text = "".join(lines)
    assert not any(k in text for k in ("secret", b"secret".hex(), *(tag.hex() for tag in tags)))
    assert all(step.same for step in Replay().play(lines))
