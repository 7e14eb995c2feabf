"""Paths, verdicts, the benefit and the export, each worked out from a routing."""

import json
from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest

from benchmarks.meshes import generated
from controller import InputError, solve
from controller.daemon.answers import paths
from controller.daemon.answers.benefit import benefit
from controller.daemon.answers.desk import Desk
from controller.daemon.answers.export import exported
from controller.daemon.answers.scene import Scene
from controller.daemon.answers.verdict import verdict
from controller.network.graph import Graph
from controller.network.model import Demand, DemandModel
from controller.planning.methods import find_solution
from controller.protocol.topics import Topics
from controller.routing.base import BaseRouting
from controller.routing.daemons import shortest_path_shares
from controller.routing.draft import draft
from controller.routing.plan import Plan
from controller.routing.state import Routing
from tests.agent.test_uplink import exits
from tests.control.test_ageing import lose
from tests.control.test_missing import discovered, from_file, run
from tests.control.test_uplinks import planned
from tests.daemon.test_whatif import solved, view_of
from tests.support.networks import demands, diamond, link, links, network
from tests.support.rig import Rig

TWO_GATEWAYS = {
    "nodes": [{"id": "g", "uplink": 10}, {"id": "h", "uplink": 10}],
    "links": links("g-a a-b b-h"),
    "demands": demands(("internet", "a", 1)),
}


def ask(question, routing, *subjects, **status):
    return question(routing, Scene.of(view_of(routing, **status), routing), *subjects)


def ways(found):
    return {"".join(name[0] for name in path.nodes): path.share for path in found.paths}


def measured(document, *rates, **more):
    demand = DemandModel(measured=rates, **more)
    graph = Graph(replace(network(document), demand=demand))
    return Routing(find_solution(graph, 1, "contingency"))


def test_paths_load_each_link_as_the_tables_do():
    calm = solved(generated(9, degree=4))
    routing = calm.fail(frozenset({calm.graph.links[calm.solution.base.load.argmax()]}))
    tables, ends = Plan(routing).tables(), {k.id: k for k in routing.graph.network.links}

    def pushed(node, target, share):
        loads = Counter()
        for name, weight in tables[node].get(target, {}).items():
            (onward,) = {ends[name].source, ends[name].target} - {node}
            loads += Counter({name: share * weight}) + pushed(onward, target, share * weight)
        return loads

    forks = 0
    for source, target in permutations(tables, 2):
        found, loads = ask(paths.paths_between, routing, source, target), Counter()
        for path in found.paths:
            assert (path.nodes[0], path.nodes[-1]) == (source, target)
            loads.update(dict.fromkeys(path.links, path.share))
        assert dict(loads) == pytest.approx(dict(pushed(source, target, 1)))
        forks += len(found.paths) > 1
    assert forks


def test_a_billion_paths_are_capped_and_the_rest_is_stated():
    rungs = (f"n{i}-{k}{i} {k}{i}-n{i + 1}" for i in range(30) for k in "uv")
    graph = Graph(network({"links": links(" ".join(rungs))}))
    even = BaseRouting(graph, shortest_path_shares(graph, frozenset()))
    routing = Routing(replace(draft(graph, frozenset(), 0, None), base=even))
    found = ask(paths.paths_between, routing, "n0", "n30")
    assert (len(found.paths), found.omitted) == (paths.MOST, 1)
    assert found.paths[0].share == pytest.approx(2**-30)


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ({"paused": True}, "paused"),
        ({"peak": None}, "shortest"),
        ({"unsteered": ["a"]}, "steers a"),
    ],
)
def test_paths_say_when_the_nodes_do_not_follow_them(status, words):
    routing = solved(diamond())
    assert ask(paths.paths_between, routing, "a", "g", mesh=1).notes == []
    assert "on trial" in ask(paths.paths_between, routing, "a", "g").notes[0]
    found = ask(paths.paths_between, routing, "a", "g", **status)
    assert (found.followed, words in found.notes[0]) == (False, True)


def test_pinned_hosts_go_by_their_gateways_shares():
    shares = {"a": {"g": 0.75, "h": 0.25}}
    routing = Routing(replace(solved(TWO_GATEWAYS).solution, gateways=shares))
    found = ask(paths.paths_between, routing, "a", "internet", mesh=1)
    assert (ways(found), "new hosts" in found.notes[0]) == ({"agi": 0.75, "abhi": 0.25}, True)
    found = ask(paths.paths_between, routing, "internet", "a", mesh=1)
    assert ways(found) == {"iga": 0.75, "ihba": 0.25}
    broken = routing.fail(routing.graph.named(["g-a"]))
    assert ways(ask(paths.paths_between, broken, "a", "internet", mesh=1)) == {"abhi": 1}


def test_a_gateway_stands_for_the_internet_in_a_network_without_it():
    routing = solved(
        {"links": links("g-a a-b b-c c-h"), "nodes": [{"id": k, "gateway": True} for k in "gh"]}
    )
    assert ways(ask(paths.paths_between, routing, "internet", "c")) == {"hc": 1}


def test_agents_meshes_are_answered_for_and_a_verdict_comes_true():
    mesh, *_ = planned({"down": 20, "up": 2}, {"down": 30})

    def asked(question, *subjects):
        view = mesh.host.controller.view()
        return question(view.routing, Scene.of(view, view.routing), *subjects)

    found = asked(paths.paths_between, "a", "internet")
    assert (found.followed, found.paths[0].nodes[-2] in exits(mesh)) == (True, True)
    assert solve(network(json.loads(asked(exported).document))).peak == pytest.approx(
        mesh.status["peak"], abs=0.01
    )
    found = asked(verdict, "west")
    mesh.publish("controller/order", {"id": "1", "verb": "drain", "subject": "west"})
    mesh.wait(5)
    assert (mesh.status["peak"], mesh.status["bound"]) == pytest.approx(
        (found.peak, found.bound), rel=0.02
    )
    assert ways(asked(paths.paths_between, "a", "internet")) == {"abei": 1}
    assert asked(verdict, "east").cut_off == ["a", "b"]


def test_a_verdict_has_the_figures_of_a_solve_and_names_who_is_exposed():
    mesh = diamond("g-leaf", nodes=[{"id": "g", "gateway": True}])
    routing = solved(mesh)
    found = ask(verdict, routing, "b")
    without = solve(network(mesh | {"links": links("a-c c-g g-leaf")}))
    assert (found.peak, found.bound) == pytest.approx((without.peak, without.bound))
    assert (found.cut_off, found.unprotected, found.exposed) == ([], ["a-c", "c-g"], ["a", "c"])
    assert ask(verdict, routing, "leaf-g").cut_off == ["leaf"]
    assert ask(verdict, routing.fail(routing.graph.named(["a-c"])), "b").cut_off == ["a"]
    with pytest.raises(InputError, match="did you mean 'leaf'"):
        ask(verdict, routing, "laef")


@pytest.mark.parametrize(("subject", "resets"), [("g", True), ("g-internet", True), ("a-b", False)])
def test_a_gateways_verdict_tells_of_resets(subject, resets):
    mesh = TWO_GATEWAYS | {"links": links("g-a a-b b-h a-h")}
    routing = measured(mesh, Demand("internet", "a", 2, "g"))
    found = ask(verdict, routing, subject)
    assert (found.cut_off, "reset" in " ".join(found.text)) == ([], resets)
    assert found.peak == pytest.approx(0.2, rel=0.02)


def cut_off_in(rig, subject):
    view = rig.view
    return verdict(view.routing, Scene.of(view, view.routing), subject).cut_off


@pytest.mark.parametrize("subject", ["a", "a-x"])
def test_a_verdict_on_what_was_drained_by_force_still_names_who_depends_on_it(subject):
    (rig := Rig(from_file())).order("drain", subject, force=True)
    rig.wait(5)
    assert cut_off_in(rig, subject) == ["x"]


def test_a_relay_that_no_plan_uses_is_still_the_only_way_to_its_leaf():
    lose(rig := discovered(), "x")
    run(rig, 60, unheard="x")
    assert rig.status["unsteered"] == ["x"]
    assert (cut_off_in(rig, "x"), cut_off_in(rig, "b")) == (["y"], [])


def test_the_benefit_is_not_overstated():
    def judged(document):
        found = ask(benefit, solved(document), None)
        return found.gains, " ".join(found.text), found

    chain = {"links": links("a-b b-g"), "demands": demands(("a", "g", 8))}
    gains, text, found = judged(chain)
    assert (gains, "gains nothing" in text, "guess" in text) == (False, True, False)
    assert [k.peak for k in (found.own, *found.shortest)] == pytest.approx([0.8] * 3)
    gains, text, found = judged(chain | {"links": links("a-b b-g a-g")})
    assert (gains, [k.peak for k in found.shortest]) == (True, [0.8, 0.8])
    # Babel goes round a lossy link by itself.
    lossy = {
        "links": [*links("a-b b-g"), link("a", "g", loss=0.4)],
        "demands": demands(("a", "g", 1)),
    }
    gains, text, found = judged(lossy)
    assert (gains, [k.loss for k in (found.own, *found.shortest)]) == (False, [0, 0, 0.4])
    assert "a guess" in judged({"links": links("a-b b-g")})[1]


def test_elastic_traffic_counts_in_the_benefit():
    routing = measured({"links": links("a-b b-g a-g")}, greedy=(Demand("a", "g", 16),))
    found = ask(benefit, routing, None)
    assert (found.gains, found.shortest[0].peak, found.own.peak < 1) == (True, 1.6, True)


def test_an_export_has_measured_demand_and_leaves_out_what_is_down():
    mesh = TWO_GATEWAYS | {
        "links": links("g-a a-b b-h b-leaf"),
        "risks": [{"id": "r", "links": ["b-leaf"]}],
    }
    mesh["nodes"] = [*mesh["nodes"], {"id": "a", "name": "mill", "latitude": 1, "longitude": 2}]
    calm = measured(mesh, Demand("internet", "a", 4, "g"), Demand("a", "leaf", 1))
    routing = calm.fail(calm.graph.named(["b-leaf", "h-internet"]))
    found = ask(exported, routing)
    again = network(json.loads(found.document))
    assert sorted(k.id for k in again.links) == ["a-b", "b-h", "g-a", "g-internet"]
    assert again.demand == (Demand("internet", "a", 4),)
    assert ("mill", 1, 2) in [node.label for node in again.nodes]
    assert solve(again).peak == pytest.approx(routing.peak, rel=0.02)
    assert "h-internet" in found.notes[0] and "leaf" in found.notes[1]


async def test_only_the_leader_answers_and_a_bad_question_is_told_why():
    view = view_of(solved(diamond()))
    desk = Desk(Topics(), lambda: view)
    for payload in b"", b"[]", b"\xff", b'{"id": null}', b'{"id": "1", "x": "%s"}' % (b"x" * 5000):
        assert await desk.reply(payload) is None
    topic, payload = await desk.reply(b'{"id": "1/#", "kind": "path", "subjects": ["a"]}')
    assert (topic, b"takes 2, not 1" in payload) == ("wr3/controller/answer/1%2F%23", True)
    view = view._replace(routing=None)
    assert (
        b"no network is known yet" in (await desk.reply(b'{"id": "1", "kind": "export"}')).payload
    )
    view = view._replace(role="standby")
    assert await desk.reply(b'{"id": "1", "kind": "export"}') is None
