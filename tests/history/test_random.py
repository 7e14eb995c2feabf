"""Whatever happens, in whatever order, the books balance."""

import random
from collections import Counter

import pytest
from pytest import approx

from controller.control.events import Instant
from controller.control.policy import Policy
from controller.history.queries import reading
from controller.history.scene import Map, Scene
from controller.history.writer import Writer
from controller.network.model import Link, Node
from controller.protocol.standing import Absence
from controller.protocol.status import Status
from tests.support.marks import long

NODES = {key: Node(key, gateway=key == "a") for key in "abcdefg"}


def scene_of(links, down, dead, drained, now):
    down = down | {key for key, k in links.items() if {k.source, k.target} & dead.keys()}
    served = {"a"} - dead.keys()
    for _ in NODES:
        ends = ({k.source, k.target} for key, k in links.items() if key not in down)
        served = served.union(*(pair for pair in ends if pair & served))
    lost = sorted(NODES.keys() - served)
    status = Status(state="online", no_gateway=lost, undelivered=len(lost), drained=sorted(drained))
    missing = {key: Absence(at, "it is offline") for key, at in dead.items() if now > at + 5}
    return Scene(status, dict.fromkeys(sorted(down), "reported down"), missing)


@pytest.mark.parametrize("seed", [*range(2), *map(long, range(2, 30))])
def test_the_books_balance(tmp_path, seed):
    rng, names = random.Random(seed), list(NODES)
    pairs = [(rng.choice(names[:i]), names[i]) for i in range(1, 7)] + [("a", "g"), ("c", "f")]
    links = {f"{a}-{b}": Link(f"{a}-{b}", a, b, 10) for a, b in pairs}
    writer, mesh, now, watched, lacked = (
        Writer(tmp_path, 20e6),
        Map(NODES, links),
        1e9,
        0,
        Counter(),
    )
    down, dead, drained = set(), {}, set()
    for step in range(120):
        if step > 115 or rng.random() < 0.15:
            down, dead, drained = set(), {}, set()
        elif (dice := rng.random()) < 0.55:
            down ^= {rng.choice(list(links))}
        elif dice < 0.9 and not dead.pop(node := rng.choice(names), None):
            dead[node] = now
        elif dice > 0.9 and seed % 2:
            drained ^= {rng.choice(names)}
        elif dice > 0.9:
            writer.close()
            writer, now = Writer(tmp_path, 20e6), now + rng.choice([1, 500])
        scene = scene_of(links, down, dead, drained, now)
        seconds = 100 if step > 115 else rng.choice([0.1, 3, 20, 100])
        looks = [(scene, Instant(at, at)) for at in (now, now + seconds)]
        assert not writer.write(looks, mesh, {}, Policy(), looks[-1][1])
        now, watched = now + seconds, watched + seconds
        lacked.update(dict.fromkeys(scene.status.no_gateway, seconds))
        with reading(tmp_path, now) as history:
            current = history.outages(now - seconds - 60)
        named = {node for outage in current for node in outage["lost"]}
        assert named >= set(scene.status.no_gateway)
    with reading(tmp_path, now) as history:
        found = history.summary(0)
    assert found["watched"] == approx(watched)
    assert all(k["until"] and k["until"] >= k["from"] for k in found["outages"])
    if not seed % 2:
        expected = {node: 1 - lacked[node] / watched for node in names}
        assert found["availability"] == approx(expected, abs=1e-6)
