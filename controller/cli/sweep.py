"""`wr3 sweep`."""

import argparse
from collections.abc import Callable
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

from controller.cli import inputs
from controller.cli.output import counter, figure, print_json, print_table, say, some, warn
from controller.errors import InputError
from controller.formats.values import to_number
from controller.routing.tightest import Strain, tightest
from controller.study.captions import Captions
from controller.study.sweep import SOLVES, Study, study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network(parser)
    parser.add_argument(
        "--failures",
        dest="budgets",
        metavar="F,…",
        help="default: 0,1,2, or up to the settings' own",
    )
    parser.add_argument(
        "--method", choices=("contingency", "reserved"), help="default: contingency, as for plan"
    )
    parser.add_argument(
        "--scales", metavar="S,…", help="multiples of the demand (default: up to where it fills)"
    )
    parser.add_argument(
        "--top", type=inputs.positive, default=5, help="how many links, radios or channels"
    )
    parser.add_argument("--factor", type=float, default=2.0, help="of an upgrade (default: 2)")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw to a PNG, SVG or PDF file")
    inputs.add_solver(parser)


def _numbers(flag: str, text: str, fits: Callable[[float], bool], what: str) -> list[float]:
    try:
        numbers = sorted({to_number(word) for word in text.replace(",", " ").split()})
    except ValueError:
        numbers = []
    if not numbers or not all(map(fits, numbers)):
        raise InputError(f"{flag}: must be {what}, with commas between, not {text!r}")
    return numbers


def run(options: argparse.Namespace) -> None:
    given = "0,1,2" if options.budgets is None else options.budgets
    budgets = _numbers("--failures", given, lambda f: 0 <= f == int(f), "whole numbers")
    scales = options.scales and _numbers("--scales", options.scales, lambda s: s > 0, "above 0")
    if not 1 < options.factor <= 1e6:
        raise InputError(f"--factor: must be above 1 and at most 1e6, not {options.factor:g}")
    try:
        charts = options.plot and import_module("controller.study.charts")
    except ImportError:
        raise InputError("--plot needs matplotlib: install wr3 with its extra, [plot]") from None
    graph = inputs.graph_from(options)
    if options.budgets is None and "failures" in options.configured:
        budgets = sorted({*range(min(options.failures, 3)), options.failures})
    if options.method == "r3":
        warn("The settings' method is r3, which may state no bound, so this sweep is by reserved.")
        options.method = "reserved"
    with counter("Solving", len(budgets) * SOLVES) as tick:
        rest = options.method, options.factor, options.time_limit, tick
        studies = [study(graph, int(failures), *rest) for failures in budgets]
    if not scales:
        full = studies[0].fills_at or 1.0
        scales = sorted({1.0, *(float(f"{full * part:.2g}") for part in (0.25, 0.5, 0.75, 1))})
    if charts:
        title = f"{options.network.name}: {inputs.describe(graph)[0]}"
        charts.draw(options.plot, studies, scales, options.top, title)
    if options.json:
        budgets_found = [_document(found, scales, options.top) for found in studies]
        head = {"scales": scales, "factor": options.factor, "budgets": budgets_found}
        print_json(inputs.provenance(graph) | head)
        return
    for line in (*inputs.describe(graph), *inputs.demand_caveat(graph.network)):
        say(line)
    captions = Captions(graph)
    for found in studies:
        _print(found, scales, options, captions)
    say()
    if graph.loss.any():
        say(
            "These plans spend spare room on avoiding lossy links. So an upgrade may lower the "
            "loss and not the bound, and a plan made for more demand may fill later."
        )
    say("This only tries faster links. For new links and gateways, run `wr3 advise`.")


def _document(found: Study, scales: list[float], top: int) -> dict[str, Any]:
    def series(strains: list[Strain]) -> list[dict[str, Any]]:
        return [
            asdict(strain) | {"by_scale": [strain.worst * scale for scale in scales]}
            for strain in tightest(strains, top)
        ]

    return {
        "failures": found.solution.failures,
        "method": found.solution.method,
        "bound": found.solution.bound,
        "fills_at": found.fills_at,
        "first_to_fill": found.fills_at and found.first_to_fill.name,
        "links": series(found.links),
        "radios": series(found.radios),
        "best_upgrade": found.best_upgrade and found.best_upgrade.links,
        "upgrades": [asdict(upgrade) for upgrade in found.upgrades],
        "notes": found.solution.notes,
    }


def _print(
    found: Study, scales: list[float], options: argparse.Namespace, captions: Captions
) -> None:
    say()
    if not found.fills_at:
        say(f"F = {found.asked}: no traffic is carried.", "bold")
        return
    first, bound = found.first_to_fill, figure(found.solution.bound)
    fills = f"{captions.title(first)} fills at scale {found.fills_at:.3g}"
    if found.solution.graph.network.demand_source == "modelled":
        fills = f"under the model, {captions.title(first)} is the first to fill"
    say(f"F = {found.asked}: bound {bound}; {fills}.", "bold")
    if not found.solution.finished:
        say("The time limit stopped the solve, so `wr3 plan` may give another bound.")
    for note in found.solution.notes:
        say(note)
    print_table(
        ("Worst utilisation at scale", *(f">{scale:g}" for scale in scales)),
        (
            (captions.title(strain), *(strain.worst * scale for scale in scales))
            for strains in (found.links, found.radios)
            for strain in tightest(strains, options.top)
        ),
    )
    times = f"{options.factor:g} × the capacity"
    if best := found.best_upgrade:
        gain = f"With {times} and the same demand, the bound falls to {figure(best.bound)}."
        say(f"Best upgrade: {' and '.join(captions.links(best.links))}. {gain}")
    elif not found.upgrades:
        say("No upgrade was tried: the solve did not show which link sets the bound.")
    else:
        tried = some(captions.links(link for upgrade in found.upgrades for link in upgrade.links))
        why = "" if found.solution.graph.loss.any() else ": there are several bottlenecks"
        say(f"No one link gains 1% from {times}{why}. Tried: {tried}.")
