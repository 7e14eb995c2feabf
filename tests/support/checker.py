"""Pushes demand through forwarding tables, as the routers would.

This is the tests' referee, so it imports nothing from `controller`: it works on a version 1
document with numbers for rates, and on tables by name.
"""

from collections import defaultdict
from itertools import combinations

TOLERANCE = 1e-6
ENDS = "source", "target"


def channel_rows(links):
    """For each radio link, the links on its channel that have an end within two hops of it."""
    tags = {
        name: {(link[e], link[f"{e}_radio"]) for e in ENDS if link.get(f"{e}_radio")}
        | ({str(link["channel"])} if link.get("channel") else set())
        for name, link in links.items()
    }
    ends = {name: {links[name][e] for e in ENDS} for name in links if tags[name]}
    channels = []
    for name in ends:
        joined = [channel for channel in channels if channel & tags[name]]
        channels = [c for c in channels if c not in joined] + [tags[name].union(*joined)]
    rows = {}
    for name, near in ends.items():
        (channel,) = (channel for channel in channels if channel & tags[name])
        for _ in range(2):
            near = near.union(*(pair for pair in ends.values() if pair & near))
        rows[name] = [
            other for other, pair in ends.items() if pair & near and tags[other] & channel
        ]
    return rows


class Checker:
    def __init__(self, document):
        self.links = {
            link.get("id") or f"{link['source']}-{link['target']}": link
            for link in document["links"]
        }
        listed = {node["id"]: node for node in document.get("nodes", [])}
        ends = (link[end] for link in self.links.values() for end in ("source", "target"))
        self.nodes = list(dict.fromkeys([*listed, *ends]))
        self.closed = {name for name, node in listed.items() if not node.get("transit", True)}
        self.risks = {risk["id"]: set(risk["links"]) for risk in document.get("risks", [])}
        self.arcs = {}
        sharing = document.get("sharing", "transmit")
        self.heard_at = channel_rows(self.links) if sharing == "channel" else {}
        for name, link in self.links.items():
            self._add_arc(name, link, "source", "target", link["capacity"], sharing)
            if not link.get("directed"):
                capacity = link.get("reverse_capacity") or link["capacity"]
                self._add_arc(name, link, "target", "source", capacity, sharing)
        self.demand = self._demand(document, listed)
        self._whole = None

    def _add_arc(self, name, link, near, far, capacity, sharing):
        sides = {"transmit": [near], "half-duplex": [near, far]}.get(sharing, [])
        radios = [("radio", link[s], link[f"{s}_radio"]) for s in sides if link.get(f"{s}_radio")]
        channels = [("channel", centre, None) for centre in self.heard_at.get(name, [])]
        meters = radios or channels or [("link", name, link[near])]
        self.arcs[name, link[near]] = (link[far], capacity, meters)

    def _demand(self, document, listed):
        demand = defaultdict(lambda: defaultdict(float))
        if "demands" in document:
            for entry in document["demands"]:
                demand[entry["target"]][entry["source"]] += entry["rate"]
            return demand
        model = document.get("demand_model", {})
        if model.get("kind") == "gateway":
            for node in set(self.nodes) - {"internet"}:
                rate = model.get("scale", 0.1) * (1 + listed.get(node, {}).get("clients", 0))
                demand[node]["internet"], demand["internet"][node] = rate, rate / 4
            return demand
        leaving = defaultdict(float)
        for (_, tail), (_, capacity, _) in self.arcs.items():
            leaving[tail] += capacity
        rank = dict.fromkeys(self.nodes, 1 / len(self.nodes))
        for _ in range(200):
            dangling = sum(rank[node] for node in self.nodes if not leaving[node])
            after = dict.fromkeys(self.nodes, (0.15 + 0.85 * dangling) / len(self.nodes))
            for (_, tail), (head, capacity, _) in self.arcs.items():
                after[head] += 0.85 * rank[tail] * capacity / leaving[tail]
            rank = after
        for target in self.nodes:
            for source in self.nodes:
                if source != target:
                    demand[target][source] = (
                        model.get("scale", 0.01) * leaving[source] * rank[target]
                    )
        return demand

    def reach(self, down=()):
        """For each destination, the other nodes with a path to it."""
        senders = defaultdict(list)
        for (name, tail), (head, _, _) in self.arcs.items():
            if name not in down:
                senders[head].append(tail)
        result = {}
        for destination in self.nodes:
            seen, stack = {destination}, [destination]
            while stack:
                for node in senders[stack.pop()]:
                    if node not in seen:
                        seen.add(node)
                        if node not in self.closed:
                            stack.append(node)
            result[destination] = seen - {destination}
        return result

    def ends(self, names):
        return {self.links[name][end] for name in names for end in ("source", "target")}

    def splits(self, down):
        self._whole = self._whole or self.reach()
        return self.reach(set(down)) != self._whole

    def links_of(self, node):
        return {name for name in self.links if node in self.ends([name])}

    def cuts_others_off(self, node):
        self._whole, left = self._whole or self.reach(), self.reach(self.links_of(node))
        return any(self._whole[n] - {node} != left[n] for n in self.nodes if n != node)

    def failure_sets(self, most):
        """Each set of 1 to `most` failures, as (their names, their links)."""
        failures = {name: {name} for name in self.links} | self.risks
        for count in range(1, most + 1):
            for names in combinations(failures, count):
                yield names, set().union(*(failures[name] for name in names))

    def loads(self, tables, down=()):
        """Mbit/s by (link, sending node). Fails on a loop, a dead link or a missing route."""
        down = set(down)
        loads = defaultdict(float)
        for destination, able in self.reach(down).items():
            routes = {n: t[destination] for n, t in tables.items() if destination in t}
            assert routes.keys() == able, f"routes to {destination}: {routes.keys() ^ able}"
            feeding = defaultdict(int)
            for node, route in routes.items():
                assert abs(sum(route.values()) - 1) < 1e-9, f"{node} to {destination}: {route}"
                for name, weight in route.items():
                    assert weight > 0, f"{node} to {destination}: {route}"
                    assert name not in down, f"{node} uses the dead link {name}"
                    head = self.arcs[name, node][0]
                    assert head == destination or head in routes, f"{head} drops for {destination}"
                    assert head == destination or head not in self.closed, f"transit at {head}"
                    feeding[head] += 1
            held = defaultdict(float, self.demand.get(destination, {}))
            ready = [node for node in routes if not feeding[node]]
            for node in ready:
                for name, weight in routes[node].items():
                    head = self.arcs[name, node][0]
                    loads[name, node] += held[node] * weight
                    held[head] += held[node] * weight
                    feeding[head] -= 1
                    if not feeding[head] and head != destination:
                        ready.append(head)
            assert len(ready) == len(routes), f"a loop on the way to {destination}"
        return loads

    def utilisation(self, tables, down=()):
        """By ("channel", link, None), ("radio", node, name) or ("link", id, sending node)."""
        result = defaultdict(float)
        for arc, load in self.loads(tables, down).items():
            _, capacity, meters = self.arcs[arc]
            for meter in meters:
                result[meter] += load / capacity
        return result

    def airtime(self, tables):
        return sum(load / self.arcs[arc][1] for arc, load in self.loads(tables).items())

    def loss(self, tables, down=()):
        """The sum of load × loss, over the directions that lose more than 2%."""
        return sum(load * self.arc_loss(*arc) for arc, load in self.loads(tables, down).items())

    def arc_loss(self, name, sender):
        link = self.links[name]
        loss = link.get("loss", 0)
        if sender != link["source"] and link.get("reverse_loss") is not None:
            loss = link["reverse_loss"]
        return loss if loss > 0.02 else 0

    def check(self, tables, down=(), bound=None):
        """Returns the peak utilisation, which must not pass the bound if there is one."""
        peak = max(self.utilisation(tables, down).values(), default=0.0)
        assert bound is None or peak <= bound * (1 + TOLERANCE), f"{peak} > {bound}, {down} down"
        return peak

    def check_plan(self, plan, most=None):
        """Checks every set of failures. Returns the worst peak among those that split nothing."""
        worst = self.check(plan.tables(), (), plan.bound)
        for names, down in self.failure_sets(plan.failures if most is None else most):
            after = plan.fail(*names)
            peak = self.check(after.tables(), down, after.bound)
            if len(names) <= plan.failures and not self.splits(down):
                assert after.bound == plan.bound, f"no bound after {names}"
                worst = max(worst, peak)
        return worst
