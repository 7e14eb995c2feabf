// The figures at the top, what each means, and whether they rest on a guess.
import { $, button, element, fill } from "./dom.js";
import { counted, fixed, rate } from "./words.js";

const USE = "1.00 is full.";

// Each figure has its id, its label, its value, whether that is bad, and its hint.
function figures(state, network, isGuess) {
  const hasGateways = state.no_gateway.length || [...network?.nodes.values() ?? []].some((node) => node.gateway);
  const load = (value) => (value === null ? ["–", false] : [`${isGuess ? "~" : ""}${fixed(value)}`, value > 1 && !isGuess]);
  // With no plan there is nothing to count in, and a zero would pass for good news.
  const count = (value, isBad = true) => [value || network?.plan ? `${value}` : "–", isBad && value > 0];
  const none = " A dash means that nothing can be promised at the moment.";
  return [
    ["peak", "Peak now", ...load(state.peak),
      `How full the fullest channel, radio or link is under the planned traffic. ${USE}${none}`],
    ["bound", "Bound", ...load(state.bound),
      `The peak stays at or below this through as many further link failures as are covered. ${USE}${none}`],
    ["node-bound", "If a node dies", ...load(state.node_bound),
      `The highest peak after any one node dies. ${USE} A dash means that it has not been worked out.`],
    ["budget", "Failures covered", ...count(state.failures_remaining, false),
      "So many more links can fail at once, whichever they are, and the bound still holds."],
    ["down", "Links down", ...count(state.down), "So many links carry nothing, because they have failed or are not trusted again yet."],
    ["missing", "Nodes missing", ...count(state.missing),
      "So many nodes were in the mesh and are gone. Each counts until it returns or is retired."],
    hasGateways
      ? ["cut-off", "No gateway", ...count(state.no_gateway.length), "So many nodes have no way to the internet. Those that have long been missing are not counted."]
      : ["cut-off", "Nodes cut off", ...count(state.unreachable.length), "So many nodes have no way to the largest part of the mesh."],
    ["unprotected", "Unprotected links", ...count(state.unprotected, false),
      "So many links have no way round. If one of them fails, somebody is cut off."],
  ];
}

// An assumed rate somewhere else makes the peak no less real.
export const isGuessed = ({ demand }, network) => Boolean(network?.plan && (demand === "modelled" || network.plan.places[0]?.assumed));

function guesses({ demand }, network) {
  const links = [...network?.links.values() ?? []].filter((link) => link.planned);
  const assumed = links.filter((link) => link.assumed).length;
  return [
    links.length && demand === "modelled" && "the demand is modelled",
    assumed && `the rate of ${assumed === links.length ? "every link" : counted(assumed, "link")} is assumed`,
  ].filter(Boolean).join(", and ");
}

export function showFigures(state, network, isGuess, explained) {
  const guess = guesses(state, network);
  const all = figures(state, network, isGuess);
  fill("figures", all.map(([id, label, value, isBad, hint]) => {
    const made = button([element("small", label), element("b", value, { id, className: isBad ? "bad" : "" })], { hint: id });
    return Object.assign(made, { title: hint, ariaExpanded: id === explained });
  }));
  const [, label, , , hint] = all.find(([id]) => id === explained) ?? [];
  $("hint").hidden = !hint;
  fill("hint", [element("strong", `${label}. `), hint]);
  $("undelivered").hidden = !state.undelivered;
  fill("undelivered", [element("strong", `${rate(state.undelivered)} of demand has no path,`), " and these loads leave it out."]);
  $("guess").hidden = !guess;
  fill("guess", [element("strong", `${isGuess ? "The" : "Some"} loads are a guess: `), guess, "."]);
  fill("legend-scale", isGuess ? "guessed utilisation" : "utilisation");
  document.body.classList.toggle("guessed", isGuess);
}
