"""The agent's settings. `config/agent.toml` explains each."""

from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from controller.errors import InputError
from controller.formats.fields import (
    Capacity,
    Channel,
    Count,
    Flag,
    LinkId,
    Name,
    Number,
    Prefix,
    Record,
    Word,
    shown,
)
from controller.protocol.topics import encode_id, login_of
from controller.runtime.settings import ClientSettings, read_secret

IP = IPv4Address | IPv6Address
Kind = Literal["wifi", "vpn", "wired"]


def _to_words(value: object) -> object:
    """A list may be written as one text, as it must be in a variable."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _to_peers(value: object) -> tuple[IP, ...]:
    words = value if isinstance(value, list | tuple) else str(value).replace(",", " ").split()
    try:
        return tuple(ip_address(str(word).strip().partition("%")[0]) for word in words)
    except ValueError:
        raise ValueError(
            f"must be IP addresses, with no prefix length, not {shown(words)}"
        ) from None


def _to_addresses(value: object) -> tuple[IP, ...]:
    addresses = _to_peers(value)
    if len({address.version for address in addresses}) < len(addresses):
        raise ValueError("takes one IPv4 and one IPv6 address at most")
    return addresses


Addresses = Annotated[tuple[IP, ...], BeforeValidator(_to_addresses)]
InterfaceName = Annotated[Name, Field(max_length=15)]


def of_version(addresses: tuple[IP, ...], version: int) -> IP | None:
    return next((address for address in addresses if address.version == version), None)


class LocalLink(Record):
    id: LinkId
    interface: InterfaceName
    addresses: Addresses = ()
    """The neighbour's. The first is probed."""
    probe: Flag = True


class Medium(Record):
    """What the kernel cannot tell about one interface."""

    kind: Annotated[Kind, Word] | None = None
    channel: Channel | None = None
    capacity: Capacity | None = None
    capacities: dict[str, Capacity] = Field(default_factory=dict)
    """By neighbour."""
    peers: Annotated[tuple[IP, ...], BeforeValidator(_to_peers)] = ()


class AgentConfig(ClientSettings):
    node: Name
    interfaces: Annotated[list[InterfaceName], BeforeValidator(_to_words)] = Field(
        [], max_length=64
    )
    announce: Annotated[list[Prefix], BeforeValidator(_to_words)] = Field([], max_length=128)
    gateway: Flag = False
    trial: Flag = False
    medium: dict[str, Medium] = Field(default_factory=dict)
    links: list[LocalLink] = Field(default_factory=list)
    addresses: Addresses = ()
    hold: Number = Field(60.0, ge=0, le=1e9)
    table: Count = Field(333, ge=1)
    protocol: Count = Field(233, ge=5, le=255)
    priority: Count = Field(30000, ge=1, le=32763)
    probe_interval: Number = Field(0.1, ge=0.01, le=60)
    probe_count: Count = Field(3, ge=2)
    probe_port: Count = Field(7333, ge=1, le=65535)
    probe_key_file: Path | None = None

    @field_validator("interfaces")
    @classmethod
    def _are_interfaces(cls, names: list[str]) -> list[str]:
        for name in names:
            if name == "lo" or not name.isprintable() or set(name) & set(' /:"\\*'):
                raise ValueError(f"{shown(name)} cannot be a mesh interface")
        return list(dict.fromkeys(names))

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.table in (253, 254, 255):
            raise ValueError("table: 253 to 255 are the kernel's own")
        if len({link.id for link in self.links}) < len(self.links):
            raise ValueError("links: two have the same id")
        probed = [(link.interface, link.addresses[0]) for link in self.probed]
        if len(set(probed)) < len(probed):
            raise ValueError("links: two have the same interface and address")
        if self.links and not self.interfaces and (self.announce or self.gateway or self.trial):
            raise ValueError("announce, gateway and trial need interfaces, and not links")
        return self

    @property
    def discovers(self) -> bool:
        return bool(self.interfaces)

    @property
    def fixed_links(self) -> list[LocalLink]:
        return [] if self.discovers else self.links

    @property
    def mesh_interfaces(self) -> list[str]:
        return self.interfaces or list(dict.fromkeys(link.interface for link in self.links))

    @property
    def user(self) -> str | None:
        has_password = self.password is not None or self.password_file is not None
        return self.username or (login_of(self.node) if has_password else None)

    @property
    def spelling(self) -> Callable[[str], str]:
        """Of ids in this node's topics. An ACL's pattern allows only that of the user name."""
        return login_of if self.user == login_of(self.node) else encode_id

    def under_own_id(self) -> Self | None:
        """The first release logged in under the id as it is, and a broker may still expect that."""
        is_respelt = not self.username and self.user not in (None, self.node)
        return self.model_copy(update={"username": self.node}) if is_respelt else None

    @property
    def probed(self) -> list[LocalLink]:
        return [link for link in self.fixed_links if link.probe and link.addresses]

    def check_complete(self) -> None:
        if not self.mesh_interfaces:
            raise InputError("the agent needs --interface IF, or a --config FILE with its links")

    def probe_key(self) -> bytes | None:
        return read_secret(self.probe_key_file).encode() if self.probe_key_file else None
