"""What people call nodes and links. Programs get ids."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from unicodedata import normalize

from controller.errors import InputError, suggestion
from controller.network.model import Link, Node


def reason_in_names(reason: str, names: Mapping[str, str]) -> str:
    """A reason that is about a node starts with its id, and one from a reporter ends with that."""
    for node, name in names.items():
        if reason.startswith(f"{node} "):
            return name + reason.removeprefix(node)
        if reason.endswith(f" by {node}"):
            return reason.removesuffix(node) + name
    return reason


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split()).replace(" - ", "-")


@dataclass(frozen=True)
class Names:
    nodes: dict[str, str] = field(default_factory=dict)
    """By id, for the nodes that have a name. No two are the same."""

    @classmethod
    def of(cls, nodes: Iterable[Node]) -> "Names":
        """A name that could mean another node too is followed by the id."""
        given = {node.id: node.name or node.id for node in nodes}
        uses = Counter([*given.values(), *(key for key, name in given.items() if name != key)])
        named = ((key, name) for key, name in given.items() if name != key)
        return cls({key: name if uses[name] == 1 else f"{name} ({key})" for key, name in named})

    def node(self, key: str) -> str:
        return self.nodes.get(key, key)

    def links(self, links: Iterable[Link]) -> dict[str, str]:
        """By id. Where several of these links join two nodes, the rest of the id tells which."""
        titles = {link.id: self._title(link) for link in links}
        uses = Counter(title for title, _ in titles.values())
        return {
            key: f"{title} ({rest})" if rest and uses[title] > 1 else title
            for key, (title, rest) in titles.items()
        }

    def find(self, word: str, nodes: Iterable[str], links: Iterable[Link]) -> tuple[str, bool]:
        """The id of the node or link that a person means, and whether it is a link."""
        word, links = normalize("NFC", word.strip()), list(links)
        titles = self.links(links)
        by_id = {k: (k, True) for k in titles} | {k: (k, False) for k in nodes}
        if word in by_id:
            return by_id[word]
        called = [(self.node(k), (k, False)) for k, (_, is_link) in by_id.items() if not is_link]
        called += [(title, (k, True)) for k, title in titles.items()]
        for link in links:
            for a, b in ((link.source, link.target), (link.target, link.source)):
                called += [(f"{a}-{b}", (link.id, True))]
                called += [(f"{self.node(a)}-{self.node(b)}", (link.id, True))]
        meant = sorted({found for name, found in called if _loosely(name) == _loosely(word)})
        if len(meant) > 1:
            raise InputError(f"{word!r} could mean {' or '.join(repr(k) for k, _ in meant[:5])}")
        if not meant:
            hint = suggestion(word, [*by_id, *self.nodes.values()])
            raise InputError(f"there is no node{' or link' * bool(links)} {word!r}{hint}")
        return meant[0]

    def _title(self, link: Link) -> tuple[str, str]:
        """An id that somebody chose is a name already. One that is made of its ends is not."""
        if link.source in self.nodes or link.target in self.nodes:
            for a, b in ((link.source, link.target), (link.target, link.source)):
                rest = link.id.removeprefix(f"{a}-{b}")
                if rest != link.id and rest[:1] in ("", ".", "-"):
                    return f"{self.node(a)} - {self.node(b)}", rest[1:]
        return link.id, ""
