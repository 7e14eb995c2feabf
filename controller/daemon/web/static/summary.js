// The notes on the whole mesh, its uplinks and its latest events.
import { element, fill, paragraph, pick, table } from "./dom.js";
import { fixed, moment, percent, some } from "./words.js";

const DEMAND = {
  given: "Loads are worked out from the demand that wr3 was given. They are not measured.",
  measured: "Loads are worked out from the traffic that the nodes measure, at its recent peak. "
    + "TCP and QUIC fill whatever room there is, so they count only in a link's measured utilisation.",
  modelled: "Loads are worked out from a model of the demand. They are not measured.",
};
const MOST_NAMED = 4;

function failover({ mesh, plan, paused }) {
  if (paused) return "While wr3 is paused, the map shows the loads that its plan would give.";
  if (!mesh) return "When a link fails, the nodes wait for the controller to reroute.";
  return "When a link fails, the nodes reroute by themselves, "
    + (plan ? "with routes that were planned for it." : "by shortest paths until the controller answers.");
}

function notes(state, network) {
  const { corner, caveat } = network.plan;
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
      corner.bound_elsewhere && ` Elsewhere it is ${fixed(corner.bound_elsewhere)}.`,
    ],
    failover(state),
    DEMAND[state.demand],
    caveat,
  ].filter(Boolean).map((note) => paragraph(note));
}

function events(state, network) {
  const named = (id) => (network.nodes.get(id) ?? network.link(id)).name;
  const change = ([word, ids, count]) => paragraph([
    some(ids, named, MOST_NAMED, count),
    word === "forgotten" ? ": still down, and left out of the plan" : `: ${word}`,
  ]);
  return table([...state.events].reverse().map(({ time, text, changes }) => [
    moment(time, state.now, "\n"), [text, changes.map(change)],
  ]), "log");
}

export function showSummary(state, network) {
  const titled = (title, body) => body && [element("h3", title), body];
  const lines = state.uplinks.map(([id, words]) => [network?.node(id).name ?? id, words]);
  fill("lines", titled("Uplinks", lines.length && table(lines, "facts")));
  fill("notes", titled("The mesh", network?.plan && notes(state, network)));
  fill("events", titled("Recent events", network && events(state, network)));
}
