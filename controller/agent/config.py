"""The agent's settings. `config/agent.toml` explains each."""

from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal

from controller.errors import InputError
from controller.formats.structs import Struct
from controller.formats.values import (
    Capacity,
    Channel,
    Count,
    Flag,
    LinkId,
    Name,
    Number,
    Prefix,
    Word,
    after,
    at_most,
    before,
    between,
    shown,
    to_name,
)
from controller.network.terms import INTERNET
from controller.protocol.topics import encode_id, login_of
from controller.runtime.settings import ClientSettings, read_secret

Kind = Literal["wifi", "vpn", "wired"]


def version_of(address: str) -> int:
    return 6 if ":" in address else 4


def of_version(addresses: tuple[str, ...], version: int) -> str | None:
    return next((address for address in addresses if version_of(address) == version), None)


def _to_words(value: object) -> object:
    """A list may be written as one text, as it must be in a variable."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _to_peers(value: object) -> tuple[str, ...]:
    words = value if isinstance(value, list | tuple) else str(value).replace(",", " ").split()
    try:
        return tuple(str(ip_address(str(word).strip().partition("%")[0])) for word in words)
    except ValueError:
        raise ValueError(
            f"must be IP addresses, with no prefix length, not {shown(words)}"
        ) from None


def _to_addresses(value: object) -> tuple[str, ...]:
    addresses = _to_peers(value)
    if len(set(map(version_of, addresses))) < len(addresses):
        raise ValueError("takes one IPv4 and one IPv6 address at most")
    return addresses


def _mesh_interfaces(names: list[str]) -> list[str]:
    for name in names:
        if name == "lo" or not name.isprintable() or set(name) & set(' /:"\\'):
            raise ValueError(f"{shown(name)} cannot be a mesh interface")
    return list(dict.fromkeys(names))


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def _matches(name: str, pattern: str) -> bool:
    return fnmatchcase(name, pattern) if is_pattern(pattern) else name == pattern


Addresses = Annotated[tuple[str, ...], before(_to_addresses)]
InterfaceName = Annotated[str, before(lambda value: to_name(value, 15))]
_WORDS = before(_to_words)


class LocalLink(Struct):
    refuses_unknown_keys = True

    id: LinkId
    interface: InterfaceName
    addresses: Addresses = ()
    """These are the neighbour's addresses. The first is probed."""
    probe: Flag = True


class Medium(Struct):
    """What the kernel cannot tell about one interface."""

    refuses_unknown_keys = True

    kind: Annotated[Kind, Word] | None = None
    channel: Channel | None = None
    capacity: Capacity | None = None
    capacities: dict[str, Capacity] = {}
    """These are by neighbour, and override `capacity`."""
    peers: Annotated[tuple[str, ...], before(_to_peers)] = ()
    backup: Flag | None = None
    rates_file: Path | None = None


_UNKNOWN = Medium()


def _beyond_the_modem(addresses: tuple[str, ...]) -> tuple[str, ...]:
    if len(addresses) > 8:
        raise ValueError("takes eight addresses at most")
    for each in map(ip_address, addresses):
        is_near = each.is_loopback or each.is_link_local or each.is_unspecified
        if is_near or each.is_multicast:
            raise ValueError(f"{each} cannot be a host beyond the modem")
    return tuple(dict.fromkeys(addresses))


class UplinkSettings(Struct):
    refuses_unknown_keys = True

    down: Capacity | None = None
    up: Capacity | None = None
    check: Annotated[tuple[str, ...], before(_to_peers), after(_beyond_the_modem)] = ()  # type: ignore[assignment]
    backup: Flag = False


class AgentConfig(ClientSettings, Struct):
    refuses_unknown_keys = True

    node: Name
    interfaces: Annotated[list[InterfaceName], at_most(64), _WORDS, after(_mesh_interfaces)] = []
    announce: Annotated[list[Prefix], at_most(128), _WORDS] = []
    hide: Annotated[list[Prefix], at_most(128), _WORDS] = []
    ignore: Annotated[list[Name], at_most(128), _WORDS] = []
    transit: Flag = True
    gateway: Flag = False
    uplink: UplinkSettings = UplinkSettings()
    trial: Flag = False
    medium: dict[str, Medium] = {}
    links: list[LocalLink] = []
    addresses: Addresses = ()
    hold: Annotated[Number, between(0, 1e9)] = 60.0
    table: Annotated[Count, between(1)] = 333
    protocol: Annotated[Count, between(5, 255)] = 233
    priority: Annotated[Count, between(1, 32763)] = 30000
    probe_interval: Annotated[Number, between(0.01, 60)] = 0.1
    probe_count: Annotated[Count, between(2)] = 3
    probe_port: Annotated[Count, between(1, 65535)] = 7333
    probe_key_file: Path | None = None

    def check(self) -> None:
        super().check()
        if self.node == INTERNET:
            raise ValueError(f"node: {INTERNET!r} stands for what is beyond the gateways")
        if self.table in (253, 254, 255):
            raise ValueError("table: 253 to 255 are the kernel's own")
        if len({link.id for link in self.links}) < len(self.links):
            raise ValueError("links: two have the same id")
        probed = [(link.interface, link.addresses[0]) for link in self.probed]
        if len(set(probed)) < len(probed):
            raise ValueError("links: two have the same interface and address")
        if self.links and not self.interfaces and (self.announce or self.gateway or self.trial):
            raise ValueError("announce, gateway and trial need interfaces, and not links")

    @property
    def discovers(self) -> bool:
        return bool(self.interfaces)

    @property
    def timeout(self) -> float:
        """A clean link that falls silent is declared down within so many seconds."""
        return self.probe_interval * self.probe_count

    @property
    def fixed_links(self) -> list[LocalLink]:
        return [] if self.discovers else self.links

    @property
    def mesh_interfaces(self) -> list[str]:
        return self.interfaces or list(dict.fromkeys(link.interface for link in self.links))

    def mesh_among(self, present: Iterable[str]) -> list[str]:
        """A pattern stands for the interfaces that are there now, and a plain name for itself."""
        others = sorted(set(present) - {"lo", self.tunnel(4), self.tunnel(6)})
        found = (
            name
            for each in self.mesh_interfaces
            for name in (others if is_pattern(each) else [each])
            if _matches(name, each)
        )
        return list(dict.fromkeys(found))

    def tunnel(self, version: int) -> str:
        """This is the device for tunnels to gateways that this IP version carries."""
        return f"wr3-{self.table % 10**8}-{version}"

    @property
    def tunnel_port(self) -> int:
        return self.probe_port % 65535 + 1

    def medium_of(self, name: str) -> Medium:
        """An interface's own table comes before any pattern's."""
        patterns = (medium for each, medium in self.medium.items() if _matches(name, each))
        return self.medium.get(name) or next(patterns, _UNKNOWN)

    @property
    def user(self) -> str | None:
        has_password = self.password is not None or self.password_file is not None
        return self.username or (login_of(self.node) if has_password else None)

    @property
    def spelling(self) -> Callable[[str], str]:
        """How ids are spelt in this node's topics. An ACL allows only the user name's spelling."""
        return login_of if self.user == login_of(self.node) else encode_id

    @property
    def probed(self) -> list[LocalLink]:
        return [link for link in self.fixed_links if link.probe and link.addresses]

    def check_complete(self) -> None:
        if self.uplink != UplinkSettings() and not self.gateway:
            raise InputError("uplink: these settings are for a gateway; set gateway = true")
        if not self.mesh_interfaces:
            raise InputError("the agent needs --interface IF, or a --config FILE with its links")

    def probe_key(self) -> bytes | None:
        return read_secret(self.probe_key_file).encode() if self.probe_key_file else None
