"""The arguments that every planning tool takes, and the solve that follows from them."""

import argparse
import os
from pathlib import Path
from typing import Any, get_args

from controller.cli.mistakes import is_settings, stray_links
from controller.cli.output import counted, progress_bar, warn
from controller.daemon.config import Config, load_configured
from controller.errors import InputError, naming
from controller.formats.gateways import with_gateways
from controller.formats.load import load_demands
from controller.network.graph import Graph
from controller.network.interference import uncounted_interference
from controller.network.model import Method, Network, Variant
from controller.network.terms import INTERNET
from controller.planning.methods import find_solution
from controller.routing.solution import Solution
from controller.runtime.settings import load_settings


def add_network(parser: argparse.ArgumentParser) -> None:
    """The arguments that `network_from` reads."""
    parser.add_argument(
        "network", type=Path, nargs="?", metavar="NETWORK", help="a network, in any format"
    )
    parser.add_argument("--demands", type=Path, metavar="FILE", help="replaces the network's own")
    parser.add_argument(
        "--gateway",
        action="append",
        default=[],
        metavar="NODE",
        help="a node with an uplink to the internet, by id or name; may be repeated",
    )
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="a controller's settings, for all that no flag gives",
    )


def add_time_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="settle for the best plan by then"
    )


def add_solver(parser: argparse.ArgumentParser) -> None:
    add_time_limit(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=get_args(Method), help="default: contingency")
    parser.add_argument("--variant", choices=get_args(Variant), help="for the method r3")
    parser.add_argument("--failures", type=int, metavar="F", help="how many at once (default: 1)")


def network_from(options: argparse.Namespace) -> Network:
    """It also fills in the options that were left open, as `run` would from the same settings."""
    relevant = "WR3_RATES", "WR3_SHARING", "WR3_CONFIG"
    environ = {name: value for name, value in os.environ.items() if name.startswith(relevant)}
    config = load_settings(Config, options.config, environ, {})
    config_path = options.config or environ.get("WR3_CONFIG")
    for name in ("network", "demands", "failures", "method", "variant", "time_limit"):
        # A controller has a time limit by default, and these commands have none.
        is_meant = name != "time_limit" or name in config.model_fields_set
        if getattr(options, name, None) is None and is_meant:
            setattr(options, name, getattr(config, name))
    options.configured, options.rates = config.model_fields_set, config.rates
    if options.network is None:
        raise InputError("give a network, or --config with settings that name one")
    try:
        network = load_configured(options.network, None, config)
    except InputError:
        if is_settings(options.network):
            cause = "has settings, and is no network; give it as --config"
            raise InputError(f"{options.network}: {cause}") from None
        raise
    with naming("--gateway"):
        network = with_gateways(network, options.gateway, config.rates)
    if options.demands:
        network = load_demands(options.demands, network, config.rates)
    if options.gateway and all(node.id != INTERNET for node in network.nodes):
        warn(f"--gateway changes no figure, since no demand is to or from {INTERNET!r}.")
    for stray in stray_links(config, network):
        warn(f"{config_path}: {stray.text}")
    return network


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
    report: bool = False,
) -> Solution:
    with progress_bar(f"Solving for {counted(failures, 'failure')}") as show:
        return find_solution(
            graph,
            failures,
            method,
            default_limit if options.time_limit is None else options.time_limit,
            variant=options.variant,
            report=report,
            progress=show,
        )


def positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)


def provenance(graph: Graph, solution: Solution | None = None) -> dict[str, Any]:
    """`describe`, for programs."""
    return {
        "demand": graph.network.demand_source,
        "notes": [*_notes(graph.network), *(solution.notes if solution else ())],
    }


def describe(graph: Graph) -> list[str]:
    """What the figures that follow rest on."""
    network, demand = graph.network, f"Demand is {graph.demand.sum():.4g} Mbit/s in all"
    size = f"{counted(len(network.nodes), 'node')}, {counted(len(network.links), 'link')}."
    if model := network.demand_model:
        demand += f", modelled ({model.kind}, scale {model.scale:g}), not measured"
    return [f"{size} {demand}.", *_notes(network)]


def demand_caveat(network: Network) -> list[str]:
    """For reports whose figures could be taken for the room that a real mesh has left."""
    if network.demand_source != "modelled":
        return []
    has_uplinks = any(node.id == INTERNET for node in network.nodes)
    cure = "" if has_uplinks else ", or name the gateways with --gateway NODE"
    model = network.demand_model
    grows = " This model also grows with capacity." if model and model.kind == "pagerank" else ""
    return [
        f"Modelled demand shows where the mesh is weak, and not how full it is.{grows} "
        f"Give your own with --demands FILE{cure}."
    ]


def _notes(network: Network) -> list[str]:
    return [*network.notes, *filter(None, [uncounted_interference(network)])]
