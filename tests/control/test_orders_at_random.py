"""Orders, deaths and restarts come in any order. Once all is mended, nothing may be left over."""

import random
from contextlib import suppress

import pytest

from controller import InputError
from tests.control.test_ageing import lose, start_afresh
from tests.control.test_missing import MESH, from_file, run
from tests.control.test_orders import lose_the_broker_and_restart
from tests.support.rig import Rig
from tests.support.storm import QuickHost

LINKS = ["b-g", "c-g", "a-b", "a-c", "a-x", "x-y", "g-internet"]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.long) for k in range(2, 8))]
)
def test_orders_and_absences_leave_nothing_behind(seed):
    rng = random.Random(seed)
    rig = Rig(from_file(" ".join(LINKS)) if seed % 2 else None, forget=30)
    rig.host.result_of = lambda job: QuickHost.result_of(rig.host, job)
    dead, drained, paused = set(), set(), False
    run(rig, 10)
    for _ in range(40):
        node, step = rng.choice(list(MESH)), rng.random()
        if step < 0.25:
            dead ^= {node}
            lose(rig, dead & {node} if rng.random() < 0.5 else ())
        elif step < 0.75:
            verb = rng.choice(["drain", "drain", "undrain", "retire", "name"])
            with suppress(InputError):
                subject = rng.choice([node, node, rng.choice(LINKS)])
                subject = rig.order(verb, subject, force=rng.random() < 0.3)["subject"]
                drained |= {subject} if verb == "drain" else set()
                drained -= {subject} if verb in ("undrain", "retire") else set()
        elif step < 0.85:
            rig.order("pause" if (paused := not paused) else "resume")
        else:
            rig.wait(1)
            rng.choice([Rig.restart, start_afresh, lose_the_broker_and_restart])(rig)
        run(rig, rng.choice([0, 10, 10, 40, 100]), dead="".join(dead))
        rig.wait(1)
        assert (rig.status["drained"], rig.status["paused"]) == (sorted(drained), paused)
    for subject in drained:
        rig.order("undrain", subject)
    rig.order("resume")
    run(rig, 60)
    assert [finding.text for finding in rig.findings] == []
    assert (rig.status["missing"], rig.status["no_gateway"], rig.status["down"]) == ({}, [], [])
    assert rig.tables["y"].keys() == {*"abcgx", "internet"}
