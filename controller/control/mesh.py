"""The mesh as the reports have it: the network to plan for, and the links that are down."""

from collections.abc import Iterable
from contextlib import suppress
from math import inf
from typing import Any

import structlog

from controller.control.damping import Life
from controller.control.evidence import Claim, Evidence, Listing, is_out_of_order
from controller.control.inventory import Inventory
from controller.control.merging import merged_with_file
from controller.control.outline import Outline
from controller.control.policy import Policy
from controller.errors import InputError, suggestion
from controller.formats.rates import is_plausible
from controller.network.model import DemandModel, Network, Node, check_size
from controller.protocol.reports import (
    DemandReport,
    LinkReport,
    NeighborReport,
    NodeReport,
    Report,
    Snapshot,
)

log = structlog.get_logger()

MAX_STRANGERS = 2000
"""How many reports about links and nodes that are not known yet are kept, in case they appear."""
ANONYMOUS = " "
RESTORED = ""
"""A reporter's name for a `down` whose real reporter was lost in a crash."""


class RefusedError(InputError):
    """A well-formed report that is not acted on."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Mesh:
    def __init__(
        self,
        policy: Policy,
        inventory: Inventory | None = None,
        evidence: Evidence | None = None,
        lives: dict[str, Life] | None = None,
    ) -> None:
        self.policy = policy
        self.inventory, self.evidence = inventory or Inventory(), evidence or Evidence()
        self.lives = lives or {}
        self.down = {name for name, life in self.lives.items() if life.counts and not life.up}
        self.forgotten = {name for name, life in self.lives.items() if life.forgotten}
        self.revision = 0
        """Rises with every change that is worth saving."""
        self.outline = Outline(self._build)
        self._timers = dict.fromkeys(self.lives, 0.0)
        self._early: dict[tuple[str, str], LinkReport] = {}
        """Reports about links that are not known yet, by link and reporter."""
        self._listening, self._has_past = False, bool(lives)

    @property
    def network(self) -> Network | None:
        return self.outline.network

    def _build(self) -> Network | None:
        counted = (name for name, life in self.lives.items() if life.counts)
        return self.inventory.network(counted, self.policy.sharing)

    def resume(self, planned: Network | None, now: float) -> None:
        """After a restart: go on with the network that was planned for, if it is near enough."""
        self.outline.take(planned)
        self._review((), now)
        self.outline.compare(self.policy)

    def is_up(self, link: str) -> bool:
        return link in self.lives and self.lives[link].up

    def set_file(self, network: Network | None, now: float) -> None:
        inventory = self.inventory
        if network == inventory.file:
            inventory.file = network
            return
        before = inventory.listed_links()
        if network:
            inventory.declare(network, inventory.file)
            if not inventory.file or network.demand != inventory.file.demand:
                # The later word on demand wins, unless the file has none.
                unsaid = isinstance(network.demand, DemandModel) and network.demand.assumed
                inventory.demands = inventory.demands if unsaid else None
        inventory.file = network
        self.revision += 1
        for name in before - inventory.listed_links():
            self._remove(name)
        self.outline.outdated = True
        if inventory.snapshot:
            # It is still the latest word on what is up, and how fast.
            self._snapshot(inventory.snapshot, now, retained=True)
        self._review((), now)

    def set_policy(self, policy: Policy, now: float) -> None:
        self.outline.outdated |= policy.sharing != self.policy.sharing
        self.policy = policy
        self._review(list(self.lives), now)

    def connected(self, now: float) -> None:
        self._listening = True
        self.evidence.connected(now)

    def disconnected(self, now: float, lost: bool = True) -> None:
        """`lost` unless the controller itself hung up."""
        self._listening, self._has_past = False, True
        self.evidence.suspects.clear()
        for node in self.evidence.void_wills(now) if lost else ():
            for name in self.inventory.at_node.get(node, ()):
                self.lives[name].pardon()
            self._review(self.inventory.at_node.get(node, ()), now)

    def recall_down(self, links: Iterable[str], now: float) -> None:
        """These were down when a controller last spoke. Any word that one is up overrules that."""
        for name in links:
            if name not in self.down:
                self.evidence.claim(name, RESTORED, Claim(False, now, None))
                self._review([name], now)

    def receive(self, report: Report, now: float, cutoff: float = -inf) -> None:
        """A report stamped before `cutoff` is stale."""
        known = len(self.lives)
        match report:
            case LinkReport():
                self._link_state(report, now, cutoff)
            case NodeReport():
                self._node_status(report, now, cutoff > -inf)
            case NeighborReport():
                self._neighbors(report, now, cutoff)
            case Snapshot():
                # However old, a snapshot is better than none.
                self._check_time(
                    report.time if self.inventory.snapshot else None, None, now, cutoff
                )
                self._snapshot(report.network, now, cutoff > -inf)
            case DemandReport():
                self._demands(report)
        if len(self.lives) > known:
            self._catch_up(now)

    def _catch_up(self, now: float) -> None:
        for key, report in list(self._early.items()):
            if self._links_meant(report.link):
                del self._early[key]
                with suppress(RefusedError):
                    self._link_state(report, now, -inf)

    def _check_time(
        self, stamp: float | None, last: Claim | Listing | None, now: float, cutoff: float
    ) -> None:
        if stamp is not None and stamp < cutoff:
            raise RefusedError("stale", "is a retained report that has expired")
        if is_out_of_order(stamp, last, now, self.policy.expiry):
            raise RefusedError("out_of_order", "is older than the same reporter's last report")

    def _link_state(self, report: LinkReport, now: float, cutoff: float) -> None:
        state, reporter = report.state, report.end or report.state.reporter or ANONYMOUS
        names = self._links_meant(report.link)
        if not names:
            self._check_time(state.time, None, now, cutoff)
            self._early.pop((report.link, reporter), None)
            self._early[report.link, reporter] = report
            _evict_strangers(self._early, ())
            raise RefusedError("unknown_link", f"there is no link {report.link!r}")
        if report.end and not set(names) <= self.inventory.at_node.get(report.end, {}).keys():
            raise RefusedError("not_its_link", f"{report.end!r} has no link {report.link!r}")
        for name in names:
            last = self.evidence.claims.get(name, {}).get(reporter)
            self._check_time(state.time, last, now, cutoff)
        take = self.evidence.retained_claim if cutoff > -inf else self.evidence.claim
        for name in names:
            self._absolve(name)
            self.revision += take(name, reporter, Claim(state.up, now, state.time))
        if state.capacity is not None or state.reverse_capacity is not None:
            self._warn_of_rates(report.link, [state.capacity, state.reverse_capacity])
            if all(risk.id != report.link for risk in self.inventory.risks()):
                turned = names != [report.link]
                self.inventory.report_rates(names[0], state, turned, self.policy.rates)
        self._review(names, now)

    def _links_meant(self, name: str) -> list[str]:
        """A link's id, a risk's id, or the default id with its ends the other way round."""
        if name in self.lives:
            return [name]
        for risk in self.inventory.risks():
            if risk.id == name and (links := [k for k in risk.links if k in self.lives]):
                return links
        for i, letter in enumerate(name):
            turned = f"{name[i + 1 :]}-{name[:i]}" if letter == "-" else ""
            if turned in self.lives and not self.inventory.links[turned].directed:
                return [turned]
        return []

    def _absolve(self, link: str) -> None:
        self.evidence.claims.get(link, {}).pop(RESTORED, None)

    def _node_status(self, report: NodeReport, now: float, retained: bool = False) -> None:
        links = self.inventory.at_node.get(report.node, {})
        doubtful = retained and self._has_past and bool(links)
        self.revision += self.evidence.take_status(report.node, report.online, now, doubtful)
        for name in links if report.online else ():
            self._absolve(name)
        if report.node not in self.inventory.nodes:
            _evict_strangers(self.evidence.offline, self.inventory.nodes)
            if not report.online:
                raise RefusedError("unknown_node", f"there is no node {report.node!r}")
        self._review(links, now)

    def _neighbors(self, report: NeighborReport, now: float, cutoff: float) -> None:
        node, said, inventory = report.node, report.neighborhood, self.inventory
        self._check_time(said.time, self.evidence.listings.get(node), now, cutoff)
        newcomers = {node, *(entry.node for entry in said.neighbors)} - inventory.nodes.keys()
        new_links = sum(not inventory.between(node, entry.node) for entry in said.neighbors)
        _check_room(len(inventory.nodes) + len(newcomers) + 1, len(inventory.links) + new_links)
        self._warn_of_rates(node, [entry.capacity for entry in said.neighbors])

        before = inventory.nodes.get(node, Node(node))
        listed = inventory.report_neighborhood(
            node, said, self.evidence.listings, self.policy.rates
        )
        after = inventory.nodes[node]
        self.outline.outdated |= after != before
        last = self.evidence.listings.get(node)
        self.revision += after != before or not last or last.links != listed
        self.evidence.listings[node] = Listing(listed, now, said.time)
        if cutoff == -inf:
            self.revision += self.evidence.take_status(node, True, now)
        for name in listed:
            self._absolve(name)
        self._review(inventory.at_node.get(node, ()), now)

    def _warn_of_rates(self, subject: str, rates: list[float | None]) -> None:
        if any(rate is not None and not is_plausible(rate) for rate in rates):
            log.warning("rate_not_believed", subject=subject, using="the override or nominal rate")

    def _snapshot(self, snapshot: Network, now: float, retained: bool) -> None:
        inventory = self.inventory
        snapshot, last = merged_with_file(inventory.file, snapshot), inventory.snapshot
        listed = {link.id for link in snapshot.links}
        nodes = inventory.nodes.keys() | {node.id for node in snapshot.nodes}
        _check_room(len(nodes), len(listed | inventory.links.keys()))
        if last is None or snapshot.notes != last.notes:
            log.info(
                "topology_read", nodes=len(snapshot.nodes), links=len(listed), notes=snapshot.notes
            )
        self.revision += last is None or listed != {link.id for link in last.links}
        inventory.snapshot = snapshot
        inventory.declare(snapshot, last)
        missing, was_missing = inventory.declared.keys() - listed, self.evidence.missing
        self.evidence.missing = missing
        restored = [n for n, claims in self.evidence.claims.items() if RESTORED in claims]
        for name in () if retained else restored:
            self._absolve(name)
        self._review([*(missing ^ was_missing), *restored], now)
        self.outline.compare(self.policy)

    def _demands(self, report: DemandReport) -> None:
        inventory = self.inventory
        names = {end for demand in report.demands for end in (demand.source, demand.target)}
        if unknown := sorted(names - inventory.nodes.keys()):
            if inventory.file and not inventory.snapshot and not self.evidence.listings:
                hint = suggestion(unknown[0], inventory.nodes)
                raise RefusedError("unknown_node", f"there is no node {unknown[0]!r}{hint}")
            log.warning("demand_waits_for_nodes", nodes=unknown[:10])
        if report.demands != inventory.demands:
            inventory.demands = report.demands
            self.revision += 1
            self.outline.outdated = True

    def _review(self, names: Iterable[str], now: float) -> None:
        """Bring these links, and those that the inventory has changed, up to date."""
        changed, self.inventory.changed = self.inventory.changed, set()
        fresh = [name for name in self.inventory.links if name in changed] if changed else []
        for name in fresh:
            self.lives.setdefault(name, Life(since=now))
            self.outline.measure(self.inventory.links[name], now, self.policy)
        for name in dict.fromkeys([*fresh, *names]):
            if name in self.lives:
                self._judge(name, now)

    def _judge(self, name: str, now: float) -> None:
        link, life, evidence = self.inventory.links[name], self.lives[name], self.evidence
        bad_news = (
            name in evidence.missing
            or evidence.reported_down(name, now, self.policy.expiry)
            or evidence.disowned_by(link.source, name)
            or evidence.disowned_by(link.target, name)
        )
        before = life.up, life.reported_up, life.counts
        # A listed link belongs to the network even if the first word about it is "down".
        if bad_news and name in self.inventory.declared:
            life.has_been_up = True
        life.observe(not bad_news, now, self.policy)
        self.revision += (life.up, life.reported_up, life.counts) != before
        self.outline.outdated |= life.counts != before[2]
        (self.down.add if life.counts and not life.up else self.down.discard)(name)
        (self.forgotten.add if life.forgotten else self.forgotten.discard)(name)
        contested = evidence.contested_until(name, self.policy.expiry) or inf
        due = min(life.next_change(self.policy), contested if contested > now else inf)
        if due < inf:
            self._timers[name] = due
        else:
            self._timers.pop(name, None)

    def _remove(self, name: str) -> None:
        self.inventory.remove(name)
        del self.lives[name]
        self._timers.pop(name, None)
        self.evidence.claims.pop(name, None)
        for names in (self.down, self.forgotten, self.evidence.missing):
            names.discard(name)
        self.outline.outdated = True

    @property
    def deadline(self) -> float:
        silences = (self._silence_ends(listing) for listing in self.evidence.listings.values())
        timers = self._timers.values(), self.evidence.suspects.values(), silences
        return min(self.outline.due, *(min(each, default=inf) for each in timers))

    def _silence_ends(self, listing: Listing) -> float:
        if not self._listening:
            return inf
        return listing.heard + self.policy.expiry + self.policy.forget * listing.silent

    def tick(self, now: float) -> None:
        inventory, listings = self.inventory, self.evidence.listings
        self._review([name for name, due in self._timers.items() if due <= now], now)
        for node in [node for node, due in self.evidence.suspects.items() if due <= now]:
            with suppress(RefusedError):
                self._node_status(NodeReport(node, online=False), now)
        retired = False
        for node, listing in list(listings.items()):
            if now >= self._silence_ends(listing):
                if listing.silent:
                    # Only the links that somebody else still lists may come back.
                    del listings[node]
                    self._disown_unlisted(node, now)
                    retired = True
                listing.silent = True
                self._review(inventory.at_node.get(node, ()), now)
        if self.forgotten or retired:
            self._drop_forgotten()
        self.outline.outdated |= now >= self.outline.due

    def _disown_unlisted(self, node: str, now: float) -> None:
        for name in list(self.inventory.at_node.get(node, ())):
            if not any(name in listing.links for listing in self.evidence.listings.values()):
                self.evidence.claim(name, RESTORED, Claim(False, now, None))

    def _drop_forgotten(self) -> None:
        """Remove for good what is forgotten and that no source lists any more."""
        inventory, listings = self.inventory, self.evidence.listings
        listed = inventory.listed_links().union(
            *(v.links for v in listings.values() if not v.silent)
        )
        for name in self.forgotten - listed:
            self._remove(name)
        for node in inventory.nodes.keys() - inventory.listed_nodes() - listings.keys():
            if not inventory.at_node.get(node):
                del inventory.nodes[node]
                inventory.at_node.pop(node, None)


def _check_room(nodes: int, links: int) -> None:
    try:
        check_size(nodes, links)
    except InputError as error:
        raise RefusedError("too_large", str(error)) from None


def _evict_strangers(reports: dict[Any, Any], known: Iterable[str]) -> None:
    if len(reports) > MAX_STRANGERS and len(strangers := reports.keys() - known) > MAX_STRANGERS:
        for name in [name for name in reports if name in strangers][: MAX_STRANGERS // 2]:
            del reports[name]
