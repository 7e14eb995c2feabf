"""Against values from a separate implementation. Skipped without the reference data."""

import pytest

from controller import load_network, solve
from tests.support.checker import Checker
from tests.support.marks import long
from tests.support.networks import data_file, reference

SMALL = ["geant", "rediris", "bremen-core", "mesh-12", "mesh-20", "mesh-20-half-duplex", "mesh-30"]


def solved(name, failures, method="reserved"):
    plan = solve(load_network(data_file(f"networks/{name}.json")), failures, method)
    expected = reference("expected")[name]["failures"][str(failures)]
    assert (plan.failures, plan.optimal) == (failures, True)
    assert expected["bound"] * 0.9999 <= plan.bound <= expected["bound"] * 1.01
    return plan, Checker(reference(name)), expected


@pytest.mark.parametrize("name", [*SMALL, *map(long, ("leipzig", "mesh-100", "deltacom"))])
def test_one_failure(name):
    plan, checker, expected = solved(name, 1)
    assert checker.check_plan(plan) >= expected.get("hindsight", 0) * 0.9999
    if "airtime" in expected:
        assert checker.airtime(plan.tables()) <= expected["airtime"] * 1.05


@pytest.mark.parametrize(
    ("name", "failures"),
    [(name, 2) for name in ("geant", "rediris", "mesh-12")]
    + [long("mesh-12", 3), long("mesh-20", 2), long("deltacom", 2)],
)
def test_several_failures(name, failures):
    plan, checker, _ = solved(name, failures)
    # Links that share a node are the ones whose detours meet.
    sets = [down for _, down in checker.failure_sets(failures)]
    near = [down for down in sets if len(checker.ends(down)) < 2 * len(down)]
    for down in near[:: 1 + len(near) * len(checker.nodes) // 20_000]:
        bound = None if checker.splits(down) else plan.bound
        checker.check(plan.fail(*down).tables(), down, bound)


@pytest.mark.parametrize("failures", [0, 1, 2])
@pytest.mark.parametrize("name", ["figure-2", "radio-binds", "mesh-12", long("mesh-20")])
def test_the_papers_mu(name, failures):
    plan = solve(load_network(data_file(f"networks/paper-{name}.json")), failures, "r3")
    expected = reference("expected")[f"paper-{name}"]["r3_mu"][str(failures)]
    assert plan.mu == pytest.approx(expected, abs=1e-4)
    Checker(reference(f"paper-{name}")).check_plan(plan, most=1)


@pytest.mark.parametrize("method", ["reserved", "contingency"])
def test_only_the_hopeless_corner_is_overloaded(method):
    plan, checker, _ = solved("two-corners", 1, method)
    for down in [(), *((name,) for name in checker.links)]:
        used = checker.utilisation(plan.fail(*down).tables(), down)
        assert max(u for (_, name, _), u in used.items() if not name.startswith("x")) <= 1
