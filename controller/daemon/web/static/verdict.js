// What is broken now. The controller finds it; this file only sums it up and lists it.
import { $, button, element, fill, paragraph, withCommands } from "./dom.js";
import { counted, since } from "./words.js";

const FIRST_FEW = 3;

const several = (count, one, many) => (count === 1 ? one : `${count} ${many}`);

// By the kind of the worst finding, from the number of its nodes and of the findings like it.
const HEADLINES = {
  no_gateway: ({ nodes }) => several(nodes, "A node has no gateway", "nodes have no gateway"),
  cut_off: ({ nodes }) => several(nodes, "A node is cut off", "nodes are cut off"),
  missing: ({ alike }) => several(alike, "A node is missing", "nodes are missing"),
  unheard: ({ nodes }) => several(nodes, "A node is not heard", "nodes are not heard"),
  link_down: ({ alike }) => several(alike, "A link is out of use", "links are out of use"),
  lossy: ({ alike }) => several(alike, "A link is lossy", "links are lossy"),
  uplink_dead: ({ alike }) => several(alike, "An uplink is dead", "uplinks are dead"),
  silent: ({ alike }) => several(alike, "An agent is silent", "agents are silent"),
  problem: () => "The controller has a problem",
  overload: () => "Overloaded",
  overload_guessed: () => "Nothing is broken; the load is a guess",
  drain_suspended: () => "Something drained is needed again",
  drained: () => "Maintenance is under way",
  trial: () => "On trial: nothing is routed",
  paused: () => "Paused",
};

function headline({ findings, more_findings: more }) {
  const [{ severity, kind, nodes }] = findings;
  const listed = findings.filter((finding) => finding.kind === kind).length;
  const alike = more && findings.at(-1).kind === kind ? `${listed} or more` : listed;
  return [severity, HEADLINES[kind]?.({ nodes: nodes.length, alike }) ?? "Needs attention"];
}

function verdict(state, isGuess) {
  const { role, trouble, findings, bound, uplinks } = state;
  if (role === "standby") return ["warning", `This controller is ${trouble}`];
  const hasNoNetwork = trouble === "no network is known yet";
  if (trouble && !hasNoNetwork) return ["critical", `Not publishing: ${trouble}`];
  if (findings?.some(({ severity }) => severity !== "note")) return headline(state);
  if (state.paused) return ["note", "Paused"];
  if (!findings || hasNoNetwork) return ["warning", hasNoNetwork ? "No network is known yet" : "Not known yet"];
  if (bound === null) return ["warning", "No bound at the moment"];
  if (bound > 1 && !isGuess) return ["warning", "A failure could overload it"];
  if (findings.some(({ kind }) => kind !== "overload_guessed")) return headline(state);
  // The findings follow the status by a moment.
  if (state.missing || state.down || state.lost.length || state.undelivered) return ["warning", "Needs attention"];
  if (bound > 1 || findings.length) return ["note", HEADLINES.overload_guessed()];
  if (!state.optimal) return ["note", "Within the bound; re-solving"];
  if (uplinks.some(([, , isChecked]) => !isChecked)) return ["warning", "The mesh is well; an uplink is unchecked"];
  return ["good", "All well"];
}

export function showVerdict(level, text) {
  $("verdict").className = level;
  fill("verdict", text);
}

// A finding about one node or link chooses that. One about several is chosen by its kind.
export function subjectsOf({ nodes, links }, network) {
  return [...nodes.map((id) => network?.nodes.get(id)), ...links.map((id) => network?.links.get(id))].filter(Boolean);
}

function card(finding, network, now) {
  const subjects = subjectsOf(finding, network);
  const { kind, id } = subjects.length === 1 ? subjects[0] : { kind: "finding", id: finding.kind };
  return element("div", [
    subjects.length ? button(finding.text, { kind, id }, "pick") : paragraph(finding.text),
    paragraph([element("span", `Since ${since(finding.since, now)}. `, { className: "faint" }), withCommands(finding.cure)]),
  ], { className: `finding ${finding.severity}` });
}

export function showBroken(state, network, isGuess, showsAll) {
  const [level, text] = verdict(state, isGuess);
  showVerdict(level, state.paused && text !== "Paused" ? `${text}; wr3 is paused` : text);
  const findings = state.findings ?? [];
  const shown = showsAll ? findings : findings.slice(0, FIRST_FEW);
  const rest = findings.length + state.more_findings - shown.length;
  $("broken").hidden = !findings.length;
  fill("broken", [
    shown.map((finding) => card(finding, network, state.now)),
    showsAll && rest > 0 && paragraph(`And ${counted(rest, "lesser one")}.`),
    findings.length > FIRST_FEW
      && paragraph(button(showsAll ? "Show only the worst" : `Show ${rest} more`, { toggle: "findings" }, "plain")),
  ]);
}
