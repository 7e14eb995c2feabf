"""`wr3 convert`."""

import argparse
import sys
from typing import Any

import numpy as np

from controller.cli import inputs
from controller.cli.output import print_json, warn
from controller.errors import printable
from controller.formats.writers import link_table, native_document, netjson_document
from controller.network.graph import Graph
from controller.network.model import Network
from controller.routing.loads import by_link
from controller.routing.tightest import strains


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network(parser)
    parser.add_argument(
        "--to",
        choices=("json", "netjson", "csv"),
        default="json",
        help="a version 1 file (default), NetJSON with a plan's utilisation, or only the links",
    )
    inputs.add_method(parser)
    inputs.add_time_limit(parser)


def run(options: argparse.Namespace) -> None:
    if options.to == "netjson":
        graph = inputs.graph_from(options)
        notes = inputs.describe(graph)
        print_json(netjson_document(graph.network, _utilisation(graph, options)), indent=1)
    else:
        network = inputs.network_from(options)
        notes = list(network.notes)
        if options.to == "csv":
            notes.append("Left out all but the links: CSV has no place for the rest.")
            _print_table(network)
        else:
            print_json(native_document(network), indent=1)
    for note in notes:
        warn(note)


def _print_table(network: Network) -> None:
    """A terminal would obey the control characters in a name. A file or a pipe needs them."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(link_table(network, printable if sys.stdout.isatty() else str), end="")
    else:
        # As bytes, because the locale's encoding may lack a name's letters.
        sys.stdout.buffer.write(link_table(network).encode())


def _utilisation(graph: Graph, options: argparse.Namespace) -> dict[str, dict[str, Any]]:
    solution = inputs.solved(graph, options.failures, options.method, options)
    found = strains(solution, graph)
    calm = by_link(graph, np.array([strain.calm for strain in found]))
    worst = by_link(graph, np.array([strain.worst for strain in found]))
    return {
        name: {
            "utilisation": round(float(calm[link]), 6),
            "worst_utilisation": round(float(worst[link]), 6),
            "unprotected": link in solution.unprotected,
        }
        for link, name in enumerate(graph.link_ids)
    }
