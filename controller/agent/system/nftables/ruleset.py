"""What the rules that `nft` lists would do to a TCP packet in transit. No I/O.

A relay that sees one direction of a connection only has no state for it, and conntrack calls the
reply to a SYN invalid. So such a packet is led through the chains, and so is a new connection's
first. If the two meet the same end, it is not for lack of state.

Only interfaces, the protocol and the state are known of the packet. A rule that asks for anything
else, such as an address or a mark, is not about all transit, and is passed over.
"""

import re
from collections.abc import Container, Iterable, Iterator
from itertools import permutations, product
from typing import NamedTuple

Packet = dict[str, str]
"""It has the value for each selector, such as `iifname`."""

_WORD = re.compile(r'"[^"]*"|\{[^}]*\}|\S+')
_VALUE = re.compile(r'"([^"]*)"|([^\s,{}|]+)')
_SELECTORS = {
    **dict.fromkeys(("iif", "iifname"), "iifname"),
    **dict.fromkeys(("oif", "oifname"), "oifname"),
    **dict.fromkeys(("l4proto", "protocol", "nexthdr"), "l4proto"),
    **{name: name for name in ("state", "nfproto")},
}
_FAMILIES = {"ip": ("ipv4",), "ip6": ("ipv6",), "inet": ("ipv4", "ipv6")}
_HOOKS = "prerouting", "forward", "postrouting"
_VERDICTS = "accept", "drop", "reject", "return", "jump", "goto", "notrack"
_LENIENT = "accept", "jump", "goto", "return", "vmap"
_STRICT, _PLACES = {"drop", "reject", "jump", "goto"}, {"saddr", "daddr", "sport", "dport"}
_IDLE = "meta", "ct", "ip", "ip6", "counter"
_OF_A_COUNTER = "name", "packets", "bytes"
MAX_DEPTH = 16
"""The kernel allows no deeper jumps."""


class Match(NamedTuple):
    selector: str
    values: list[str]
    is_negated: bool = False


class Rule(NamedTuple):
    matches: list[Match]
    verdict: str
    target: str


class Chain(NamedTuple):
    table: str
    name: str


class End(NamedTuple):
    verdict: str
    chain: Chain
    position: int


def _values(word: str) -> list[str]:
    return [quoted or bare for quoted, bare in _VALUE.findall(word)]


def _rules(words: list[str], matches: list[Match]) -> Iterator[Rule]:
    """A verdict map makes one rule for each entry. One that is not understood may let some pass."""
    while words:
        word, *words = words
        if word in _VERDICTS:
            yield Rule(matches, word, words[0] if words else "")
            return
        if word == "log":
            words = words[next((i for i, k in enumerate(words) if k in _VERDICTS), len(words)) :]
        elif word in _OF_A_COUNTER:
            words = words[1:]
        elif word in _SELECTORS and len(words) > 1:
            selector, is_negated = _SELECTORS[word], words[0] in ("!=", "!")
            if words[0] == "vmap":
                for key, _, verdict in (k.partition(" : ") for k in words[1][1:-1].split(",")):
                    yield from _rules(verdict.split(), [*matches, Match(selector, _values(key))])
                return
            value, *words = words[is_negated:]
            matches = [*matches, Match(selector, _values(value), is_negated)]
        elif word not in _IDLE:
            if word != "ether" and _PLACES & {word, *words} and _STRICT.intersection(words):
                yield Rule(matches, "filter", "")
            if any(each in _LENIENT for each in words):
                yield Rule(matches, "maybe", "")
            return


def _interfaces_in(words: list[str]) -> Iterator[str]:
    for i, word in enumerate(words):
        if _SELECTORS.get(word) in ("iifname", "oifname"):
            following = (each for each in words[i + 1 :] if each not in ("!=", "!", "vmap"))
            yield from _values(next(following, ""))


class Ruleset:
    def __init__(self, listing: str) -> None:
        self.is_offloading = False
        self.interface_sets: dict[str, list[str]] = {}
        """Each is named by its family, its table and its own name. A terse listing has it empty."""
        self._rules: dict[Chain, list[Rule]] = {}
        self._hooks: dict[Chain, tuple[str, str]] = {}
        """Each base chain has its hook and its policy."""
        self._named: dict[Chain, set[str]] = {}
        """These are the interfaces that a chain's rules name, understood or not."""
        table, kind, name, is_dormant = "", "", "", False
        for words in filter(None, map(_WORD.findall, listing.splitlines())):
            if words[0] == "table":
                table, kind, is_dormant = " ".join(words[1:3]), "", False
            elif words[0] == "flags" and not kind:
                is_dormant = "dormant" in words[1]
            elif is_dormant:
                continue
            elif words[-1] == "{":
                kind, name = words[0], words[-2]
                self.is_offloading |= kind == "flowtable"
            elif kind == "set" and words[-1] in ("ifname", "iface_index", "iifname", "oifname"):
                self.interface_sets[f"{table} {name}"] = []
            elif kind == "chain" and words[:3] == ["type", "filter", "hook"]:
                self._hooks[Chain(table, name)] = words[3], words[-1].rstrip(";")
            elif kind == "chain":
                self._rules.setdefault(Chain(table, name), []).extend(_rules(words, []))
                self._named.setdefault(Chain(table, name), set()).update(_interfaces_in(words))

    def fill(self, name: str, listing: str) -> None:
        found = re.search(r"elements = (\{[^}]*\})", listing)
        self.interface_sets[name] = _values(found[1]) if found else []

    def invalid_drop(self, mesh: list[str]) -> str | None:
        """Says where transit is dropped for being invalid, if it is anywhere."""
        for arriving, leaving, family in product(mesh, mesh, _FAMILIES["inet"]):
            packet = {"iifname": arriving, "oifname": leaving, "nfproto": family, "l4proto": "tcp"}
            end = self._refusal(packet | {"state": "invalid"})
            if end and end != self._refusal(packet | {"state": "new"}):
                return f"{arriving} to {leaving}, in chain {end.chain.name} of {end.chain.table}"
        return None

    def crossing_drop(self, mesh: list[str]) -> str | None:
        """Says where all transit from one interface to another is dropped. Echoes cannot tell."""
        for arriving, leaving in permutations(self.uncut(mesh), 2):
            packet = {"iifname": arriving, "oifname": leaving, "l4proto": "tcp", "state": "new"}
            packets = (packet | {"nfproto": k, "heeds": "maybe"} for k in _FAMILIES["inet"])
            if end := next(filter(None, map(self._refusal, packets)), None):
                return f"{arriving} to {leaving}, in chain {end.chain.name} of {end.chain.table}"
        return None

    def uncut(self, mesh: list[str]) -> list[str]:
        """An interface on which all is dropped has no link, so its other rules do not matter."""
        packet = {"oifname": "", "l4proto": "udp", "nfproto": "ipv6", "state": "established"}
        packet["heeds"], hooks = "maybe", ("prerouting", "input")
        return [name for name in mesh if not self._refusal(packet | {"iifname": name}, hooks)]

    def filters_transit(self, mesh: list[str]) -> bool:
        """Whether some packets between the mesh's interfaces are barred by address or port."""
        for ends in product(*[self.uncut(mesh)] * 2, ("tcp", "udp"), _FAMILIES["inet"]):
            packet = dict(zip(("iifname", "oifname", "l4proto", "nfproto"), ends, strict=True))
            packet["state"] = "new"
            end = self._refusal(packet | {"heeds": "filter"})
            is_let_in = end and not self._refusal(packet | {"heeds": "maybe"})
            if end and (end.verdict == "filter" or is_let_in):
                return True
        return False

    def names(self, interface: str, hooks: Container[str]) -> bool:
        """Whether a rule of another program's may treat the interface's traffic specially."""
        for chain, names in self._named.items():
            hook = self._hooks.get(chain, ("forward", ""))[0]
            if hook in hooks and not chain.table.split()[1].startswith("wr3_"):
                matches = (Match("iifname", [name]) for name in names)
                if any(self._holds(k, {"iifname": interface}, chain.table) for k in matches):
                    return True
        return False

    def _refusal(self, packet: Packet, hooks: Iterable[str] = _HOOKS) -> End | None:
        for hook in hooks:
            known = packet | {"oifname": ""} if hook == "prerouting" else packet
            ends = [
                self._walk(chain, known, 0) or End(policy, chain, -1)
                for chain, (own, policy) in self._hooks.items()
                if own == hook and packet["nfproto"] in _FAMILIES.get(chain.table.split()[0], ())
            ]
            if any(end.verdict == "notrack" for end in ends):
                return None
            if refused := next((end for end in ends if end.verdict != "accept"), None):
                return refused
        return None

    def _walk(self, chain: Chain, packet: Packet, depth: int) -> End | None:
        """The result is None if the packet comes back from the chain."""
        for position, rule in enumerate(self._rules.get(chain, ()) if depth <= MAX_DEPTH else ()):
            if not all(self._holds(match, packet, chain.table) for match in rule.matches):
                continue
            if rule.verdict in ("maybe", "filter"):
                if packet.get("heeds") == rule.verdict:
                    return End("accept" if rule.verdict == "maybe" else "filter", chain, position)
                continue
            if rule.verdict == "return":
                return None
            if rule.verdict not in ("jump", "goto"):
                return End(rule.verdict, chain, position)
            end = self._walk(Chain(chain.table, rule.target), packet, depth + 1)
            if end or rule.verdict == "goto":
                return end
        return None

    def _holds(self, match: Match, packet: Packet, table: str) -> bool:
        own, values = packet[match.selector], match.values
        if values and values[0].startswith("@"):
            values = self.interface_sets.get(f"{table} {values[0][1:]}", [])
        is_named = any(k == own or (k.endswith("*") and own.startswith(k[:-1])) for k in values)
        return is_named != match.is_negated
