"""The picture of a mesh with the advised links. Needs the `plot` extra."""

from collections.abc import Collection
from itertools import islice
from math import floor, log10
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patches import FancyArrowPatch
from matplotlib.patheffects import withStroke

from controller.advice.results import Advice, Step
from controller.advice.words import distance
from controller.network.names import Names
from controller.network.terms import INTERNET
from controller.study.charts import COLOURS, MAX_LABELS, picture, short
from controller.study.layout import Spots, by_links, by_positions

NEW, GATEWAY, NODE = "#7a3fc4", "#2456a6", "#55626f"
CLOSE_UPS, NEARBY = 3, 10
"""A large mesh has this many steps shown close up, each with this many nodes."""
HUB = 24
"""The tunnels to a node with more neighbours than this would hide the radio links."""
OUTLINE = [withStroke(linewidth=2.5, foreground="white")]


def draw(path: Path, advice: Advice, title: str) -> None:
    drawing = _Drawing(advice)
    is_large = len(drawing.mesh) > MAX_LABELS
    close_ups = "123"[: min(len(advice.steps), CLOSE_UPS) * is_large]
    rows = [f"m{name}" for name in (*close_ups, "b", *["."] * (not close_ups))]
    with picture(path, title, (15, 10 if is_large else 8.5)) as figure:
        axes = figure.subplot_mosaic(";".join(rows), width_ratios=(5, 2))
        drawing.whole(axes["m"])
        for name, step in zip(close_ups, advice.steps, strict=False):
            drawing.close_up(axes[name], int(name), step)
        _bars(axes["b"], advice)
        if not close_ups:
            drawing.list_steps(axes["b"])
        shades, label = ScalarMappable(Normalize(0, 1), COLOURS), "utilisation today, nothing down"
        figure.colorbar(shades, ax=axes["m"], shrink=0.3, aspect=30, label=label, location="bottom")


def _bars(axes: Axes, advice: Advice) -> None:
    stages = advice.before, *(step.after for step in advice.steps)
    series = [("peak", [stage.peak for stage in stages], "#9db8cf")]
    if failures := advice.before.plan.failures:
        series.append((f"bound, F = {failures}", [stage.bound for stage in stages], GATEWAY))
    width, places = 0.8 / len(series), np.arange(len(stages))
    for i, (label, values, colour) in enumerate(series):
        bars = axes.bar(places + (i + 0.5) * width - 0.4, values, width, label=label, color=colour)
        if len(stages) <= 7:
            axes.bar_label(bars, fmt="%.3g", fontsize=8, path_effects=OUTLINE)
    if max(stage.bound for stage in stages) > 0.5:
        axes.axhline(1, color="grey", linestyle=":", zorder=0)
    ticks = places[:: 1 + len(stages) // 15].tolist()
    axes.set_xticks(ticks, [str(tick or "today") for tick in ticks])
    axes.set(title="Utilisation after each step")
    axes.margins(y=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=2, loc="upper right")


class _Drawing:
    def __init__(self, advice: Advice) -> None:
        network, self._steps = advice.network, advice.steps
        self._names, self._loads = Names.of(network.nodes), advice.before.plan.loads()
        self._nodes = [node for node in network.nodes if node.id != INTERNET]
        today = [link for link in network.links if link.id in self._loads]
        links = [link for link in today if INTERNET not in (link.source, link.target)]
        self._links = sorted(links, key=lambda link: self._loads[link.id].utilisation)
        self._gateways = {node.id for node in self._nodes if node.gateway}
        self.mesh: nx.Graph[str] = nx.Graph()
        self.mesh.add_nodes_from(node.id for node in self._nodes)
        new = (step.link for step in self._steps if step.kind == "link")
        self.mesh.add_edges_from((link.source, link.target) for link in (*links, *new))

    def whole(self, axes: Axes) -> None:
        placed = {node.id for node in self._nodes if node.latitude is not None}
        advised = {end for step in self._steps for end in _ends(step)}
        spots = by_positions(self.mesh, self._nodes) if 2 * len(placed) > len(self.mesh) else {}
        title = "Purple is new. Squares are gateways." if self._steps else "Nothing new would help."
        if spots and advised <= spots.keys():
            shown = _framed(axes, spots, advised)
            if beyond := len(self.mesh) - len(shown):
                title += f" Nodes beyond the frame or without a place: {beyond}."
            title += " Hollow nodes have no position." * bool(shown - placed)
        else:
            placed = {node for node in self.mesh if self.mesh[node]} | advised | self._gateways
            spots = by_links(self.mesh.subgraph(placed or self.mesh))
            title += " The layout follows the links, and is not a map."
            if alone := len(self.mesh) - len(spots):
                title += f" Nodes with no link, not drawn: {alone}."
        self._draw(axes, spots, placed)
        axes.set_title(title)
        axes.set_axis_off()

    def close_up(self, axes: Axes, number: int, step: Step) -> None:
        ends = _ends(step)
        layers = nx.bfs_layers(self.mesh, ends)
        # Each end's own neighbours come first, those of the end that has fewer before the other's.
        own = (n for end in sorted(ends, key=lambda n: len(self.mesh[n])) for n in self.mesh[end])
        nearest = dict.fromkeys([*ends, *own, *(node for layer in layers for node in layer)])
        near = self.mesh.subgraph(islice(nearest, NEARBY))
        self._draw(axes, by_links(near), near, only=step)
        axes.set_title(self._title(number, step), color=NEW, fontweight="bold", fontsize=9)
        axes.margins(0.2, 0.15)
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_color("#dde3e9")

    def list_steps(self, axes: Axes) -> None:
        titles = "\n".join(self._title(i, step) for i, step in enumerate(self._steps[:12], 1))
        where = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "top"}
        style = {"color": NEW, "fontsize": 10, "linespacing": 1.8, "in_layout": False}
        axes.annotate(titles, (0, 0), (0, -40), **where, **style)  # type: ignore[arg-type]

    def _title(self, number: int, step: Step) -> str:
        names = " to ".join(short(self._names.node(end), 22) for end in _ends(step))
        apart = "" if step.metres is None else f", {distance(step.metres)}"
        return f"{number}. {'An uplink at ' * (step.kind == 'gateway')}{names}{apart}"

    def _draw(
        self, axes: Axes, spots: Spots, placed: Collection[str], only: Step | None = None
    ) -> None:
        is_small, xy = len(spots) <= MAX_LABELS, {n: (s.real, s.imag) for n, s in spots.items()}
        lines, colours = [], []
        for link in self._links:
            if link.source in xy and link.target in xy:
                most = max(len(self.mesh[link.source]), len(self.mesh[link.target]))
                alpha = 0.2 if most > HUB and not (link.on_air or is_small) else 1
                lines.append((xy[link.source], xy[link.target]))
                colours.append(COLOURS(self._loads[link.id].utilisation, alpha))
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=1 + is_small))
        for is_gateway, marker, colour, size in ((False, "o", NODE, 7), (True, "s", GATEWAY, 24)):
            if nodes := [node for node in xy if (node in self._gateways) == is_gateway]:
                fills = [colour if node in placed else "white" for node in nodes]
                x, y = zip(*(xy[node] for node in nodes), strict=True)
                style = {"marker": marker, "edgecolors": colour, "linewidths": 0.6, "zorder": 3}
                axes.scatter(x, y, size + 36 * is_small, fills, **style)  # type: ignore[arg-type]
        seen: list[set[str]] = []
        for number, step in enumerate(self._steps, 1):
            if only in (None, step):
                ends = _ends(step)
                # A new link is bowed, so that it does not hide those that it runs beside.
                bow = 0.25 * (1 + seen.count(set(ends)))
                _mark(axes, [spots[end] for end in sorted(ends)], bow, number, is_small)
                seen.append(set(ends))
        for node in xy if is_small else ():
            is_advised = any(node in ends for ends in seen)
            is_above = only is not None and node == max(_ends(only), key=lambda end: xy[end][1])
            if is_advised or only is None:
                axes.annotate(
                    *(short(self._names.node(node), 24), xy[node], (0, 9 if is_above else -9)),
                    textcoords="offset points",
                    ha="center",
                    va="bottom" if is_above else "top",
                    fontsize=8,
                    fontweight="bold" if is_advised else "normal",
                    path_effects=OUTLINE,
                    zorder=6,
                )


def _ends(step: Step) -> list[str]:
    return [end for end in (step.link.source, step.link.target) if end != INTERNET]


def _mark(axes: Axes, ends: list[complex], bow: float, number: int, is_small: bool) -> None:
    start, end = ends[0], ends[-1]
    x, y = [start.real, end.real], [start.imag, end.imag]
    axes.scatter(x, y, 150 if is_small else 45, "none", edgecolors=NEW, linewidths=2, zorder=4)
    if start != end:
        curve = {"arrowstyle": "-", "connectionstyle": f"arc3,rad={bow}", "zorder": 4}
        line = (x[0], y[0]), (x[1], y[1])
        axes.add_patch(FancyArrowPatch(*line, color=NEW, linewidth=3.5, **curve))  # type: ignore[arg-type]
    middle = (start + end) / 2 - 0.5j * bow * (end - start)
    # The number stands off to the side. In a large mesh steps may coincide, so the lengths differ.
    side = -1j * (end - start) / abs(end - start) if start != end else np.exp(2.1j * number - 1.2j)
    offset = side * (20 if is_small else 26 + 18 * ((number - 1) % 3))
    axes.annotate(
        *(str(number), (middle.real, middle.imag), (offset.real, offset.imag)),
        textcoords="offset points",
        ha="center",
        va="center",
        color="white",
        fontweight="bold",
        bbox={"boxstyle": "circle", "color": NEW},
        arrowprops={"arrowstyle": "-", "color": NEW, "shrinkB": 0},
        zorder=7,
    )


def _framed(axes: Axes, spots: Spots, advised: set[str]) -> set[str]:
    """The nodes in the frame. A few far ones would shrink all the others to a blob."""
    limit = (1.5 if len(spots) > MAX_LABELS else 5) * np.quantile(np.abs([*spots.values()]), 0.75)
    kept = np.array([spot for n, spot in spots.items() if abs(spot) <= limit or n in advised])
    low, high = (complex(f(kept.real), f(kept.imag)) for f in (np.min, np.max))
    middle, size = (low + high) / 2, high - low
    height = 1.15 * max(size.imag, size.real / 1.25, 10)
    width = 1.25 * height
    axes.set_xlim(middle.real - width / 2, middle.real + width / 2)
    axes.set_ylim(middle.imag - height / 2, middle.imag + height / 2)
    axes.set_aspect("equal")
    bar = 10 ** floor(log10(width / 4))
    axes.plot([0.02, 0.02 + bar / width], [0.02] * 2, color=NODE, transform=axes.transAxes)
    axes.text(0.02, 0.03, distance(bar), color=NODE, transform=axes.transAxes)
    offsets = ((node, spot - middle) for node, spot in spots.items())
    return {n for n, at in offsets if abs(at.real) <= width / 2 and abs(at.imag) <= height / 2}
