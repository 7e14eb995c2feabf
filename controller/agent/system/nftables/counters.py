"""Installs the counters that `counting` describes, and reads them."""

import struct
import time
from contextlib import suppress

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Count
from controller.agent.core.attributes import attribute, attributes_in
from controller.agent.core.events import Counted, Tag
from controller.agent.system.netlink import NLM_F_DUMP, Netlink, Request
from controller.agent.system.nftables.counting import EVERY, Script
from controller.agent.system.nftables.firewall import Firewall
from controller.agent.system.nftables.program import (
    NETLINK_NETFILTER,
    PATIENCE,
    NftablesError,
    apply,
    deletion_of,
)
from controller.agent.system.nftables.switch import Switch

# These are from linux/netfilter/nf_tables.h, whose numbers are big-endian.
_GET_OBJECTS, _INET = 10 << 8 | 19, b"\x01\0\0\0"
_TABLE, _NAME, _TYPE, _DATA, _COUNTER, _BYTES = 1, 2, 3, 4, 1, 1


class Counters:
    """They look after the switch too, since they notice when a firewall flushes every table."""

    def __init__(self, config: AgentConfig) -> None:
        self._table = f"inet wr3_{config.table}"
        self._config, self._switch = config, Switch(config)
        self._switch_error: str | None = None
        name = attribute(_TABLE, f"wr3_{config.table}\0".encode())
        only = name + attribute(_TYPE, struct.pack("!I", _COUNTER))
        self._request = Request(_GET_OBJECTS, NLM_F_DUMP, _INET + only)
        self._counting: Count | None = None
        self._names: dict[str, Tag] = {}
        self._last: dict[str, int] = {}
        self._firewall = Firewall(config)
        self._netlink: Netlink | None = None

    def count(self, wanted: Count) -> Counted:
        try:
            grown, error = self._growth(), None
            self._count_for(wanted)
        except NftablesError as failure:
            grown, error = {}, str(failure)
        active = tuple(tag.node for tag in grown if tag.kind == EVERY)
        octets = {tag.node: grown.pop(tag) for tag in [*grown] if tag == Tag("rates", tag.node)}
        others = tuple((tag, count) for tag, count in grown.items() if tag.kind != EVERY)
        counted = Counted(
            octets,
            time.time(),
            error,
            active=active,
            switch_error=self._switch_error,
            others=others,
        )
        return counted._replace(**self._firewall.look(wanted.interfaces)._asdict())

    def _growth(self) -> dict[Tag, int]:
        """The counters are read every second, which would be too often to start a program."""
        if self._counting is None:
            return {}
        totals, before = {}, self._last
        try:
            self._netlink = self._netlink or Netlink(NETLINK_NETFILTER, timeout=PATIENCE)
            for reply in self._netlink.ask(self._request):
                found = attributes_in(reply.body[len(_INET) :])
                count = int.from_bytes(attributes_in(found[_DATA])[_BYTES])
                totals[found[_NAME].rstrip(b"\0").decode()] = count
        except OSError as error:
            self._close()
            raise NftablesError(f"the counters cannot be read: {error.strerror}") from None
        if totals.keys() != self._names.keys():
            self._counting = None
            return {}
        self._last, grown = totals, ((k, total - before.get(k, 0)) for k, total in totals.items())
        return {self._names[name]: count for name, count in grown if count > 0}

    def _count_for(self, wanted: Count) -> None:
        if self._counting is None:
            self._switch_error = self._switch.install()
        if wanted != self._counting:
            self._counting, self._last = None, {}
            apply(self._script(wanted))
            self._counting = wanted

    def _script(self, wanted: Count) -> str:
        # Names from the mesh never reach the script: counters are numbered.
        script = Script(self._config, wanted)
        body = "\n".join(script.lines())
        self._names = {name: tag for tag, name in script.counters.items()}
        declared = "".join(f"counter {name} {{ }}\n" for name in self._names)
        return f"{deletion_of(self._table)}table {self._table} {{\n{declared}{body}\n}}\n"

    def _close(self) -> None:
        if self._netlink:
            self._netlink.close()
        self._netlink = None

    def remove(self) -> None:
        """Tables that an earlier run has left go too."""
        self._close()
        self._switch.remove()
        with suppress(NftablesError):
            apply(deletion_of(self._table))
