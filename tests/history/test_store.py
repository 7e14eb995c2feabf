"""The history's file: its format, its size, and what goes wrong with it."""

import os
import random
import resource
import shutil
import signal
import sqlite3
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path

import pytest
from pytest import approx

from controller import InputError
from controller.control.events import Instant
from controller.control.policy import Policy
from controller.history.queries import reading
from controller.history.scene import Map, Scene
from controller.history.schema import DAY, FILE, HOUR
from controller.history.writer import SHOWN_FOR, Writer
from controller.network.model import Link, Node
from controller.protocol.status import Status
from tests.support.marks import long

START = 20_000 * DAY
FIXTURE = Path(__file__).with_name("history-v1.sqlite")


class Chain:
    """The gateway n0 and other nodes are in a row. A link that fails cuts the rest off."""

    def __init__(self, folder, size=3, limit=20e6, spares=0):
        self.folder, self.writer, self.now = folder, Writer(folder, limit), START
        names = [f"n{i}" for i in range(size)]
        nodes = {key: Node(key, gateway=key == "n0", name=f"Roof {key[1:]}") for key in names}
        links = [Link(f"{a}-{b}", a, b, 50, 20, loss=0.01) for a, b in pairwise(names)]
        links += [Link(f"spare{i}", "n0", "n1", 10) for i in range(spares)]
        self.map, self.looks = Map(nodes, {link.id: link for link in links}), []

    def stay(self, seconds, cut=None, spares=()):
        reasons = dict.fromkeys([f"spare{i}" for i in spares], "reported down")
        lost = []
        if cut:
            reasons[f"n{cut - 1}-n{cut}"], lost = "reported down", list(self.map.nodes)[cut:]
        scene = Scene(Status(state="online", no_gateway=lost), reasons, {})
        self.looks += [(scene, Instant(at, at)) for at in (self.now, self.now + seconds)]
        self.now += seconds
        return self

    def write(self):
        looks, self.looks, at = self.looks, [], Instant(self.now, self.now)
        return self.writer.write(looks, self.map, {"n0-n1": (8, None)}, Policy(), at)

    def summary(self, since=0):
        with reading(self.folder, self.now) as history:
            return history.summary(since)

    @property
    def size(self):
        return sum(path.stat().st_size for path in self.folder.iterdir())


def test_thinning_keeps_the_sums_and_the_outages_that_matter(tmp_path):
    chain = Chain(tmp_path, spares=1)
    for _ in range(50 * 4):
        assert not chain.stay(216, cut=2).stay(84, spares=[0]).stay(6 * HOUR - 300).write()
    found = chain.summary()
    assert found["availability"] == approx({"n0": 1, "n1": 1, "n2": 0.99})
    assert (found["flaps"], found["answered"]) == ({"n1-n2": 200, "spare0": 200}, 200)
    assert found["links"][0]["node_seconds"] == 200 * 216
    kept = [outage["id"] for outage in found["outages"]]
    assert (kept.count("n1-n2"), kept.count("spare0")) == (200, 35 * 4)
    assert chain.summary(chain.now - 40 * DAY)["availability"]["n2"] == approx(0.99)
    with reading(tmp_path, chain.now) as history:
        day, month, year = (history.series("n0-n1", n * DAY) for n in (1, 30, 365))
    assert [{point["step"] for point in k} for k in (day, month, year)] == [
        {300},
        {HOUR},
        {HOUR, DAY},
    ]
    assert (len(day), len(month)) == (5, 121)
    means = {"down": 0, "rate": [50, 20], "loss": [0.01, 0.01], "load": [8, None]}
    assert all(point.items() >= means.items() for point in day + year)


@pytest.mark.parametrize(
    ("size", "spares", "limit", "rounds"), [(100, 300, 2e6, 150), long(2500, 7500, 20e6, 60)]
)
def test_the_limit_holds_however_the_links_flap(tmp_path, size, spares, limit, rounds):
    chain, rng, sizes = Chain(tmp_path, size, limit, spares), random.Random(0), []
    for _ in range(rounds):
        flapping = rng.sample(range(spares), spares // 20)
        assert not chain.stay(100, rng.randrange(1, 9), flapping).stay(200).write()
        sizes.append(chain.size)
    assert limit / 2 < max(sizes) <= limit
    assert chain.summary(chain.now - 300)["availability"][f"n{size - 1}"] == approx(2 / 3)
    assert chain.summary()["availability"][f"n{size - 1}"] == approx(2 / 3, abs=0.01)
    chain.writer.close()
    chain.writer = Writer(tmp_path, limit / 2)
    assert not chain.stay(1).write()
    chain.writer.close()
    assert chain.size <= limit / 2


@contextmanager
def full_disk():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("has_begun", [False, True])
def test_a_full_disk_is_a_problem_and_loses_nothing(tmp_path, has_begun):
    chain = Chain(tmp_path).stay(10)
    assert not has_begun or not chain.write()
    with full_disk():
        problems = [chain.stay(10, cut=2).write(), chain.stay(10).write()]
    assert all("history.sqlite cannot be written" in problem for problem in problems)
    assert not chain.stay(10).write()
    assert (chain.summary()["flaps"], chain.summary()["availability"]["n2"]) == ({"n1-n2": 1}, 0.75)


def test_a_disk_that_stays_full_costs_detail_but_no_outage(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.history.store.MOST_WAITING", 100)
    chain = Chain(tmp_path)
    assert not chain.stay(10, cut=1).write()
    with full_disk():
        assert chain.stay(10).write()
        assert all(chain.stay(300, cut=2).write() for _ in range(60))
    assert not chain.stay(10, cut=2).write()
    found = chain.summary()
    outages = [(k["id"], k["until"]) for k in found["outages"]]
    assert outages == [("n0-n1", START + 10), ("n1-n2", None)]
    assert found["flaps"] == {"n0-n1": 1, "n1-n2": 1} and found["availability"]["n2"] == 0


def newer(path):
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")


def scribbled(path):
    with path.open("r+b") as file:
        file.seek(8192)
        file.write(b"\xff" * 20_000)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (newer, "version 2"),
        (scribbled, "damaged"),
        (lambda path: path.write_text("some notes\n" * 50), "damaged"),
        (lambda path: os.truncate(path, 9000), "damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_set_aside(tmp_path, spoil, cause):
    spoil(path := Path(shutil.copy(FIXTURE, tmp_path / FILE)))
    spoilt, chain = path.read_bytes(), Chain(tmp_path)
    with pytest.raises(InputError, match=FILE):
        chain.summary()
    assert cause in chain.stay(10, cut=1).write()
    assert [kept.read_bytes() for kept in tmp_path.glob("*set-aside*.sqlite")] == [spoilt]
    assert not chain.stay(SHOWN_FOR).write()
    assert chain.summary()["flaps"] == {"n0-n1": 1}


def test_a_deleted_file_is_begun_again_with_what_is_still_open(tmp_path):
    chain = Chain(tmp_path)
    chain.stay(10, cut=2).write()
    for path in tmp_path.iterdir():
        path.unlink()
    assert not chain.stay(10, cut=2).write() and not chain.stay(10, cut=2).write()
    (outage,) = chain.summary()["outages"]
    assert (outage["title"], outage["from"], outage["seconds"]) == ("Roof 1 - Roof 2", START, 30)
    assert chain.summary()["availability"]["n2"] == 0


def test_a_file_of_version_1_is_read_and_carried_on(tmp_path):
    shutil.copy(FIXTURE, tmp_path / FILE)
    chain = Chain(tmp_path)
    chain.now += 1000
    before = chain.summary()
    assert [path.name for path in tmp_path.iterdir()] == [FILE]
    assert before["availability"] == {"n0": 1, "n1": 0.9, "n2": 0.7}
    assert not chain.stay(10, cut=2).stay(90).write()
    outages = [(k["id"], k["seconds"], k["unwatched"]) for k in chain.summary()["outages"]]
    assert outages == [("n0-n1", 10, 0), ("n1-n2", 930, 900)]
