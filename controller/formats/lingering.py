"""The entries of batadv-vis that have outlived their nodes.

alfred keeps a node's last entry for 600 s. batadv-vis lists only best routes, so a link that one
end lists may well work. But every working node has a route to every other, so the lists of a
working mesh lead from anywhere to anywhere. Nothing leads back to a node that has died.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

Pair = tuple[str, str]


def outdated(listed: Collection[Pair], reporters: Collection[str]) -> set[Pair]:
    """Of the pairs of a node and a neighbour that it lists, those that no longer hold."""
    # A node that does not run batadv-vis cannot say whom it hears, so it is taken to hear them.
    pairs = [*listed, *((far, near) for near, far in listed if far not in reporters)]
    part = _strong_components(pairs)
    size = Counter(part.values())
    one_way = {(near, far) for near, far in listed if part[near] != part[far]}
    # Nodes that died together still list each other.
    dead = {part[near] for near, far in one_way if size[part[near]] < size[part[far]]}
    return one_way | {pair for pair in listed if part[pair[0]] in dead}


def _strong_components(pairs: list[Pair]) -> dict[str, str]:
    """By node, one member of its component. This is Kosaraju's algorithm."""
    ahead: dict[str, list[str]] = {node: [] for pair in pairs for node in pair}
    behind: dict[str, list[str]] = {node: [] for node in ahead}
    for near, far in pairs:
        ahead[near].append(far)
        behind[far].append(near)
    order = _finished(ahead, ahead, set())
    seen = set[str]()
    return {node: root for root in reversed(order) for node in _finished([root], behind, seen)}


def _finished(roots: Iterable[str], arcs: Mapping[str, list[str]], seen: set[str]) -> list[str]:
    """The nodes not yet seen, in the order in which a depth-first search is done with them."""
    order, path, choices = [], list[str](), [iter(roots)]
    while choices:
        node = next((node for node in choices[-1] if node not in seen), None)
        if node is None:
            choices.pop()
            order += path[-1:]
            del path[-1:]
        else:
            seen.add(node)
            path.append(node)
            choices.append(iter(arcs[node]))
    return order
