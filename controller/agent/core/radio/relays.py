"""Which neighbours are only reached through another radio.

An 802.11s node that forwards, and an access point between two of its clients, leave the TTL alone.
A far node then answers probes as a neighbour does, but the driver has no station for it.

Nor has it one for a neighbour whose agent runs on a bridge, since that has a MAC address of its
own. Its radio then shows as a station that belongs to no neighbour. So a neighbour is only called
relayed while every station is accounted for, and otherwise it is merely in doubt.
"""

from collections.abc import Iterator, Mapping
from typing import Literal

from controller.agent.config import AgentConfig
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.radio.capacity import Rate
from controller.agent.core.radio.radios import Radio

PATIENCE = 6.0
"""For so many seconds at most, the controller is not told of a link that looks relayed."""
_CURES = {
    "802.11s": "set mesh_fwding to 0 on every node",
    "client": "isolate the access point's clients, and run an agent on it",
}
Verdict = Literal["relayed", "suspected", "in doubt"]


class Relays:
    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._radios: Mapping[str, Radio] = {}
        self._unclaimed: dict[str, frozenset[str]] = {}
        self.verdicts: dict[Neighbour, Verdict] = {}
        """A neighbour that has a station, or of which nothing can be told, is left out."""

    def update(self, neighbours: list[Neighbour], radios: Mapping[str, Radio], now: float) -> None:
        macs = {each.identity.mac for each in neighbours if each.identity}
        self._unclaimed = {name: radio.stations - macs for name, radio in radios.items()}
        self._radios, before, self.verdicts = radios, self.verdicts, {}
        for each in neighbours:
            radio, identity = radios.get(each.interface), each.identity
            if not (radio and radio.relaying and radio.stations and identity and each.is_up):
                continue
            is_vouched_for = identity.node in self._config.medium_of(each.interface).capacities
            if identity.mac in radio.stations or is_vouched_for:
                continue
            is_alone, is_read = not self._unclaimed[each.interface], radio.since > each.up_since
            # A station that has only just appeared does not reopen the question.
            if before.get(each) == "relayed" or (is_alone and is_read):
                self.verdicts[each] = "relayed"
            elif is_alone and now < each.up_since + PATIENCE:
                self.verdicts[each] = "suspected"
            elif is_read:
                self.verdicts[each] = "in doubt"

    def rate_to(self, neighbour: Neighbour) -> Rate | None:
        """Whatever is sent to a neighbour in doubt goes by one of the stations that nobody has."""
        radio, identity = self._radios.get(neighbour.interface), neighbour.identity
        if not (radio and identity):
            return None
        is_doubted = self.verdicts.get(neighbour) == "in doubt"
        macs = self._unclaimed[neighbour.interface] if is_doubted else [identity.mac]
        return min((radio.rates[mac] for mac in macs if mac in radio.rates), default=None)

    def problems(self) -> Iterator[tuple[str, str]]:
        groups: dict[tuple[str, Verdict], list[str]] = {}
        for each, verdict in self.verdicts.items():
            if each.identity and verdict != "suspected":
                groups.setdefault((each.interface, verdict), []).append(each.identity.node)
        for (interface, verdict), nodes in sorted(groups.items()):
            cure = _CURES[self._radios[interface].relaying or ""]
            fact = f"{interface} has no station for {', '.join(sorted(nodes))}"
            if verdict == "relayed":
                text = f"{fact}: another radio relays that traffic, so it is no direct link; {cure}"
            else:
                text = (
                    f"{fact}. If another radio relays that traffic, the bound is too low; {cure}. "
                    f"If the link is direct, give its rate in [medium.{interface}] capacities"
                )
            yield "relayed", text
