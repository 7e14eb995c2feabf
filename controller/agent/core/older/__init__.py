"""All that the agent does only for the sake of older releases' agents, controllers and brokers."""

import struct
from collections.abc import Container

from controller.agent.config import AgentConfig
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.wire import LINK_STATE, TAG, Probe
from controller.network.spectrum import primary_of
from controller.network.terms import ChannelName
from controller.protocol.claims import Claim
from controller.protocol.reports import Neighbor, Neighborhood, Sent, TrafficRates
from controller.protocol.status import Status
from controller.protocol.topics import Topics

MARK = b"w2"
"""Our sessions begin with it, which tells the receiver of a version 1 probe that we know 2."""
UNDISCOVERABLE = (
    "runs the first release's agent, which cannot be discovered: upgrade it, or use [[links]]"
)
WITHOUT_NEW_CONTROLLER = (
    "the controller is of the first release, so loss, channels, measured demand, "
    "plans and stored entries are left out"
)
WITHOUT_PLANS = "the controller is too old to send plans, so stored entries are left out"
_MAGIC, _PROBE = b"wr3\x01", struct.Struct("!4s8sQ8sQ")


def encode_probe(probe: Probe) -> bytes:
    return _PROBE.pack(_MAGIC, probe.session, probe.serial, *probe.echo)


def split_probe(packet: bytes) -> tuple[bytes, bytes] | None:
    """Returns the body and the tag, if the packet is a probe of version 1."""
    is_probe = packet[:4] == _MAGIC and len(packet) - _PROBE.size in (0, TAG)
    return (packet[: _PROBE.size], packet[_PROBE.size :]) if is_probe else None


def decode_probe(body: bytes) -> Probe | None:
    """Returns None unless it is a probe of version 1."""
    if not split_probe(body):
        return None
    _, session, serial, echoed_session, echoed = _PROBE.unpack(body)
    return Probe(session, serial, (echoed_session, echoed), version=1)


def best_version(probe: Probe) -> int:
    """The latest version that the sender knows. On a configured link, both ends begin with 1."""
    return 2 if probe.version == 2 or probe.session.startswith(MARK) else 1


def probe_period(config: AgentConfig) -> float:
    """Version 1 has no way to announce a period, or to ask for an answer."""
    return 0.95 * config.probe_interval


def is_older(neighbour: Neighbour, now: float) -> bool:
    is_running = neighbour.is_up and neighbour.liveness.has_agent(now)
    return is_running and not neighbour.flags & LINK_STATE


def has_unprobed(config: AgentConfig, uplinks: Container[str]) -> bool:
    """No advertisement crosses such a link, and its far end is trusted to follow the tables."""
    return any(k.addresses and not k.probe and k.id not in uplinks for k in config.fixed_links)


def knows_plans(status: Status) -> bool:
    return "by_tables" in status.given()


def is_by_tables(status: Status) -> bool:
    return status.by_tables or not knows_plans(status)


def channel_for(status: Status, channel: ChannelName | None) -> ChannelName | None:
    """An older controller would take one channel at two widths for two that share nothing."""
    return primary_of(channel) if status.state == "online" and not knows_plans(status) else channel


def is_entries(payload: bytes) -> bool:
    """The second release kept stored entries where a plan's document now is."""
    return payload.startswith(b'{"version":1,')


def allowed_prefixes(
    status: Status, prefixes: dict[str, list[str]] | None
) -> dict[str, list[str]] | None:
    """An older controller does not send its rules, but it lists only what they allow."""
    return prefixes if status.state == "online" and not knows_plans(status) else None


def granted(listed: list[str]) -> Claim:
    return Claim(any(prefix.endswith("/0") for prefix in listed), tuple(listed))


def is_first_release(status: Status) -> bool:
    return "optimal" in status.given() and "unsteered" not in status.given()


def knows_elastic_traffic(status: Status) -> bool:
    return "greedy" in status.given()


def brief_traffic(report: TrafficRates, node: str) -> TrafficRates:
    """A released controller refuses other keys, and takes all this for the node's own traffic."""
    rates = dict[str, float]()
    for sent in (report, report.elastic or Sent()):
        for name, rate in (*sent.rates.items(), *sent.downloads.items(), *sent.uploads.items()):
            if name != node:
                rates[name] = float(f"{rates.get(name, 0) + rate:.3g}")
    return TrafficRates(time=report.time, rates=rates)


def understands_stopping(status: Status, config: AgentConfig) -> bool:
    """The first release's controller knows only a plain `offline`, which is a node's failure."""
    return "unsteered" in status.given() or (config.discovers and not is_first_release(status))


def brief(report: Neighborhood) -> Neighborhood:
    """The first release's controller refuses a report with any key that has been added since."""
    entries = []
    for entry in report.neighbors:
        kept = {k: v for k, v in entry.given().items() if k in ("node", "radio", "capacity")}
        entries.append(Neighbor(**kept, quality=max(round(1 - (entry.loss or 0), 2), 0.01)))
    return Neighborhood(neighbors=entries, gateway=report.gateway, prefixes=report.prefixes)


def under_own_id(config: AgentConfig) -> AgentConfig | None:
    """The first release logged in under the id as it is, and a broker may still expect that."""
    is_respelt = not config.username and config.user not in (None, config.node)
    return config.replaced(username=config.node) if is_respelt else None


def other_topics(config: AgentConfig) -> list[str]:
    """The first release's controller does not copy a table to the login's spelling of the id."""
    usual = Topics(config.prefix).weights(config.node)
    own = Topics(config.prefix, spelling=config.spelling).weights(config.node)
    return [] if usual == own else [usual]
