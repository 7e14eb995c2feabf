"""Small inputs in each format, and what is read from them."""

import json

from controller.formats.load import read_network
from controller.formats.rates import Rates


def read(content):
    content = content if isinstance(content, str | bytes) else json.dumps(content)
    return read_network(content if isinstance(content, bytes) else content.encode(), Rates())


def capacities(network):
    return {link.id: link.capacity for link in network.links}


def says(network, *words):
    return any(all(word in note for word in words) for note in network.notes)


def netjson(*links, nodes=(), **head):
    made = [dict(zip(("source", "target", "cost", "properties"), k, strict=False)) for k in links]
    return {"type": "NetworkGraph", "metric": "ETX", "nodes": list(nodes), "links": made, **head}


def olsrd(*edges, **more):
    keys = "lastHopIP", "destinationIP", "linkQuality", "tcEdgeCost"
    made = [dict(zip(keys, edge, strict=False), neighborLinkQuality=1) for edge in edges]
    return {"topology": made, **more}


def meshviewer(*links, nodes=()):
    keys = "source", "target", "source_tq", "target_tq", "type", "source_addr", "target_addr"
    return {"nodes": list(nodes), "links": [dict(zip(keys, k, strict=False)) for k in links]}


def batadv(**lists):
    """By node, the neighbours that it lists, one letter each."""
    return {
        "vis": [
            {"primary": a, "neighbors": [{"router": a, "neighbor": b, "metric": 1} for b in heard]}
            for a, heard in lists.items()
        ]
    }


def graphml(body, edges="undirected"):
    return f'<graphml xmlns:y="urn:y"><graph edgedefault="{edges}">{body}</graph></graphml>'


def data(**values):
    return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())
