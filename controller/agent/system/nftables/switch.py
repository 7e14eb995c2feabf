"""The kernel's half of the dead man's switch. `core.heartbeat` says what it is for."""

from contextlib import suppress

from controller.agent.config import AgentConfig
from controller.agent.core.heartbeat import MARK, lifetimes
from controller.agent.system.nftables.program import NftablesError, apply, deletion_of
from controller.agent.system.udp import LOOPBACK


class Switch:
    def __init__(self, config: AgentConfig) -> None:
        self._table, self._body = f"inet wr3_{config.table}_switch", "\n".join(_lines(config))

    def install(self) -> str | None:
        """Returns the reason if it is refused.

        The sets keep their elements, so a switch that has tripped stays so until a heartbeat.
        """
        table = self._table
        try:
            apply(f"table {table}\nflush table {table}\ntable {table} {{\n{self._body}\n}}\n")
        except NftablesError as error:
            return str(error)
        return None

    def remove(self) -> None:
        with suppress(NftablesError):
            apply(deletion_of(self._table))


def _lines(config: AgentConfig) -> list[str]:
    """The first heartbeat arms it, so it cannot trip where heartbeats never get through."""
    port, hook = config.probe_port, "hook {} priority {}; policy accept;"
    beats = "".join(
        f'oifname "lo" ip daddr {LOOPBACK} udp sport {port} udp dport {port} udp length {8 + kind} '
        f"update @alive {{ meta mark timeout {round(1000 * seconds)}ms }} "
        "add @armed { meta mark } drop; "
        for kind, seconds in enumerate(lifetimes(config))
    )
    # A packet that has a mark keeps it, since other rules may depend on that.
    trip = f"meta mark 0 meta mark != @alive meta mark @armed meta mark set {MARK:#x};"
    return [
        "set alive { type mark; flags dynamic, timeout; size 8; }",
        "set armed { type mark; flags dynamic; size 8; }",
        f"chain beat {{ type filter {hook.format('output', -400)} {beats}}}",
        f"chain trip_own {{ type route {hook.format('output', 299)} {trip} }}",
        f"chain trip_others {{ type filter {hook.format('prerouting', 299)} {trip} }}",
    ]
