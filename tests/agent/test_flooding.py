"""The flooding of advertisements, on a fake clock."""

import random
from collections import Counter
from contextlib import suppress
from itertools import combinations

import pytest

from controller.agent.core.linkstate import statement
from controller.agent.core.linkstate.database import (
    ADVERT_BURST,
    ADVERTS_PER_SECOND,
    LINGER,
    Database,
)
from controller.agent.core.linkstate.statement import FORWARDS, Statement, origin_of, parts_of
from controller.agent.core.neighbours import wire
from controller.agent.core.neighbours.wire import Advert
from controller.network.terms import MAX_PLANNED_NODES
from tests.agent.adverts import adverts_on, database_of, heard_of, mutations, say, smuggle
from tests.sim.mesh import mesh_of
from tests.sim.node import Node
from tests.support.marks import long

GRID = [f"n{i}-n{i + 1}" for i in range(16) if i % 4 < 3] + [f"n{i}-n{i + 4}" for i in range(12)]
WORD = ("192.0.2.0/24",)


def words_of(speaker, nodes):
    return {(said := heard_of(speaker, node)) and said.prefixes for node in nodes}


def own(node):
    return (f"{node.ip}/32",)


def tables_of(nodes):
    return [dict(node.kernel.tables[333]) for node in nodes]


@pytest.mark.parametrize(("loss", "seconds"), [(0, 0.009), (0.15, 0.05), long(0.4, 0.3)])
def test_an_advertisement_reaches_every_node(loss, seconds):
    mesh, *nodes = mesh_of(GRID, probe_interval=0.5)
    mesh.medium.everywhere = loss
    say(nodes[0], prefixes=WORD)
    mesh.wait(seconds)
    assert words_of(nodes[0], nodes) == {WORD}


def test_an_advertisement_is_small_and_crosses_each_link_once():
    mesh, *nodes = mesh_of(GRID, probe_interval=0.5)
    mesh.medium.tape = []
    say(nodes[5], prefixes=WORD)
    mesh.wait(1)
    sent = adverts_on(mesh.medium.tape)
    assert set(Counter(sent).values()) == {1} and len({k[:2] for k in sent}) <= len(GRID)
    assert max(len(datagram.payload) for _, datagram in mesh.medium.tape) < 150


def test_on_one_segment_nobody_repeats_what_all_have_been_sent():
    mesh, first, *_ = mesh_of([f"n{a}-n{b}" for a, b in combinations(range(6), 2)])
    mesh.medium.tape = []
    say(first, prefixes=WORD)
    mesh.wait(1)
    sent = adverts_on(mesh.medium.tape)
    assert len({k[:2] for k in sent}) == 5 and set(Counter(sent).values()) == {1}


def test_an_agent_that_was_cut_off_or_has_just_started_catches_up():
    mesh, a, b, c = mesh_of(["a-b", "b-c"])
    mend = mesh.medium.lose("b", "c")
    mesh.wait(1)
    say(a, prefixes=WORD)
    mesh.wait(1)
    assert words_of(a, [c]) == {own(a)}
    mend()
    mesh.medium.join("c", "d")
    d = Node(mesh, "d").start()
    mesh.wait(4)
    assert words_of(a, [a, b, c, d]) == {WORD}
    say(a)
    mesh.wait(0.1)
    assert words_of(a, [a, b, c, d]) == {own(a)}


@pytest.mark.parametrize("seed", range(4))
def test_a_node_that_joins_has_the_whole_map_at_once(seed):
    mesh, *_ = mesh_of(["a-b", "b-c"], seed)
    mesh.medium.join("c", "d")
    d = Node(mesh, "d").start()
    mesh.wait(0.5)
    assert len(database_of(d).topology.connected) == 4


def test_after_a_restart_with_no_clock_and_no_state_the_new_run_wins_and_the_old_is_dropped():
    mesh, a, *others = mesh_of(["a-b", "b-c", "c-a", "c-d"])
    say(a, prefixes=WORD)
    mesh.wait(1)
    assert all(WORD[0] in table for table in tables_of(others))
    a.start()
    mesh.wait(3)
    assert all(WORD[0] not in table and own(a)[0] in table for table in tables_of(others))
    mesh.medium.tape = []
    mesh.wait(LINGER + 2)
    assert adverts_on(mesh.medium.tape) == []
    assert {len(database_of(node).statements) for node in (a, *others)} == {4}


def test_a_node_speaks_at_a_limited_rate_and_its_last_word_arrives():
    mesh, a, b = mesh_of(["a-b"])
    mesh.medium.tape = []
    for i in range(250):
        say(a, prefixes=(f"192.0.2.{i}/32",))
        mesh.wait(0.02)
    mesh.wait(0.5)
    spoken = [advert for *_, advert in adverts_on(mesh.medium.tape) if advert.part == 1]
    assert len(spoken) <= ADVERT_BURST + 5.5 * ADVERTS_PER_SECOND
    assert words_of(a, [b]) == {("192.0.2.249/32",)}


def test_what_a_node_says_too_often_is_not_passed_on():
    mesh, a, *_ = mesh_of(["a-b", "b-c"])
    mesh.medium.tape, began = [], mesh.now
    smuggle(a, (Advert(b"origin", 0, i, b"") for i in range(2000)))
    passed = {k for *way, k in adverts_on(mesh.medium.tape) if way == ["b", mesh["c"].address]}
    assert 0 < len(passed) <= 2 * (ADVERT_BURST + (mesh.now - began) * ADVERTS_PER_SECOND)


def test_the_origins_that_a_node_keeps_are_limited_and_those_that_never_connect_are_dropped():
    database = Database("a", b"1234", 0)
    database.say(Statement("a", b"1234"), 0)
    database.originate(0)
    for i in range(3 * MAX_PLANNED_NODES):
        database.receive(Advert(i.to_bytes(6), 0, 1, b""), 0)
    assert len(database.statements) == 2 * MAX_PLANNED_NODES
    database.tick(LINGER + 1)
    assert list(database.statements) == [database.origin]


def test_the_most_that_a_node_can_say_fits_and_arrives_whole():
    mesh, a, _, c = mesh_of(["a-b", "b-c"])
    strangers = {i.to_bytes(6): 1 for i in range(statement.MAX_LINKS - 1)}
    down = tuple(range(statement.MAX_DOWN))
    most = {
        "links": strangers | dict(heard_of(a, a).links),
        "holdings": {2**63 - i: down for i in range(statement.MAX_HOLDINGS)},
        "prefixes": tuple(f"2001:db8::{i + 1:x}/128" for i in range(statement.MAX_PREFIXES)),
        "refused": tuple(range(statement.MAX_REFUSED)),
    }
    mesh.medium.tape = []
    say(a, **most)
    mesh.wait(0.5)
    assert {name: getattr(heard_of(a, c), name) for name in most} == most
    assert max(len(datagram.payload) for _, datagram in mesh.medium.tape) <= wire.MAX_PACKET


def test_more_than_that_is_refused_or_cut_short():
    database, origin = Database("a", b"1234", 0), origin_of("b", b"1234")
    prefixes = tuple(f"2001:db8::{i + 1:x}/128" for i in range(2 * statement.MAX_PREFIXES))
    for part, body in enumerate(parts_of(Statement("b", b"1234", prefixes=prefixes))):
        assert database.receive(Advert(origin, part, 1, body), 0)
    assert database.statements[origin].prefixes == prefixes[: statement.MAX_PREFIXES]
    assert not database.receive(Advert(origin, statement.MAX_PARTS, 1, b""), 0)
    assert not database.receive(Advert(origin, 0, 2, wire.item(99, bytes(statement.MAX_PART))), 0)


def test_a_link_that_only_one_end_claims_draws_no_traffic():
    mesh, a, *others = mesh_of(["a-b", "b-c", "c-d", "d-e"])
    before = tables_of(others)
    say(a, links={database_of(node).origin: 0 for node in others})
    mesh.wait(2)
    assert tables_of(others) == before


def test_a_second_box_under_a_name_in_use_is_ignored_by_all_nodes_until_the_first_has_gone():
    mesh, a, b, c, d = mesh_of(["a-b", "b-c", "c-d"])
    mesh.medium.join("d", "twin")
    twin, began = Node(mesh, "twin", node="a").start(), mesh.now
    mesh.wait(3)
    mesh.medium.tape = []
    mesh.wait(5)
    assert adverts_on(mesh.medium.tape) == []
    for node in (a, b, c, d):
        assert node.logged("routes_changed")[-1][0] < began
        assert "two nodes claim the name 'a'; only the first is used" in node.shown["problems"]
    a.power(False)
    mesh.wait(3)
    assert all(own(twin)[0] in table for table in tables_of([b, c, d]))


def test_without_the_key_a_node_cannot_tell_of_anything():
    mesh, a, b = mesh_of(["a-b"])
    mesh.medium.join("b", "intruder")
    intruder = Node(mesh, "intruder", key=b"other", node="a").start()
    mesh.wait(5)
    assert words_of(intruder, [a, b]) == {None}


def test_an_origin_cannot_take_a_name_that_is_not_its_own():
    database = Database("a", b"1234", 0)
    for origin, name in (
        (origin_of("b", b"1234"), "c"),
        (origin_of("internet", b"1234"), "internet"),
    ):
        assert not database.receive(Advert(origin, 1, 1, parts_of(Statement(name, b"1234"))[1]), 0)


@pytest.mark.parametrize("ahead", [0, 1, 2**31 - 1, 2**31, 2**31 + 1])
@pytest.mark.parametrize("part", [0, 1, 9])
def test_what_a_holder_of_the_key_makes_up_for_another_node_is_soon_put_right(part, ahead):
    mesh, a, *others = mesh_of(["a-b", "b-c", "c-d", "d-a", "d-e"], probe_interval=0.3)
    database, before = database_of(a), tables_of(others)
    true, held = heard_of(a, a), database.held((database.origin, part))
    sequence = ((held.sequence if held else 0) + ahead) % 2**32
    body = parts_of(true._replace(prefixes=WORD))[1]
    smuggle(mesh["e"], [Advert(database.origin, part, sequence, body)])
    mesh.wait(2)
    mesh.medium.tape = []
    mesh.wait(2)
    assert all(heard_of(a, node)._replace(age=0) == true._replace(age=0) for node in others)
    assert tables_of(others) == before and adverts_on(mesh.medium.tape) == []


def bodies_of(node, run, links):
    prefixes = ("192.0.2.0/24", "2001:db8::/32", "0.0.0.0/0")
    return parts_of(Statement(node, run, FORWARDS, 7, links, {5: (1, 2)}, prefixes, (1, 2)))


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 6))])
def test_the_parser_accepts_or_refuses_any_advertisement(seed):
    origin, accepted = origin_of("a", b"1234"), 0
    for body in mutations(bodies_of("a", b"1234", {b"origin": 9}), random.Random(seed), 5000):
        with suppress(wire.MalformedError):
            assert statement.read_part(origin, body).node in ("", "a")
            accepted += 1
    assert 500 < accepted < 4500


def is_malformed(advert):
    with suppress(wire.MalformedError):
        statement.read_part(advert.origin, advert.body)
        return False
    return True


def test_a_malformed_advertisement_changes_nothing():
    _, a, b, c = mesh_of(["a-b", "b-c"])
    said, origin = heard_of(c, c), database_of(c).origin
    bodies = mutations(bodies_of(said.node, said.run, said.links), random.Random(0), 1000)
    adverts = (Advert(origin, i % 3, 100 + i, body) for i, body in enumerate(bodies))
    before = [database_of(node).revision for node in (a, b, c)]
    smuggle(a, filter(is_malformed, adverts))
    assert [database_of(node).revision for node in (a, b, c)] == before


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 10))])
def test_no_advertisement_stops_an_agent_or_does_lasting_harm(seed):
    mesh, *nodes = mesh_of(["a-b", "b-c", "c-d", "d-b"], seed)
    rng, before, adverts = random.Random(seed), tables_of(nodes), []
    for node in nodes:
        said, origin = heard_of(node, node), database_of(node).origin
        for body in mutations(bodies_of(said.node, said.run, said.links), rng, 40):
            adverts.append(Advert(origin, rng.choice([0, 0, 1, 2, 200]), rng.getrandbits(32), body))
    smuggle(nodes[0], rng.sample(adverts, len(adverts)))
    mesh.wait(5)
    mesh.medium.tape = []
    mesh.wait(1)
    assert tables_of(nodes) == before and adverts_on(mesh.medium.tape) == []
