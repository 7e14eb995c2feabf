"""A mesh and its faults, drawn from a seed; and the shortest trace that fails in the same way."""

import random
from hashlib import blake2s
from typing import NamedTuple

from tests.sim.faults import KINDS
from tests.sim.mesh import Mesh, random_links
from tests.sim.referee import BrokenError

CALM, STORMY, PATIENCE = 15.0, 40.0, 150
"""Faults begin after the first so many seconds, and within the next. The last is for recovery."""
POLICY = {"forget": 40}
"""A link is forgotten within a run, and not after an hour."""


class Fault(NamedTuple):
    at: float
    kind: str
    subject: str | None
    seconds: float

    def __str__(self):
        return f"{self.at:g}:{self.kind}:{self.subject or ''}:{self.seconds:g}"

    @classmethod
    def of(cls, text):
        at, kind, subject, seconds = text.split(":")
        return cls(float(at), kind, subject or None, float(seconds))


class Scenario(NamedTuple):
    seed: int
    nodes: int
    faults: list[Fault]

    @classmethod
    def drawn(cls, seed, nodes=10, kinds=None):
        """Each seed has only a few kinds of fault, so that rare sequences of them come up."""
        rng, links = random.Random(f"faults {seed}"), _links(seed, nodes)
        kinds, names = kinds or rng.sample(sorted(KINDS), 3), [f"n{i}" for i in range(1, nodes)]
        faults, at = [], CALM
        while (
            at := round(at + rng.choice([rng.expovariate(0.15), rng.random()]), 3)
        ) < CALM + STORMY:
            subject = {
                "link": "-".join(rng.sample(rng.choice(links).split("-"), 2)),
                "node": rng.choice(names),
                "pair": "-".join(rng.sample(names, 2)),
            }.get(KINDS[kind := rng.choice(kinds)][0])
            faults.append(Fault(at, kind, subject, rng.choice([0.5, 2, 5, 10, 10, 20, 40, 120])))
        return cls(seed, nodes, faults)

    def mesh(self):
        mesh = Mesh(_links(self.seed, self.nodes), self.seed)
        for node in mesh.nodes.values():
            node.rates = {mesh.rng.choice(list(mesh.nodes)): mesh.rng.uniform(0, 3)}
        mesh.add_controller(**POLICY)
        return mesh

    def run(self, mesh=None, ignoring=()):
        """Raises a `BrokenError` if an invariant breaks."""
        mesh = mesh or self.mesh()
        mesh.watch(ignoring)
        active = set()

        def step(fault, steps):
            if (seconds := next(steps, None)) is None:
                active.remove(fault)
            else:
                mesh.at(mesh.now + seconds, step, fault, steps)
            mesh.broker.has_news = True
            mesh.changed()

        for fault in self.faults:
            active.add(fault)
            mesh.at(fault.at, step, fault, KINDS[fault.kind][1](mesh, fault.subject, fault.seconds))
        mesh.start(CALM)
        while active:
            mesh.wait(1)
        mesh.referee.demand_recovery(PATIENCE)
        return mesh

    def failure(self, ignoring=()):
        try:
            self.run(ignoring=ignoring)
        except BrokenError as error:
            return error
        return None

    def shortened(self, error, ignoring=()):
        """Leaves out every fault without which the same invariant still breaks."""
        best = self._replace(faults=[fault for fault in self.faults if fault.at <= error.at])
        for fault in best.faults:
            shorter = best._replace(faults=[each for each in best.faults if each is not fault])
            found = shorter != best and shorter.failure(ignoring)
            if found and found.invariant == error.invariant:
                best = shorter._replace(faults=[k for k in shorter.faults if k.at <= found.at])
        return best

    def __str__(self):
        return f"--seed {self.seed} --nodes {self.nodes} --trace {' '.join(map(str, self.faults))}"


def _links(seed, nodes):
    return random_links(random.Random(f"links {seed}"), nodes, round(0.8 * nodes))


def digest_of(mesh):
    """It sums up all that the agents have logged, and all that the broker holds."""
    logs = [node.log for node in mesh.nodes.values()]
    return blake2s(repr((logs, mesh.statuses, mesh.broker.retained)).encode()).hexdigest()[:16]
