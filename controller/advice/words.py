"""The advice in plain sentences, with the names that people use."""

from collections.abc import Iterator

from controller.advice.candidates import Offer
from controller.advice.ranking import AMPLE, CALM_WEIGHT, fall
from controller.advice.results import Advice, Standing, Step
from controller.advice.variation import SPREAD
from controller.network.model import TOLERATED_LOSS
from controller.network.names import Names
from controller.network.terms import INTERNET
from controller.planning.preferences import ROOM

NEARLY_BEST = 0.9
CORNER = 0.1
"""A place that less than this share of the demand crosses says little about the whole mesh."""


def _figure(value: float) -> str:
    return f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"


def distance(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 1000 else f"{metres / 1000:.1f} km"


class Words:
    def __init__(self, advice: Advice, offer: Offer) -> None:
        self._advice, self._offer = advice, offer
        self._names, self._failures = Names.of(advice.network.nodes), advice.before.plan.failures
        self._measure = "bound" if self._failures else "peak"

    def today(self) -> str:
        before = self._advice.before
        text = f"Today the peak utilisation is {_figure(before.peak)}"
        if count := self._failures:
            failures = "one failure" if count == 1 else f"up to {count} failures"
            text += f", and its bound under {failures} is {_figure(before.bound)}"
        return f"{text}. {self._fullest(before)}".strip()

    def title(self, step: Step) -> str:
        link, network = step.link, self._advice.network
        source, target = map(self._names.node, (link.source, link.target))
        earlier = network.links[: network.links.index(link)]
        is_beside = any({k.source, k.target} == {link.source, link.target} for k in earlier)
        if step.kind == "gateway":
            return f"Give {source} {'another' if is_beside else 'an'} uplink to the internet."
        apart = "" if step.metres is None else f", {distance(step.metres)} apart"
        return f"Add {'another' if is_beside else 'a'} link between {source} and {target}{apart}."

    def effect(self, index: int) -> list[str]:
        steps = self._advice.steps
        before = steps[index - 1].after if index else self._advice.before
        return list(self._effect(before, steps[index]))

    def _effect(self, before: Standing, step: Step) -> Iterator[str]:
        changes = [("peak", before.peak, step.peak)]
        changes = [("bound", before.bound, step.bound)] * bool(self._failures) + changes
        yield "The " + ", and the ".join(_change(*each) for each in changes) + "."
        if step.connects:
            yield f"It gives a path to {self._demand(step.connects)} that had none."
        if step.protects:
            yield f"It gives a way round to {self._demand(step.protects)} that one failure cut off."
        gain = fall(before.bound, step.bound)
        if gain < 0 and (step.connects or step.protects):
            yield f"That traffic now counts in the {self._measure}, which is why it rises."
        elif self._failures and not fall(before.peak, step.bound):
            new = "uplink" if step.kind == "gateway" else "link"
            yield f"The new {new} can fail too, so the bound cannot go below the previous peak."
        elif gain <= 0 and not (step.connects or step.protects or fall(before.peak, step.peak) > 0):
            yield (
                f"No one {step.kind} lowers the {self._measure} by much. "
                f"This one does most for the fullest places. {self._fullest(step.after)}"
            )

    def outcome(self, asked: int) -> list[str]:
        """What the steps come to, and why there are no more."""
        advice, kind, lines = self._advice, self._offer.kind, []
        if not advice.before.peak and not advice.steps:
            return [f"No traffic is carried, and no new {kind} would change that."]
        last, is_modelled = advice.after, advice.network.demand_source == "modelled"
        if fall(advice.before.bound, last.bound) > 0:
            times = f"{advice.before.bound / last.bound:.2f} times as much"
            many = f"up to {self._failures} failures that cut"
            failures = many if self._failures > 1 else "a failure that cuts"
            even = f", also under {failures} nobody off" * bool(self._failures)
            lines.append(f"The mesh can then carry {times}{even}.")
        if last.no_path:
            lines.append(f"The figures leave out {self._demand(last.no_path)} that has no path.")
        if len(advice.steps) < asked:
            lines.append(f"No {'further' if advice.steps else 'new'} {kind} was found to help.")
        if advice.steps:
            lines.append(self._fullest(last, "is then"))
        if kind == "link" and last.fullest and INTERNET in last.fullest.nodes:
            lines.append("Try `wr3 advise --kind gateway` for that.")
        if not all(s.plan.optimal for s in (advice.before, *(k.after for k in advice.steps))):
            lines.append("A solve was cut short, so the figures hold but the advice is rough.")
        has_room = advice.before.bound < AMPLE and not advice.before.no_path
        if advice.steps and has_room and not is_modelled:
            lines.append("Today's mesh already has room for twice this demand.")
        return lines

    def ranking(self) -> str:
        text = (
            f"Steps are ranked by the share that they take off the {self._measure}, plus the share "
            f"of all demand to which they give a path{' or a way round' * bool(self._failures)}."
        )
        if self._failures:
            text += f" A fall in the peak counts {CALM_WEIGHT:.0%} as much."
        if self._advice.after.bound < AMPLE and self._advice.network.demand_source != "modelled":
            text += f" Below {AMPLE:g}, a fall counts for less in proportion."
        return text

    def assumptions(self) -> Iterator[str]:
        offer, advice, network = self._offer, self._advice, self._advice.network
        if offer.kind == "gateway":
            yield f"A new uplink carries {offer.capacity:g} Mbit/s each way."
        else:
            yield (
                f"A new link carries {offer.capacity:g} Mbit/s each way at once and shares no "
                "airtime, like a cable. Two radios on a free channel would need twice that rate."
            )
            yield self._candidates()
        is_lossy = any(max(link.losses) > TOLERATED_LOSS for link in network.links)
        if is_lossy and advice.after.peak <= ROOM * 1.01:
            yield "Traffic avoids lossy links while there is room, which can hide or swell a gain."

    def _candidates(self) -> str:
        nodes = [node for node in self._advice.network.nodes if node.id != INTERNET]
        placed, reach = sum(node.latitude is not None for node in nodes), self._offer.reach
        if reach is None or placed < 2:
            why = "" if reach is None else ", since the network has no positions"
            return f"Only nodes that are neighbours today were considered{why}."
        text = f"Nodes within {distance(reach)} of each other are taken to have a line of sight."
        return text + f" Nodes with no position: {len(nodes) - placed}." * (placed < len(nodes))

    def robustness(self) -> list[str]:
        if not (variations := self._advice.variations):
            return []
        good = sum(each.first_step >= NEARLY_BEST for each in variations)
        falls = [1 - v.peak_after / v.peak_before for v in variations if v.peak_before] or [0]
        low, high = (f"{round(100 * share)}%" for share in (min(falls), max(falls)))
        least = min(each.first_step for each in variations)
        lines = [
            f"The demand is a model, so each node's was varied at random by up to {SPREAD:g} times "
            f"either way, in {len(variations)} trials.",
            f"The first step ranked best, or within a tenth of it, in {good} of them.",
        ]
        if fall(self._advice.before.peak, self._advice.after.peak) > 0:
            lines.append(
                f"The advice took {low if low == high else f'{low} to {high}'} off the peak."
            )
        if good < len(variations):
            lines.append(
                f"At worst the first step was worth {least:.0%} of the best, "
                "so measure the demand before you build."
            )
        return lines

    def _demand(self, rate: float) -> str:
        shown = f"{rate:.3g}" if rate < 100 else f"{rate:.0f}"
        return f"{shown} Mbit/s ({100 * rate / self._advice.demand:.3g}% of the demand)"

    def _fullest(self, standing: Standing, verb: str = "is") -> str:
        if (place := standing.fullest) is None:
            return ""
        names = [self._names.node(node) for node in place.nodes if node != INTERNET]
        if INTERNET in place.nodes:
            where = f"the uplink of {names[0]}" if names else "the way to the internet"
        elif place.kind == "channel":
            where = f"the channel around {names[0]} and {names[1]}"
        elif place.kind == "radio":
            where = f"a radio of {names[0]}"
        else:
            where = f"the link from {names[0]} to {names[1]}"
        titles = self._names.links(self._advice.network.links)
        for number, step in enumerate(self._advice.steps, 1):
            titles[step.link.id] = f"the {'up' * (step.kind == 'gateway')}link of step {number}"
        down = " and ".join(titles[link] for link in standing.when_down)
        text = f"The fullest place {verb} {where}{f', with {down} down' if down else ''}."
        is_corner = standing.share < CORNER
        return text + f" Only {100 * standing.share:.2g}% of the demand crosses it." * is_corner


def _change(what: str, before: float, after: float) -> str:
    if not (gain := fall(before, after)):
        return f"{what} stays at {_figure(after)}"
    shown = _figure if _figure(before) != _figure(after) else "{:.3g}".format
    return f"{what} {'falls' if gain > 0 else 'rises'} from {shown(before)} to {shown(after)}"
