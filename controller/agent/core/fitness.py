"""Whether this node's kernel really follows wr3's routes. If not, the others go round it."""

from collections.abc import Iterable, Iterator
from itertools import islice
from math import inf

from controller.agent.config import AgentConfig, version_of
from controller.agent.core import sysctls
from controller.agent.core.actions import Actions
from controller.agent.core.events import RoutesTold, SysctlsRead
from controller.agent.core.heartbeat import MARK
from controller.agent.core.host import Host
from controller.agent.core.installer import Installer
from controller.agent.core.policy.audit import Audit
from controller.agent.core.policy.obstacles import Remedy
from controller.agent.core.policy.policy import Policy
from controller.agent.core.policy.rules import heeds_mark
from controller.agent.core.problems import Problem, Problems

PATIENCE = 1.5
"""The kernel is asked again after so long, and a refused route counts only if it lasts as long."""
DAEMONS_TIME = 30.0
"""A routing daemon may take so long to learn of a prefix that wr3 already knows."""
_GONE_ROUND = "so the other nodes go round this one"
_MOST = 3


class Fitness:
    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        policy: Policy,
        installer: Installer,
        problems: Problems,
        actions: Actions,
    ) -> None:
        self._config, self._host, self._policy, self._installer = config, host, policy, installer
        self._problems, self._audit = problems, Audit(host, policy, actions)
        self._obstacles: object = None
        self._ask_at, self._refused_since, self._barred_since = 0.0, inf, inf
        self.barred: set[str] = set()
        """All nodes are to leave these prefixes to the routing daemon."""
        self.heeds_mark = False

    def update(self, now: float) -> None:
        installer, note, relays = self._installer, self._problems.note, self._config.transit
        if self._obstacles is not self._policy.obstacles:
            self._obstacles = self._policy.obstacles
            note("policy", list(self._shadows("go round")), bars_transit=True)
            note("own packets", [*self._shadows("name"), *(marks := list(self._marks()))])
            barred = {p for each in self._policy.needing("refuse").values() for p in each}
            self._barred_since = self._barred_since if barred & self.barred else now
            self.barred = barred if relays else set()
            self.heeds_mark = bool(marks)
        is_lasting = self.barred and now >= self._barred_since + DAEMONS_TIME
        note("refusals", list(self._shadows("refuse")) if is_lasting else [])
        if installer.is_writing and relays and now >= self._ask_at:
            self._ask_at = now + PATIENCE
            self._audit.ask(installer.tables, installer.writes)
        # A refusal is known only after the poll that asked, so this goes by the one before.
        refused = islice((installer.refused or installer.refused_before).items(), _MOST)
        found = [("route_refused", f"no route for {prefix}: {why}") for prefix, why in refused]
        self._refused_since = min(self._refused_since, now) if found else inf
        note("routes", found * (now >= self._refused_since + PATIENCE), bars_transit=True)

    def _shadows(self, remedy: Remedy) -> Iterator[Problem]:
        for cause, (first, *rest) in islice(self._policy.needing(remedy).items(), _MOST):
            what = first + f" and {len(rest)} more" * bool(rest)
            what += f", {_GONE_ROUND}" * (remedy == "go round")
            yield "shadowed", f"wr3 does not steer all packets for {what}: {cause}"

    def _marks(self) -> Iterator[Problem]:
        for rule in islice(filter(heeds_mark, self._host.rules), 1):
            cause = f"IPv{rule.version} rule {rule.priority} heeds wr3's mark {MARK:#x}"
            yield "no_dead_mans_switch", f"the routes will stay if this agent dies: {cause}"

    def take_answers(self, told: RoutesTold) -> None:
        texts = (f"wr3's route is not used, {_GONE_ROUND}: {k}" for k in self._audit.take(told))
        self._problems.note("audit", [("shadowed", text) for text in texts], bars_transit=True)

    def take_sysctls(self, read: SysctlsRead, prefixes: Iterable[str]) -> None:
        addresses = [address for link in self._config.fixed_links for address in link.addresses]
        versions = set(map(version_of, [*addresses, *prefixes]))
        found = list(sysctls.complaints(versions, self._host.mesh, read.values))
        if not self._config.transit:
            found = [(False, text) for _, text in found if "/forwarding=" not in text]
        for bars in (True, False):
            texts = [("sysctl", text) for is_fatal, text in found if is_fatal == bars]
            self._problems.note(f"sysctls {bars}", texts, bars_transit=bars)
