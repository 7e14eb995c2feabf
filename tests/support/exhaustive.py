"""Advice the slow way: every candidate gets an LP in turn. It imports no wr3."""

from collections import defaultdict

import highspy
import numpy as np
from scipy.sparse import block_diag, bmat, csc_array, csr_array, hstack

from tests.support.checker import Checker


def with_listed_demand(document):
    demand = Checker(document).demand
    listed = [
        {"source": source, "target": target, "rate": rate}
        for target, rates in demand.items()
        for source, rate in rates.items()
    ]
    return {k: v for k, v in document.items() if k != "demand_model"} | {"demands": listed}


def neighbours(document):
    pairs = {tuple(sorted((link["source"], link["target"]))) for link in document["links"]}
    return sorted(pair for pair in pairs if "internet" not in pair)


class Trials:
    """The least peak with any one of the `unbuilt` links, which must connect nobody new.

    There is one flow for each destination, and each solve goes on from the last one's basis.
    With `merged`, all downloads are one flow, which makes the LP of a mesh with gateways tiny.
    """

    def __init__(self, checker, unbuilt, merged):
        arcs, index = list(checker.arcs), {node: i for i, node in enumerate(checker.nodes)}
        reach, flows = checker.reach(unbuilt), defaultdict(lambda: np.zeros(len(index)))
        for target, rates in checker.demand.items():
            for source in rates.keys() & reach[target]:
                key = (source, "from") if merged and source == "internet" else (target, "to")
                flows[key][[index[source], index[target]]] += rates[source], -rates[source]
        flows = flows or {(None, "to"): np.zeros(len(index))}
        meters = {m: None for _, _, used in checker.arcs.values() for m in used}
        meters = {meter: i for i, meter in enumerate(meters)}
        balance, usage = np.zeros((len(index), len(arcs))), np.zeros((len(meters), len(arcs)))
        for i, ((_, tail), (head, capacity, used)) in enumerate(checker.arcs.items()):
            balance[index[tail], i], balance[index[head], i] = 1, -1
            usage[[meters[meter] for meter in used], i] = 1 / capacity
        blocks = [
            [block_diag([csr_array(balance)] * len(flows)), None],
            [hstack([csr_array(usage)] * len(flows)), -np.ones((len(meters), 1))],
        ]
        matrix, supply = csc_array(bmat(blocks)), np.concatenate(list(flows.values()))
        self.columns, upper = defaultdict(list), []
        for root, way in flows:
            for (name, tail), (head, _, _) in checker.arcs.items():
                end = tail if way == "from" else head
                is_open = end == root or end not in checker.closed
                self.columns[name] += [len(upper)] * is_open
                upper.append(np.inf if is_open and name not in unbuilt else 0)
        self.lp = highspy.Highs()
        self.lp.silent()
        sides = (np.append(supply, np.full(len(meters), side)) for side in (-np.inf, 0))
        nothing, zeros = np.zeros(0, dtype=np.int32), np.zeros(len(upper) + 1)
        self.lp.addRows(matrix.shape[0], *sides, 0, nothing, nothing, nothing)
        cost, entries = np.append(zeros[1:], 1), (matrix.indptr, matrix.indices, matrix.data)
        self.lp.addCols(len(zeros), cost, zeros, np.append(upper, np.inf), matrix.nnz, *entries)

    def peak(self, built=None):
        columns = np.array(self.columns[built], dtype=np.int32)
        zeros = np.zeros(len(columns))
        self.lp.changeColsBounds(len(columns), columns, zeros, zeros + np.inf)
        self.lp.run()
        assert self.lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
        peak = self.lp.getObjectiveValue()
        self.lp.changeColsBounds(len(columns), columns, zeros, zeros)
        return peak


def greedy_peaks(document, pairs, steps, capacity, merged=True, tick=lambda: None):
    """The least peak with nothing down, at the start and after each best link between a pair."""
    document, peaks = with_listed_demand(document), []
    for step in range(steps):
        new = [
            {"id": f"new {step} {i}", "source": a, "target": b, "capacity": capacity}
            for i, (a, b) in enumerate(pairs)
        ]
        checker = Checker(document | {"links": document["links"] + new})
        lp = Trials(checker, {link["id"] for link in new}, merged)
        peaks = peaks or [lp.peak()]
        found = []
        for i, link in enumerate(new):
            tick()
            found.append((round(lp.peak(link["id"]), 9), i))
        peak, best = min(found)
        peaks.append(peak)
        document = document | {"links": [*document["links"], new[best]]}
    return peaks
