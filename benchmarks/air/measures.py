"""What is measured on each mesh. Every figure is a multiple of the mesh's demand."""

import random
from dataclasses import replace
from functools import cached_property

import networkx as nx

from benchmarks.air.meshes import Mesh
from benchmarks.air.simulator import Conditions, Simulator, Tables
from controller import Plan, advise, solve
from controller.formats.native import read_native
from tests.support.checker import Checker

SUSPECTS = 2
"""How many failures are simulated, of those that the model finds worst."""
FREE_CHANNELS = 149, 153, 157
"""One for each advised link."""


class Trial:
    def __init__(self, simulator: Simulator, mesh: Mesh, conditions: Conditions) -> None:
        self.simulator, self.mesh, self.conditions = simulator, mesh, conditions
        self.capacity = simulator.capacity(conditions)
        self.document = mesh.document(self.capacity)
        self._advised: dict[float, tuple[float, float]] = {}

    @cached_property
    def plan(self) -> Plan:
        return solve(read_native(self.document), failures=0)

    @cached_property
    def carried(self) -> float:
        return self._carried(self.plan.tables(), self.plan)

    def _carried(self, tables: Tables, plan: Plan) -> float:
        guess = 1.15 / plan.bound
        return self.simulator.carried(self.mesh, self.document, tables, guess, self.conditions)

    def kept(self) -> float:
        """Carried / promised, with nothing down."""
        return self.carried * self.plan.bound

    def kept_by_radios(self) -> float:
        """The same for a plan that counts no interference."""
        plan = solve(read_native(self.document | {"sharing": "half-duplex"}), failures=0)
        return self._carried(plan.tables(), self.plan) * plan.bound

    def kept_after_failure(self) -> float:
        """Carried / promised with a budget of one failure, after the worst."""
        plan, checker = solve(read_native(self.document), failures=1), Checker(self.document)
        after = {name: plan.fail(name).tables() for name in checker.links.keys() - plan.unprotected}
        ranked = sorted(after, key=lambda name: (-checker.check(after[name], [name]), name))
        return min(self._carried(after[name], plan) for name in ranked[:SUSPECTS]) * plan.bound

    def kept_with_advice(self, share: float) -> float:
        """Carried / promised once the advised links are built."""
        carried, bound = self._with_advice(share)
        return carried * bound

    def gain_of_advice(self, share: float) -> float:
        """Carried with the advised links, over carried without."""
        return self._with_advice(share)[0] / self.carried

    def _with_advice(self, share: float) -> tuple[float, float]:
        """What is carried, and the stated bound. Each link is a pair of radios on a free channel.

        The advice takes a link to carry its capacity both ways at once, which radios cannot. So it
        is told only this share of what they carry one way.
        """
        if share not in self._advised:
            network, capacity = read_native(self.document), share * self.capacity
            advice = advise(network, len(FREE_CHANNELS), capacity=capacity, failures=0)
            radios, links = [list(own) for own in self.mesh.radios], list(self.document["links"])
            for step, channel in zip(advice.steps, FREE_CHANNELS, strict=False):
                ends = {"source": step.link.source, "target": step.link.target}
                links.append({"id": step.link.id, "channel": channel, **ends})
                for end in ends.values():
                    radios[int(end)].append(channel)
            last = advice.after
            built = replace(self.mesh, radios=radios), {"links": links}, last.plan.tables()
            carried = self.simulator.carried(*built, 1.15 / last.bound, self.conditions)
            self._advised[share] = carried, last.bound
        return self._advised[share]

    def gain(self, split: bool) -> float:
        """Carried, over what hop-count shortest paths carry."""
        return self.carried / self._carried(self._fewest_hops(split), self.plan)

    def _fewest_hops(self, split: bool) -> Tables:
        """With `split`, evenly over all the equal next hops. Otherwise one is picked at random."""
        graph = nx.MultiGraph([(k["source"], k["target"], k["id"]) for k in self.document["links"]])
        hops, rng = dict(nx.shortest_path_length(graph)), random.Random(self.mesh.seed)
        tables: Tables = {node: {} for node in graph}
        for node, table in tables.items():
            for target in sorted(hops.keys() - {node}):
                edges = graph.edges(node, keys=True)
                best = [name for _, far, name in edges if hops[far][target] < hops[node][target]]
                best = best if split else [rng.choice(best)]
                table[target] = dict.fromkeys(best, 1 / len(best))
        return tables
