"""What a node may say about itself is limited, by rules that the controller and the nodes apply."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_network
from typing import NamedTuple

from controller.formats.structs import Struct
from controller.formats.values import Key, Name, Prefix

WIDEST_NETWORK = 8
"""A shorter prefix is the internet by another name."""


class Claim(NamedTuple):
    gateway: bool = False
    prefixes: tuple[Prefix, ...] = ()
    transit: bool = True

    def without_uplink(self) -> "Claim":
        kept = tuple(prefix for prefix in self.prefixes if not prefix.endswith("/0"))
        return self._replace(gateway=False, prefixes=kept)


class Allow(Struct):
    refuses_unknown_keys = True

    gateways: list[Name] | None = None
    prefixes: dict[Key, list[Prefix]] = {}
    """Ranges are keyed by node, and `*` stands for any node that is not named."""

    @property
    def limits_anything(self) -> bool:
        return self.gateways is not None or bool(self.prefixes)

    def may_be_gateway(self, node: str) -> bool:
        return self.gateways is None or node in self.gateways

    def may_announce(self, node: str, prefix: str) -> bool:
        length = int(prefix.partition("/")[2])
        if length < WIDEST_NETWORK and not self.may_be_gateway(node):
            return False
        if not self.prefixes or (not length and self.gateways is not None):
            return True
        return _is_within(prefix, self.prefixes.get(node, self.prefixes.get("*", ())))

    def granted(self, node: str, claim: Claim, declared: Claim) -> Claim:
        """`declared` is what the operator has said of the node, which needs no permission."""
        gateway = claim.gateway and (declared.gateway or self.may_be_gateway(node))
        prefixes = (
            prefix
            for prefix in claim.prefixes
            if prefix in declared.prefixes
            or (gateway and prefix.endswith("/0"))
            or self.may_announce(node, prefix)
        )
        return Claim(gateway, tuple(prefixes))


def _is_within(prefix: str, ranges: Iterable[str]) -> bool:
    return any(_is_subnet(prefix, each) for each in ranges)


@lru_cache(maxsize=2**15)
def _is_subnet(prefix: str, wider: str) -> bool:
    inner, outer = ip_network(prefix), ip_network(wider)
    return inner.version == outer.version and inner.subnet_of(outer)  # type: ignore[arg-type]
