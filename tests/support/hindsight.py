"""The best routing for one situation, as one LP over flows per destination. It imports no wr3."""

import highspy
import numpy as np
from scipy.sparse import block_diag, bmat, csc_array, csr_array, hstack


class Hindsight:
    """Knows nothing of backup links. One model serves all failures, each from the last basis."""

    def __init__(self, checker):
        self.checker, self.arcs = checker, list(checker.arcs)
        self.targets = [t for t in checker.nodes if any(checker.demand.get(t, {}).values())]
        index = {node: i for i, node in enumerate(checker.nodes)}
        meters = {m: None for _, _, used in checker.arcs.values() for m in used}
        meters = {meter: i for i, meter in enumerate(meters)}
        balance = np.zeros((len(index), len(self.arcs)))
        usage = np.zeros((len(meters), len(self.arcs)))
        for i, ((_, tail), (head, capacity, used)) in enumerate(checker.arcs.items()):
            balance[index[tail], i], balance[index[head], i] = 1, -1
            usage[[meters[meter] for meter in used], i] = 1 / capacity
        copies = max(len(self.targets), 1)
        matrix = csc_array(
            bmat(
                [
                    [block_diag([csr_array(balance)] * copies), None],
                    [hstack([csr_array(usage)] * copies), -np.ones((len(meters), 1))],
                ]
            )
        )
        self.size, self.balances = matrix.shape[1], copies * len(index)
        self.lp = highspy.Highs()
        self.lp.silent()
        lower = np.append(np.zeros(self.balances), np.full(len(meters), -np.inf))
        nothing = np.zeros(0, dtype=np.int32)
        self.lp.addRows(len(lower), lower, np.zeros(len(lower)), 0, nothing, nothing, nothing)
        zeros = np.zeros(self.size)
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        self.lp.addCols(self.size, zeros, zeros, zeros + np.inf, *entries)

    def peak(self, down=()):
        """The least peak utilisation. Demand that has lost its path is left out."""
        return self._minimise(down, np.append(np.zeros(self.size - 1), 1), np.inf)

    def loss(self, ceiling, down=()):
        """The least sum of load × loss at a peak of at most `ceiling`."""
        losses = [self.checker.arc_loss(*arc) for arc in self.arcs]
        return self._minimise(down, np.append(np.tile(losses, len(self.targets)), 0), ceiling)

    def sparing_peak(self, down=()):
        """The least peak of those routings that lose least within a peak of 0.8, or the least."""
        least = self.peak(down)
        if least >= 0.8 or not self.targets:
            return least
        lost = self.loss(0.8, down)
        losses = np.tile([self.checker.arc_loss(*arc) for arc in self.arcs], len(self.targets))
        columns = np.arange(len(losses), dtype=np.int32)
        self.lp.addRow(-np.inf, lost * (1 + 1e-9), len(losses), columns, losses.astype(float))
        peak = self.peak(down)
        self.lp.deleteRows(1, np.array([self.lp.getNumRow() - 1], dtype=np.int32))
        return peak

    def _minimise(self, down, cost, ceiling):
        if not self.targets:
            return 0.0
        checker, reach = self.checker, self.checker.reach(set(down))
        supply, usable = [], []
        for target in self.targets:
            sent = {s: rate for s, rate in checker.demand[target].items() if s in reach[target]}
            sent[target] = -sum(sent.values())
            supply += [sent.get(node, 0.0) for node in checker.nodes]
            usable += [
                name not in down and (head == target or head not in checker.closed)
                for (name, _), (head, _, _) in checker.arcs.items()
            ]
        columns = np.arange(self.size, dtype=np.int32)
        upper = np.append(np.where(usable, np.inf, 0), ceiling)
        self.lp.changeColsBounds(self.size, columns, np.zeros(self.size), upper)
        self.lp.changeColsCost(self.size, columns, cost)
        rows, supply = np.arange(self.balances, dtype=np.int32), np.array(supply, dtype=float)
        self.lp.changeRowsBounds(self.balances, rows, supply, supply)
        self.lp.run()
        assert self.lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.lp.getObjectiveValue()
