"""The pictures of a sweep. Needs the `plot` extra."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from controller.errors import InputError, printable
from controller.routing.tightest import Strain, tightest
from controller.study.captions import Captions
from controller.study.sweep import Study

COLOURS = LinearSegmentedColormap.from_list("load", ["#9db8cf", "#3b8f8c", "#e9a820", "#c4161c"])
MAX_LABELS = 60


@contextmanager
def picture(path: Path, title: str, inches: tuple[float, float]) -> Iterator[Figure]:
    """A figure to draw on, which is then saved."""
    # A "$" in a name is a dollar, not the start of a formula.
    with mpl.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, which says so well enough.
        warnings.filterwarnings("ignore", "Glyph .* missing from|.* currently does not support")
        figure = Figure(figsize=inches, layout="constrained")
        figure.suptitle(printable(title))
        yield figure
        try:
            figure.savefig(path, dpi=110)
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: cannot be written: {error}") from None


def draw(path: Path, studies: list[Study], scales: list[float], top: int, title: str) -> None:
    with picture(path, title, (15, 10)) as figure:
        axes = figure.subplot_mosaic("sm;lm;rm", width_ratios=(2, 3))
        scale = studies[-1].fills_at or 1.0
        _growth(axes["s"], studies, scales)
        _bars(axes["l"], "links", [s.links for s in studies], studies, top, scale)
        _bars(
            axes["r"], f"{_shared(studies[0])}s", [s.radios for s in studies], studies, top, scale
        )
        _map(axes["m"], studies[-1], scale)
        shades = ScalarMappable(Normalize(0, 1), COLOURS)
        figure.colorbar(shades, ax=axes["m"], shrink=0.5, label="worst utilisation")


def _shared(study: Study) -> str:
    return study.radios[0].kind if study.radios else "radio"


def _growth(axes: Axes, studies: list[Study], scales: list[float]) -> None:
    for i, study in enumerate(studies):
        label = f"F = {study.asked}" + (f", full at {study.fills_at:.3g}" if study.fills_at else "")
        peaks = [scale * study.solution.mu for scale in scales]
        # Budgets with the same bound would hide each other at the same width.
        axes.plot(scales, peaks, label=label, linewidth=1 + 2 * (len(studies) - 1 - i))
    axes.axhline(1, color="grey", linestyle=":")
    axes.set(title="Peak utilisation", xlabel="demand scale")
    axes.legend()


def _bars(
    axes: Axes, what: str, found: list[list[Strain]], studies: list[Study], top: int, scale: float
) -> None:
    names = [strain.name for strain in tightest(found[-1], top)]
    axes.set_title(f"Top {what} at scale {scale:.3g}" if names else f"No {what}")
    if not names:
        axes.set_axis_off()
        return
    height = 0.8 / len(studies)
    for i, strains in enumerate(found):
        worst = {strain.name: strain.worst * scale for strain in strains}
        axes.barh(np.arange(len(names)) + i * height, [worst[name] for name in names], height)
    captions = Captions(studies[-1].solution.graph)
    labels = [short(captions.place(name)) for name in names]
    axes.set_yticks(np.arange(len(names)) + 0.4 - height / 2, labels)
    axes.axvline(1, color="grey", linestyle=":")
    axes.invert_yaxis()
    axes.set_xlabel("worst utilisation")


def short(name: str, most: int = 44) -> str:
    name = printable(name)
    return name if len(name) <= most else name[: most - 1] + "…"


def _map(axes: Axes, study: Study, scale: float) -> None:
    graph = study.solution.graph
    picture: nx.Graph[int] = nx.Graph(list(zip(graph.tails, graph.heads, strict=True)))
    far = max(nx.diameter(picture.subgraph(part)) for part in nx.connected_components(picture)) + 1
    hops = dict(nx.shortest_path_length(picture))
    distances = {a: {b: hops[a].get(b, far) for b in picture} for a in picture}
    place = nx.kamada_kawai_layout(picture, dist=distances)

    # Each direction is drawn from its sender to the middle of the link.
    used = [strain.worst for strain in study.links]
    busiest = dict.fromkeys(picture, 0.0)
    for resource, strain in zip(graph.resources, study.radios, strict=False):
        for node in resource.nodes:
            busiest[node] = max(busiest[node], strain.worst * scale)
    for arc in np.argsort(used).tolist():
        tail, head, value = graph.tails[arc], graph.heads[arc], used[arc] * scale
        ends = np.array([place[tail], (place[tail] + place[head]) / 2])
        axes.plot(*ends.T, color=COLOURS(value), linewidth=1 + 4 * value, solid_capstyle="butt")
    points = np.array([place[node] for node in busiest])
    few = len(points) <= MAX_LABELS
    colours = COLOURS(np.array(list(busiest.values())))
    axes.scatter(
        points[:, 0], points[:, 1], c=colours, s=90 if few else 20, edgecolors="white", zorder=3
    )
    hottest, captions = int(np.argmax(used)), Captions(graph)
    for node in busiest if few else (graph.tails[hottest], graph.heads[hottest]):
        name, where = short(captions.node(graph.node_ids[node])), (place[node][0], place[node][1])
        axes.annotate(name, where, (0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.set_title(
        f"F = {study.asked}, scale {scale:.3g}. A half line is what leaves its node; "
        f"a dot is the node's fullest {_shared(study)}."
    )
    axes.set_axis_off()
