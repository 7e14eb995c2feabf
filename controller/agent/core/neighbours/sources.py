"""The address that a packet is sent from. Its tag covers that, so the kernel cannot choose."""

from functools import lru_cache
from ipaddress import ip_address

from controller.agent.config import AgentConfig, of_version, version_of
from controller.agent.core.host import Host
from controller.agent.core.neighbours.hello import EVERYONE
from controller.agent.core.prefixes import is_link_local


def source_for(config: AgentConfig, host: Host, name: str, target: str) -> str | None:
    """It is the kernel's choice as a rule, since a configured neighbour expects that address."""
    if not (interface := host.interfaces.get(name)):
        return None
    if target == EVERYONE[4]:
        return interface.ipv4
    if target == EVERYONE[6] or (config.discovers and is_link_local(target)):
        return interface.link_local
    if near := _closest(interface.addresses, target):
        return near
    if (own := of_version(config.addresses, version_of(target))) and ":" in own:
        return None if is_link_local(target) else own
    others = (_closest(each.announced, target) for each in host.interfaces.values())
    return next(filter(None, others), interface.link_local if ":" in target else None)


@lru_cache(maxsize=512)
def _closest(addresses: tuple[str, ...], target: str) -> str | None:
    """Of those with the target's version and scope, it has the most leading bits in common."""
    kind, number = (version_of(target), is_link_local(target)), int(ip_address(target))
    alike = (each for each in addresses if (version_of(each), is_link_local(each)) == kind)
    return min(alike, key=lambda k: (int(ip_address(k)) ^ number).bit_length(), default=None)
