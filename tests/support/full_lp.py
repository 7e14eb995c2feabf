"""The reserved method's LP written out in full, as a second opinion on small networks."""

from collections import defaultdict

import highspy


def least_bound(checker, failures):
    """None if the LP has no solution. Knows nothing of backup links."""
    lp = highspy.Highs()
    lp.silent()
    peak = lp.addVariable(obj=1)

    def flow(target, supply, allowed):
        usable = [
            arc
            for arc, (head, _, _) in checker.arcs.items()
            if allowed(arc) and (head == target or head not in checker.closed)
        ]
        amounts = {arc: lp.addVariable() for arc in usable}
        for node in set(checker.nodes) - {target}:
            leaving = sum(v for arc, v in amounts.items() if arc[1] == node)
            entering = sum(v for arc, v in amounts.items() if checker.arcs[arc][0] == node)
            lp.addConstr(0 * peak + leaving - entering - supply.get(node, 0) == 0)
        return amounts

    base = []
    for target, able in checker.reach().items():
        sources = {s: r for s, r in checker.demand.get(target, {}).items() if s in able}
        base.append(flow(target, sources, lambda arc: True))
    sets = [down for _, down in checker.failure_sets(failures) if not checker.splits(down)]
    reserved, detour = {}, {}
    for arc, (head, _, _) in checker.arcs.items():
        if any(arc[0] in down for down in sets):
            reserved[arc] = lp.addVariable()
            detour[arc] = flow(head, {arc[1]: reserved[arc]}, lambda a, arc=arc: a[0] != arc[0])
    for down in [set(), *sets]:
        flows = base + [amounts for arc, amounts in detour.items() if arc[0] in down]
        used = defaultdict(lambda: 0 * peak)
        for arc, (_, capacity, meters) in checker.arcs.items():
            load = 0 * peak + sum(amounts[arc] for amounts in flows if arc in amounts)
            if arc[0] in down:
                lp.addConstr(load - reserved[arc] <= 0)
                continue
            for meter in meters:
                used[meter] = used[meter] + load * (1 / capacity)
        for utilisation in used.values():
            lp.addConstr(utilisation - peak <= 0)
    lp.run()
    solved = lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return lp.val(peak) if solved else None
