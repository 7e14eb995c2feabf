"""The arguments that every planning tool takes, and the solve that follows from them."""

import argparse
import os
from pathlib import Path
from typing import Any, get_args

from controller.cli.output import counted, progress_bar
from controller.daemon.config import Config
from controller.formats.load import load_demands, naming, read_network
from controller.formats.text import read_file
from controller.network.graph import Graph
from controller.network.model import DemandModel, Method, Network, Variant
from controller.planning.methods import find_solution
from controller.routing.solution import Solution
from controller.runtime.settings import load_settings


def add_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", type=Path, metavar="NETWORK", help="a network, in any format")
    parser.add_argument("--demands", type=Path, metavar="FILE", help="replaces the network's own")
    parser.add_argument("--config", type=Path, metavar="FILE", help="takes nominal rates from it")


def add_time_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="settle for the best plan by then"
    )


def add_solver(parser: argparse.ArgumentParser) -> None:
    add_time_limit(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=get_args(Method), default="reserved")
    parser.add_argument(
        "--variant", choices=get_args(Variant), default="restricted", help="for the method r3"
    )
    parser.add_argument(
        "--failures", type=int, default=1, metavar="F", help="how many at once (default: 1)"
    )


def network_from(options: argparse.Namespace) -> Network:
    environ = {k: v for k, v in os.environ.items() if k.startswith(("WR3_RATES", "WR3_CONFIG"))}
    rates = load_settings(Config, options.config, environ, {}).rates
    with naming(options.network):
        network = read_network(read_file(options.network), rates)
    return load_demands(options.demands, network, rates) if options.demands else network


def graph_from(options: argparse.Namespace) -> Graph:
    network = network_from(options)
    with naming(options.network):
        return Graph(network)


def solved(
    graph: Graph,
    failures: int,
    method: Method,
    options: argparse.Namespace,
    default_limit: float | None = None,
) -> Solution:
    with progress_bar(f"Solving for {counted(failures, 'failure')}") as show:
        return find_solution(
            graph,
            failures,
            method,
            default_limit if options.time_limit is None else options.time_limit,
            variant=options.variant,
            progress=lambda peak, floor: show(min(floor / peak, 0.99)),
        )


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)


def provenance(graph: Graph, solution: Solution | None = None) -> dict[str, Any]:
    """`describe`, for programs."""
    return {
        "demand": "modelled" if isinstance(graph.network.demand, DemandModel) else "given",
        "notes": [*graph.network.notes, *(solution.notes if solution else ())],
    }


def describe(graph: Graph) -> list[str]:
    """What the figures that follow rest on."""
    network, demand = graph.network, f"Demand is {graph.demand.sum():.4g} Mbit/s in all"
    size = f"{counted(len(network.nodes), 'node')}, {counted(len(network.links), 'link')}."
    if isinstance(network.demand, DemandModel):
        demand += (
            f", modelled ({network.demand.kind}, scale {network.demand.scale:g}), not measured"
        )
    return [f"{size} {demand}.", *network.notes]
