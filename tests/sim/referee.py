"""The four invariants. The first three are checked whenever a route, a link or the status changes.

Safety    No loop outlives a second.
No harm   No stream is broken for more than a second while the routing daemon would deliver it,
          or after a change of wr3's routes alone has broken it.
Truth     A bound is stated only while the nodes follow the tables that it is for, and no node
          follows a plan for longer than its `hold` allows. While the status says that wr3 is
          paused, no node steers what the routing daemon would deliver.
Recovery  Once faults stop, all that can be delivered is, and the plan comes back into force.

The referee looks at the kernels, the medium and the broker. It shares no code with the routing.
"""

import json

import networkx as nx

INVARIANTS = {"safety": 1.0, "no harm": 1.0, "truth": 5.0}
"""Each may be breached for so many seconds. A controller cannot know that a node is off its table
until `stage_wait` has passed."""
LOOK = 0.25


class BrokenError(AssertionError):
    def __init__(self, invariant, text, now):
        super().__init__(f"{invariant}: at {now:.3f} s, {text}")
        self.invariant, self.at = invariant, now


class Referee:
    def __init__(self, mesh):
        self._mesh, self._looked_at = mesh, mesh.now
        self.limits = dict(INVARIANTS)
        self._spent, self._running = {}, set()
        """`_spent` has the seconds of each breach that has not ended. Some are running."""
        self.longest = dict.fromkeys(self.limits, 0.0)
        self.broken, self.outages = set(), []
        """These are the streams that are broken now, and each time at which that has changed."""
        self._found, self._led_at = ({}, set()), mesh.now
        self._spoilt = set()
        """These streams were delivered until a route changed, and no link has changed since."""
        self._tick()

    def _tick(self):
        self._judge(*self._found)
        self._mesh.at(self._mesh.now + LOOK, self._tick)

    def look(self, links_changed):
        mesh, breaches, paused, broken = self._mesh, {}, set(), set()
        for target in (node for node in mesh.nodes.values() if node.is_on):
            fates, alone = mesh.fates(target.ip), None
            if looping := [name for name, fate in fates.items() if "loop" in fate]:
                breaches["safety", target.name] = f"packets from {looping[0]} to {target.name} loop"
            for name in (name for name, fate in fates.items() if fate != {"delivered"}):
                alone, key = alone or mesh.fates(target.ip, False), ("no harm", name, target.name)
                broken.add(key[1:])
                breaches[key] = (
                    f"{name} cannot reach {target.name}, though the routing daemon could"
                )
                paused |= set() if alone[name] == {"delivered"} else {key}
        # A node with no agent at work leaves its traffic to the routing daemon, however slow.
        is_excused = links_changed or any(node.is_out for node in mesh.nodes.values())
        # So does a mesh that the operator has paused.
        is_excused |= bool(mesh.statuses and mesh.status.get("paused"))
        self._spoilt = set() if is_excused else broken & (self._spoilt | broken - self.broken)
        for a, b in sorted(self._spoilt):
            if ("no harm", a, b) in paused:
                paused.remove(("no harm", a, b))
                breaches["no harm", a, b] = f"{a} cannot reach {b}, since a working route has gone"
        if broken != self.broken:
            self.broken = broken
            self.outages.append((mesh.now, broken))
        self._found = breaches, paused
        self._judge(breaches, paused)

    def _judge(self, breaches, paused):
        now = self._mesh.now
        breaches = breaches | self._lies()
        for key in sorted(self._running):
            spent = self._spent[key] = self._spent[key] + now - self._looked_at
            self.longest[key[0]] = max(self.longest[key[0]], spent)
            if spent > self.limits[key[0]]:
                raise BrokenError(key[0], f"for {spent:.3g} s {self.breaches[key]}", now)
        self._spent = {key: self._spent.get(key, 0.0) for key in breaches}
        self._running, self.breaches, self._looked_at = breaches.keys() - paused, breaches, now

    def _is_led(self):
        """Whether a controller is in charge and able to speak. A dead one can take nothing back."""
        mesh = self._mesh
        awake = (k for k in mesh.hosts if k.client and k.client.is_connected)
        is_led = any(k.frozen_until <= mesh.now and k.view.role == "leader" for k in awake)
        return is_led and mesh.broker.frozen_until <= mesh.now

    def _lies(self):
        mesh, lies = self._mesh, {}
        if self._is_led():
            self._led_at = mesh.now
            status = json.loads(mesh.broker.retained.get("wr3/status", "{}"))
            for name in self._astray(status) if status.get("bound") is not None else ():
                lies["truth", name] = f"a bound is stated while {name} is off its table"
            for name in self._steering() if status.get("paused") else ():
                lies["truth", name] = f"wr3 is said to be paused while {name} steers"
        for name, node in mesh.nodes.items():
            # It takes two keepalives to notice that the other end of a session is dead.
            limit = self._led_at + node.config.hold + 2 * node.config.keepalive
            is_late = mesh.now > limit and node.agent and node.frozen_until < limit
            if is_late and node.shown["epoch"] is not None:
                lies["truth", name] = f"{name} follows a plan whose controller is long gone"
        return lies

    def _steering(self):
        """Only an agent that is at work can obey an order, or pass it on."""
        mesh = self._mesh
        out = [name for name, node in mesh.nodes.items() if node.is_out]
        steering = [name for name in self._reachable(out) if mesh[name].kernel.of_wr3()]
        fates = (mesh.fates(node.ip, False) for node in mesh.nodes.values() if node.is_on)
        is_served = steering and all(k == {"delivered"} for each in fates for k in each.values())
        return steering if is_served else []

    def _reachable(self, without=()):
        graph = nx.Graph([(a, b) for a, _, b in self._mesh.medium.links()])
        graph.remove_nodes_from(without)
        graph.add_node(home := self._mesh.home.name)
        return sorted(nx.node_connected_component(graph, home))

    def _astray(self, status):
        """The nodes that the controller could reach, and whose kernels differ from their tables."""
        mesh = self._mesh
        known = {mesh.home.name, *mesh.tables.get(mesh.home.name, ())} - {*status["unsteered"]}
        for name in self._reachable():
            payload, node = mesh.broker.retained.get(f"wr3/weights/{name}"), mesh[name]
            if payload and name in known and not self._follows(node, payload):
                # The bound covers the stored entries too.
                shown = node.shown if node.agent else {}
                is_covered = (
                    shown.get("steering") == "stored entries" and status["failures_remaining"]
                )
                if not (is_covered and shown["epoch"] == status["mesh"]):
                    yield name

    def _follows(self, node, payload):
        if payload not in node.kernel.cache:
            node.kernel.cache[payload] = self._has_routes_of(node, payload)
        return node.kernel.cache[payload]

    def _has_routes_of(self, node, payload):
        table, nodes = json.loads(payload), self._mesh.nodes
        for target, shares in table["routes"].items():
            if target in nodes:
                hops = node.kernel.route(nodes[target].ip)
                total = sum(weight for *_, weight in hops)
                found = {gateway: weight / total for _, gateway, weight in hops}
                wanted = {
                    nodes[table["next_hops"][k]].address: share for k, share in shares.items()
                }
                if any(abs(found.get(k, 0) - wanted.get(k, 0)) > 0.01 for k in found | wanted):
                    return False
        return True

    def not_recovered(self):
        """What is still wrong, if anything."""
        mesh, reachable = self._mesh, self._reachable()
        graph = nx.Graph([(a, b) for a, _, b in mesh.medium.links()])
        for a, b in sorted(self.broken):
            if a in graph and b in graph and nx.has_path(graph, a, b):
                return f"{a} cannot reach {b}"
        status = json.loads(mesh.broker.retained.get("wr3/status", "{}"))
        if len(reachable) < 2:
            return None
        if not (status.get("optimal") and status["bound"] is not None and self._is_led()):
            return "no plan is in force"
        for name in reachable:
            table = mesh.broker.retained.get(f"wr3/weights/{name}")
            if name in status["unsteered"] or not (table and self._follows(mesh[name], table)):
                return f"{name} does not follow the plan"
        return None

    def demand_recovery(self, patience):
        mesh, end, well_since = self._mesh, self._mesh.now + patience, None
        while well_since is None or mesh.now < well_since + 3:
            mesh.wait(0.5)
            wrong = self.not_recovered()
            well_since = None if wrong else well_since or mesh.now
            if wrong and mesh.now > end:
                raise BrokenError(
                    "recovery", f"{patience} s after the last fault, {wrong}", mesh.now
                )
