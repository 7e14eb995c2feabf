"""The findings are worked out after each change, never ahead of an epoch, and retained."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf, isnan
from typing import get_args

from controller.control.events import Instant
from controller.errors import InputError
from controller.protocol.health import Finding, Health, Severity

REST = 0.25
MOST = 200
FOUND_AGAIN = 60.0
"""An earlier controller's finding that this one has not made by then has been mended."""
_GROUPS = "no_gateway", "cut_off", "unheard"
"""Such a finding stays the same one while its nodes change."""


def _key(finding: Finding) -> tuple[str, ...]:
    about = () if finding.kind in _GROUPS else (*finding.nodes, *finding.links)
    return finding.kind, finding.detail, *about


class HealthAdverts:
    def __init__(self, identity: str) -> None:
        self.health = Health(controller=identity)
        self._published: Health | None = None
        self._since: dict[tuple[str, ...], float] = {}
        self._inherited: dict[tuple[str, ...], float] = {}
        self._seen: object = None
        self._not_before, self.deadline, self._inherits_until = -inf, inf, inf

    def receive(self, payload: bytes) -> None:
        """A fault that an earlier controller found did not begin when this one took over."""
        with suppress(InputError):
            if (said := Health.decode(payload)).controller != self.health.controller:
                self._inherited = {_key(finding): finding.since for finding in said.findings}

    def start_over(self) -> None:
        self._published = self._seen = None
        self._inherits_until = inf

    def tick(self, facts: object, find: Callable[[], Iterable[Finding]], at: Instant) -> None:
        """`facts` differs whenever the findings may."""
        self.deadline = inf if facts == self._seen else self._not_before
        if at.now < self.deadline:
            return
        self._seen, self._not_before, self.deadline = facts, at.now + REST, inf
        known, self._since, found = self._since, {}, []
        self._inherits_until = min(self._inherits_until, at.now + FOUND_AGAIN)
        if at.now > self._inherits_until:
            self._inherited = {}
        for finding in sorted(find(), key=lambda each: get_args(Severity).index(each.severity)):
            key, given = _key(finding), at.wall if isnan(finding.since) else finding.since
            first = known.get(key) or min(self._inherited.pop(key, inf), given)
            self._since[key] = since = round(first, 1)
            found.append(finding._replace(since=since))
        self.health = self.health.replaced(findings=found[:MOST], more=len(found[MOST:]))

    def news(self) -> bytes | None:
        before, self._published = self._published, self.health
        return None if before == self.health else self.health.encode()
