"""The flooding of notices, on a fake clock."""

from collections import Counter
from itertools import combinations

import pytest
from controller.agent.core.neighbours.notices import link_hash, origin_of

from controller.agent.core.neighbours import pacing, wire
from tests.agent.notices import say
from tests.sim.mesh import Mesh, mesh_of
from tests.sim.node import Node

GRID = [f"n{i}-n{i + 1}" for i in range(25) if i % 5 < 4] + [f"n{i}-n{i + 5}" for i in range(20)]


def words_of(origin, nodes):
    held = (node.agent._neighbours.notices.by_origin.get(origin_of(origin)) for node in nodes)
    return {notice and notice.down for notice in held}


def notices_on(tape):
    packets = ((sender, d) for sender, d in tape if not d.is_ping)
    return [
        (s.name, d.address, n) for s, d in packets for n in wire.decode(d.payload, b"k").notices
    ]


@pytest.mark.parametrize(("loss", "seconds"), [(0, 0.009), (0.15, 0.05), (0.4, 0.3)])
def test_a_notice_reaches_every_node(loss, seconds):
    mesh, *nodes = mesh_of(GRID, probe_interval=0.5)
    mesh.medium.everywhere = loss
    say(nodes[0], "x")
    mesh.wait(seconds)
    assert words_of("n0", nodes) == {(link_hash("x"),)}


def test_a_notice_is_small_and_crosses_each_link_once():
    mesh, *nodes = mesh_of(GRID, probe_interval=0.5)
    mesh.medium.tape = []
    say(nodes[12], "x")
    mesh.wait(3)
    sent = notices_on(mesh.medium.tape)
    assert set(Counter(sent).values()) == {1} and len(sent) < 2 * len(GRID)
    assert max(len(datagram.payload) for _, datagram in mesh.medium.tape) < 100


def test_on_one_segment_nobody_repeats_what_all_have_been_sent():
    mesh = Mesh([f"n{a}-n{b}" for a, b in combinations(range(6), 2)])
    mesh.add_controller()
    mesh.start(6).medium.tape = []
    say(mesh["n0"], "x")
    mesh.wait(1)
    assert len(notices_on(mesh.medium.tape)) == 5


def test_an_agent_that_was_cut_off_or_has_just_started_catches_up():
    mesh, a, b, c = mesh_of(["a-b", "b-c"])
    mend = mesh.medium.lose("b", "c")
    mesh.wait(1)
    say(a, "x")
    mesh.wait(1)
    assert words_of("a", [c]) == {()}
    mend()
    mesh.medium.join("c", "d")
    d = Node(mesh, "d").start()
    mesh.wait(4)
    assert words_of("a", [a, b, c, d]) == {(link_hash("x"),)}
    say(a)
    mesh.wait(0.1)
    assert words_of("a", [a, b, c, d]) == {()}


@pytest.mark.parametrize("sequence", [0, 40, 2**31 - 2, 2**31 + 5, 2**32 - 2])
@pytest.mark.parametrize("word", [(), ("y",)])
def test_after_a_restart_with_no_clock_and_no_state_the_new_word_wins(sequence, word):
    mesh, a, *others = mesh_of(["a-b", "b-c", "c-a", "c-d"])
    a.agent._neighbours.notices.own = a.agent._neighbours.notices.own._replace(sequence=sequence)
    say(a, "x")
    mesh.wait(1)
    a.start()
    say(a, *word)
    mesh.wait(3)
    assert words_of("a", others) == {tuple(map(link_hash, word))}
    mesh.medium.tape = []
    mesh.wait(30)
    assert notices_on(mesh.medium.tape) == []


def test_a_link_that_flaps_is_told_of_at_a_limited_rate_and_the_last_word_arrives():
    mesh, a, b = mesh_of(["a-b"])
    mesh.medium.tape = []
    for i in range(1000):
        say(a, f"x{i}")
        mesh.wait(0.01)
    mesh.wait(1)
    assert len(notices_on(mesh.medium.tape)) < 60
    assert words_of("a", [b]) == {(link_hash("x999"),)}


def test_two_nodes_with_one_name_cannot_start_a_storm():
    mesh, a, b, _ = mesh_of(["a-b", "b-c"])
    mesh.medium.join("c", "twin")
    twin = Node(mesh, "twin", node="a").start()
    say(a, "x"), say(twin, "y")
    mesh.wait(5)
    b.sent.clear()
    mesh.wait(10)
    assert b.sent.total() / 10 < pacing.PROBES_PER_SECOND


def test_without_the_key_a_node_cannot_tell_of_anything():
    mesh, a, b = mesh_of(["a-b"])
    mesh.medium.join("b", "intruder")
    say(Node(mesh, "intruder", key=b"other", node="a").start(), "x")
    mesh.wait(5)
    assert words_of("a", [a, b]) == {()}
