"""`wr3 advise`."""

import argparse
import json
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, get_args

import numpy as np

from controller.advice.adviser import Adviser
from controller.advice.candidates import Kind, Offer
from controller.advice.results import Advice, Standing, Step
from controller.advice.words import Words
from controller.cli import inputs
from controller.cli.output import print_json, progress_bar, say, warn
from controller.cli.plan import TIME_LIMIT
from controller.errors import InputError
from controller.formats.native import MAX_DEMANDS
from controller.formats.values import to_capacity, to_number
from controller.formats.writers import native_document
from controller.network.graph import Graph
from controller.network.model import Network

PICTURES = ".png", ".svg", ".pdf"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network(parser)
    add = parser.add_argument
    add("--add", type=inputs.positive, default=3, metavar="N", help="how many steps (default: 3)")
    add("--kind", choices=get_args(Kind), default="link", help="what to add (default: link)")
    add(
        "--capacity",
        type=_argument(to_capacity),
        metavar="RATE",
        help="of each, in Mbit/s or with a unit (default: 100)",
    )
    add(
        "--reach",
        type=_argument(to_number),
        metavar="METRES",
        help="also link nodes that are this near, and not only today's neighbours",
    )
    add("--failures", type=int, metavar="F", help="how many at once (default: 1)")
    add("--write", type=Path, metavar="FILE", help="save the network with the steps built, as JSON")
    add("--plot", type=Path, metavar="FILE", help="draw to a PNG, SVG or PDF file")
    inputs.add_solver(parser)


def _argument(convert: Callable[[str], float]) -> Callable[[str], float]:
    def converted(text: str) -> float:
        try:
            return convert(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return converted


def run(options: argparse.Namespace) -> None:
    graph = inputs.graph_from(options)
    _check_outputs(options, graph)
    try:
        chart = options.plot and import_module("controller.study.advice_chart")
    except ImportError:
        raise InputError("--plot needs matplotlib: install wr3 with its extra, [plot]") from None
    usual = options.rates.uplink if options.kind == "gateway" else options.rates.wired
    offer = Offer(options.kind, options.capacity or usual, options.reach)
    limit = TIME_LIMIT if options.time_limit is None else options.time_limit
    with progress_bar("Advising") as show:
        adviser = Adviser(offer, options.failures, limit, options.method, show)
        advice = adviser.advise(graph.network, options.add)
    words = Words(advice, offer)
    if options.json:
        print_json(_document(graph, advice, words, options.add))
    else:
        _print(graph, advice, words, options.add)
    if options.write:
        _write(options.write, advice.network)
    if chart:
        chart.draw(options.plot, advice, f"{options.network.name}: {inputs.describe(graph)[0]}")


def _check_outputs(options: argparse.Namespace, graph: Graph) -> None:
    """The work can take minutes, so these faults are found first."""
    kept = [path for path in (options.network, options.demands, options.config) if path]
    for flag, path in (("--write", options.write), ("--plot", options.plot)):
        if path is None:
            continue
        try:
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"{flag}: {path} is not a file in a folder that exists")
            if any(path.resolve() == other.resolve() for other in kept):
                raise InputError(f"{flag}: {path} is in use here already; give another name")
            # Neither of these trials changes or leaves a file.
            if path.is_file():
                path.open("a").close()
            elif not path.exists():
                TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise InputError(f"{flag}: {path} cannot be written: {error.strerror}") from None
        kept.append(path)
    if options.plot and options.plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot: the name must end in one of {', '.join(PICTURES)}")
    if options.write and np.count_nonzero(graph.demand) > MAX_DEMANDS:
        raise InputError(
            f"--write: a file holds at most {MAX_DEMANDS:,} demands, and the model has one for "
            "each pair of nodes; give --gateway NODE or --demands FILE"
        )


def _write(path: Path, network: Network) -> None:
    try:
        path.write_text(json.dumps(native_document(network), indent=1) + "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if network.fixed_from:
        warn(f"{path} lists the modelled demand, so other commands will take it for real demand.")


def _print(graph: Graph, advice: Advice, words: Words, asked: int) -> None:
    say(inputs.describe(graph)[0])
    say(words.today())
    for index, step in enumerate(advice.steps):
        say()
        say(f"{index + 1}. {words.title(step)}", "bold")
        for line in words.effect(index):
            say(f"   {line}")
    say()
    for line in words.outcome(asked):
        say(line)
    rests_on = *inputs.describe(graph)[1:], *words.assumptions(), *advice.notes, words.ranking()
    holds = *words.robustness(), *inputs.demand_caveat(graph.network)
    for heading, lines in (("How far it holds", holds), ("What it rests on", rests_on)):
        if lines:
            say()
            say(heading, "bold")
        for line in lines:
            say(f"   {line}")


def _document(graph: Graph, advice: Advice, words: Words, asked: int) -> dict[str, Any]:
    provenance = inputs.provenance(graph)
    return {
        "before": _standing(advice.before),
        "steps": [
            _step(step) | {"text": [words.title(step), *words.effect(index)]}
            for index, step in enumerate(advice.steps)
        ],
        "outcome": words.outcome(asked),
        "failures": advice.before.plan.failures,
        "variations": [each._asdict() for each in advice.variations],
        **provenance,
        "notes": [*provenance["notes"], *words.assumptions(), *advice.notes],
    }


def _standing(standing: Standing) -> dict[str, Any]:
    return {
        "bound": standing.bound,
        "peak": standing.peak,
        "fullest": standing.fullest and standing.fullest._asdict(),
        "when_down": standing.when_down,
        "share": standing.share,
        "no_path": standing.no_path,
    }


def _step(step: Step) -> dict[str, Any]:
    link = step.link
    where = {"source": link.source, "target": link.target, "metres": step.metres}
    return {
        "kind": step.kind,
        **({"node": link.source} if step.kind == "gateway" else where),
        "id": link.id,
        "capacity": link.capacity,
        **_standing(step.after),
        "connects": step.connects,
        "protects": step.protects,
    }
