"""The agent's settings. `config/agent.toml` explains each."""

from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.formats.fields import Count, Flag, LinkId, Name, Number, Record, shown
from controller.runtime.settings import ClientSettings

IP = IPv4Address | IPv6Address


def _to_addresses(value: object) -> tuple[IP, ...]:
    words = value if isinstance(value, list | tuple) else str(value).replace(",", " ").split()
    try:
        addresses = tuple(ip_address(str(word).strip().partition("%")[0]) for word in words)
    except ValueError:
        raise ValueError(
            f"must be IP addresses, with no prefix length, not {shown(words)}"
        ) from None
    if len({address.version for address in addresses}) < len(addresses):
        raise ValueError("takes one IPv4 and one IPv6 address at most")
    return addresses


Addresses = Annotated[tuple[IP, ...], BeforeValidator(_to_addresses)]


def of_version(addresses: tuple[IP, ...], version: int) -> IP | None:
    return next((address for address in addresses if address.version == version), None)


class LocalLink(Record):
    id: LinkId
    interface: Name = Field(max_length=15)
    addresses: Addresses = ()
    """The neighbour's. The first is probed."""
    probe: Flag = True


class AgentConfig(ClientSettings):
    node: Name
    links: list[LocalLink] = Field(min_length=1)
    addresses: Addresses = ()
    hold: Number = Field(60.0, ge=0, le=1e9)
    table: Count = Field(333, ge=1)
    protocol: Count = Field(233, ge=5, le=255)
    priority: Count = Field(30000, ge=1, le=32763)
    probe_interval: Number = Field(0.1, ge=0.01, le=60)
    probe_count: Count = Field(3, ge=2)
    probe_port: Count = Field(7333, ge=1, le=65535)
    probe_key_file: Path | None = None

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if self.table in (253, 254, 255):
            raise ValueError("table: 253 to 255 are the kernel's own")
        if len({link.id for link in self.links}) < len(self.links):
            raise ValueError("links: two have the same id")
        probed = [(link.interface, link.addresses[0]) for link in self.probed]
        if len(set(probed)) < len(probed):
            raise ValueError("links: two have the same interface and address")
        return self

    @property
    def user(self) -> str | None:
        has_password = self.password is not None or self.password_file is not None
        return self.username or (self.node if has_password else None)

    @property
    def probed(self) -> list[LocalLink]:
        return [link for link in self.links if link.probe and link.addresses]
