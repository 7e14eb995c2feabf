// What is true of the whole mesh: the verdict, the figures, the notes and the events.
import { $, element, fill, paragraph, pick, table } from "./dom.js";
import { fixed, percent, some } from "./words.js";

const DEMAND = {
  given: "Loads are worked out from the demand that wr3 was given. They are not measured.",
  measured: "Loads are worked out from the traffic that the nodes measure, at its recent peak. "
    + "TCP and QUIC fill whatever room there is, so they count only in a link's measured utilisation.",
  modelled: "Loads are worked out from a model of the demand. They are not measured.",
};
const CAUSES = { start: "started", failure: "failure", recovery: "recovery", solve: "new plan" };

const count = (items, key) => [...items.values()].filter((item) => item[key]).length;

function verdict({ trouble, problems, optimal, uplinks }, network) {
  if (trouble) return ["bad", `Not publishing: ${trouble}`];
  if (!network) return ["watch", "No network is known yet"];
  const { peak, bound } = network.figures;
  if (peak > 1) return ["bad", "Overloaded"];
  if (uplinks.some(([, state]) => state === "dead")) return ["watch", "An uplink is dead"];
  if (Object.keys(problems).length) return ["watch", "Needs attention"];
  if (bound === null) return ["watch", "No bound at the moment"];
  if (bound > 1) return ["watch", "A failure could overload it"];
  if (count(network.nodes, "unreachable")) return ["watch", "Some nodes are cut off"];
  if (!optimal) return ["watch", "Within the bound; re-solving"];
  if (uplinks.some(([, , , isChecked]) => !isChecked)) return ["watch", "The mesh is well; an uplink is unchecked"];
  return ["good", count(network.links, "down") ? "Rerouted and solved" : "All well"];
}

export function showVerdict(level, text) {
  $("verdict").className = level;
  fill("verdict", text);
}

function showFigures({ figures, nodes, links }) {
  const { peak, bound, node_bound: nodeBound } = figures;
  const [down, lost] = [count(links, "down"), count(nodes, "unreachable")];
  for (const [id, text, bad] of [
    ["peak", fixed(peak), peak > 1],
    ["bound", fixed(bound), bound === null || bound > 1],
    ["node-bound", nodeBound === null ? "–" : fixed(nodeBound), nodeBound > 1],
    ["budget", figures.failures_remaining],
    ["down", down, down],
    ["cut-off", lost, lost],
    ["unprotected", count(links, "unprotected")],
  ]) Object.assign($(id), { textContent: text, className: bad ? "bad" : "" });
}

function failover({ mesh, plan }) {
  if (!mesh) return "When a link fails, the nodes wait for the controller to reroute.";
  return "When a link fails, the nodes reroute by themselves, "
    + (plan ? "with routes that were planned for it." : "by shortest paths until the controller answers.");
}

function notes(state, network) {
  const { corner, caveat } = network.figures;
  return [
    state.unsteered.length && [
      "No route leads through these nodes, because their agent is absent, stopped or silent: ",
      some(state.unsteered, (id) => pick(network.node(id))), ".",
    ],
    state.no_transit.length && [
      "These nodes forward for nobody, so routes go round them: ",
      some(state.no_transit, (id) => pick(network.node(id))), ".",
    ],
    corner && [
      `The bound is set by ${network.place(corner.place)}, which ${percent(corner.share)} of the demand crosses.`,
      corner.bound_elsewhere && ` Elsewhere the headroom is ${fixed(1 / corner.bound_elsewhere)}.`,
    ],
    failover(state),
    DEMAND[state.demand],
    caveat,
  ].filter(Boolean).map((note) => paragraph(note));
}

function events(state, network) {
  const changes = (ids, word) => ids.length && paragraph(some(ids, (id) => `${network.link(id).name} ${word}`, 4));
  return table([...state.events].reverse().map(({ time, cause, down, up }) => [
    new Date(time * 1000).toLocaleTimeString(), CAUSES[cause], [changes(down, "down"), changes(up, "up")],
  ]));
}

export function showSummary(state, network) {
  showVerdict(...verdict(state, network));
  const atNodes = state.node_problems.map(([id, text]) => [`at ${network ? network.node(id).name : id}`, text]);
  const problems = [...Object.entries(state.problems), ...atNodes];
  fill("problems", problems.map(([where, text]) => element("li", `${where}: ${text}`)));
  $("uplinks").hidden = !state.uplinks.length;
  fill("lines", table(state.uplinks.map(([id, , words]) => [network ? network.node(id).name : id, words]), "facts"));
  fill("notes", network && notes(state, network));
  fill("events", network && events(state, network));
  if (network) showFigures(network);
  else for (const figure of document.querySelectorAll("dd")) Object.assign(figure, { textContent: "–", className: "" });
}
