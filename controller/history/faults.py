"""What is at fault in one scene, in words, and how the nodes without service hang together."""

from collections.abc import Collection, Iterator
from functools import cached_property

from controller.control.lsdb.absences import CUT_OFF
from controller.control.lsdb.damping import HELD_DOWN
from controller.history.outage import Subject
from controller.history.scene import Map, Scene, without_service
from controller.network.terms import INTERNET

MESH: Subject = "mesh", "mesh"
ALL_LINKS_DOWN = "all links that lead to it are down"
DEAD_UPLINK = "the uplink is dead"


class Faults:
    def __init__(self, scene: Scene, mesh: Map) -> None:
        self.scene, self.map, status = scene, mesh, scene.status
        self.lost = without_service(status, mesh.nodes).union(scene.missing)
        self.drained = set(status.drained)
        self.causes: dict[Subject, str] = {}
        for link, reason in scene.reasons.items():
            self.causes["link", link] = self._in_names(reason, mesh.ends(link))
        for node, uplink in status.uplinks.items():
            if uplink.state == "dead":
                self.causes["link", mesh.uplink_of(node)] = DEAD_UPLINK
        for node, absence in scene.missing.items():
            self.causes["node", node] = absence.cause
        for key in status.drained:
            self.causes["drain", key] = "it was drained"
        if status.paused:
            self.causes["pause", "mesh"] = "wr3 was paused"

    def _in_names(self, reason: str, ends: tuple[str, ...]) -> str:
        for end in ends:
            if reason.startswith(f"{end} ") and not reason.startswith(("it ", "reported down")):
                return self.map.names.node(end) + reason.removeprefix(end)
            if reason.endswith(f" by {end}"):
                return reason.removesuffix(end) + self.map.names.node(end)
        return reason

    @cached_property
    def _unusable(self) -> set[str]:
        status = self.scene.status
        return {*status.down, *status.forgotten, *status.drained}

    def persists(self, subject: Subject, has_victims: bool) -> bool:
        """Some faults that have begun last for longer than the controller gives a reason."""
        kind, key = subject
        if subject in self.causes:
            return True
        if kind == "link":
            return key in self._unusable or (key not in self.map.links and has_victims)
        if kind == "node":
            return self.is_isolated(key) and (key in self.map.nodes)
        return subject == MESH and self.is_blackout

    def is_isolated(self, node: str) -> bool:
        """Nobody can report on the links behind a dead relay, so those may seem to be up."""
        links = {k: far for k, far in self.map.around.get(node, {}).items() if far != INTERNET}
        up = [
            far
            for k, far in links.items()
            if k not in self.scene.reasons and k not in self._unusable
        ]
        if node not in self.lost:
            return bool(links) and not up
        return not up or (self.lost.issuperset(up) and len(links) - len(up) > 1)

    def is_planned(self, subject: Subject) -> bool:
        kind, key = subject
        touched = (key, *self.map.ends(key)) if kind == "link" else (key,)
        return kind == "pause" or not self.drained.isdisjoint(touched)

    def is_held_down(self, link: str) -> bool:
        return self.scene.reasons.get(link) == HELD_DOWN

    def is_cut_off(self, node: str) -> bool:
        return self.causes.get(("node", node), "").startswith(CUT_OFF)

    def is_gateway(self, node: str) -> bool:
        absence = self.scene.missing.get(node)
        return self.map.is_gateway(node) or bool(absence and absence.is_gateway)

    @cached_property
    def is_blackout(self) -> bool:
        """No node has service but the gateways themselves, or without any, but one node."""
        if len(self.lost) < 2:
            return False
        served = self.map.around.keys() - self.lost - {INTERNET}
        if any(map(self.is_gateway, self.lost)) or any(map(self.is_gateway, served)):
            return all(map(self.is_gateway, served))
        return len(served) <= 1

    def ways_in(self, node: str) -> list[str]:
        """These links join the node to others that have service."""
        return [key for key, far in self.map.around.get(node, {}).items() if far not in self.lost]

    def parts(self, nodes: Collection[str]) -> Iterator[set[str]]:
        """These parts have the nodes. In each, links join nodes without service, or once did."""
        joined = {node: set(self.map.around.get(node, {}).values()) for node in self.lost}
        for node, absence in self.scene.missing.items():
            for far in self.lost.intersection(absence.neighbours):
                joined[node].add(far)
                joined[far].add(node)
        waiting = set(self.lost)
        for first in sorted(nodes):
            if first in waiting:
                waiting.remove(first)
                part = [first]
                for node in part:
                    part += (found := joined[node] & waiting)
                    waiting -= found
                yield set(part)
