// The chosen node or link as it is now, or an overview if nothing is chosen.
import { $, answered, button, element, fill, paragraph, pick, table } from "./dom.js";
import { withNames } from "./network.js";
import { brief, fixed, percent, rate, since, some } from "./words.js";

const MOST_ROWS = 30;

const capital = (text) => text[0].toUpperCase() + text.slice(1);
const alarm = (text) => element("strong", text, { className: "bad" });

function whyDown(link, state) {
  const reason = state.reasons.get(link.id);
  if (reason) return withNames(reason, link);
  return link.planned ? "it is up again, and waits for new routes" : "left out of the plan";
}

function howDrained({ needed }, { optimal }) {
  if (needed) return alarm("but in use again, as the only way to somebody; leave it on");
  return optimal ? "the plan goes round it" : "as ordered, but the nodes may not be going round it yet";
}

function list(title, items, cells) {
  const rows = items.slice(0, MOST_ROWS).map((item) => [pick(item), cells(item)]);
  const more = items.length > MOST_ROWS && paragraph(`And ${items.length - MOST_ROWS} more.`);
  return items.length && [element("h3", title), table(rows, "figures"), more];
}

// Links on one channel have its utilisation in common. Those that add most to it come first.
const busiestFirst = (links) => [...links].sort((a, b) => b.utilisation - a.utilisation || b.airtime - a.airtime);

// A place is listed as one of its links that is up. That link also stands in for the one that a
// channel is named after, while that one is down.
function placeOf(link, place, network) {
  const [from, to] = place.nodes.map((id) => network.node(id));
  const isCentreDown = place.kind === "channel" && from.links.some((each) => each.down && each.ends.includes(to));
  return { ...link, name: capital(network.place(isCentreDown ? { ...place, nodes: [link.source, link.target] } : place)) };
}

// The server lists the measured links with the busiest first. Those of one place share its figure.
function measuredPlaces(network, { measured }) {
  const places = new Map();
  for (const link of [...measured.keys()].map((id) => network.link(id)).filter((each) => each.planned && !each.down)) {
    const key = JSON.stringify(link.fullest);
    if (!places.has(key)) places.set(key, link.fullest.kind === "link" ? link : placeOf(link, link.fullest, network));
  }
  return list("Busiest places, as measured", [...places.values()].slice(0, 8), (link) => bothFigures(link, measured));
}

function plannedPlaces(network, isGuess) {
  const places = network.plan.places.map((place) => ({ ...placeOf(network.link(place.link), place, network), place }));
  return list(`Busiest places, as ${isGuess ? "guessed" : "planned"}`, places, ({ place }) => fixed(place.utilisation));
}

function bothFigures(link, measured) {
  const planned = fixed(link.utilisation);
  return measured.has(link.id) ? `${measured.get(link.id).toFixed(2)}, planned ${planned}` : planned;
}

function greedyPairs(network, { greedy }) {
  const name = (id) => network.node(id).name;
  const rows = greedy.slice(0, MOST_ROWS).map(([source, target, via, mbits]) => [
    `${name(source)} to ${name(target)}${via ? ` by ${name(via)}` : ""}`, rate(mbits),
  ]);
  return rows.length && [element("h3", "Taking all they can"), table(rows, "figures")];
}

function overview(network, state, isGuess) {
  return {
    facts: paragraph("Choose a node or a link for its figures, and for what its loss would do."),
    lists: [measuredPlaces(network, state), greedyPairs(network, state), plannedPlaces(network, isGuess)],
  };
}

function aboutFinding(finding, subjects, state) {
  return {
    subject: finding.text,
    lists: list("It concerns", subjects, (item) => item.missing && `missing since ${since(item.missing.since, state.now)}`),
  };
}

function aboutLink(link, network, state) {
  const [[source, target], isUsed] = [link.ends, link.planned && !link.down];
  const eachWay = (values, show) => (values.length > 1 && show(values[0]) === show(values[1])
    ? `${show(values[0])} each way`
    : values.map((value, i) => `${show(value)} to ${[target, source][i].name}`).join("\n"));
  const rows = [
    link.drained && ["Drained", howDrained(link, state)],
    link.down && ["Down", alarm(whyDown(link, state))],
    ["Ends", [pick(source), link.rates.length > 1 ? " and " : " one way to ", pick(target)]],
    ["Rate", [eachWay(link.rates, rate), link.assumed && " (assumed)"]],
    ["Loss", link.losses.some(Boolean) ? eachWay(link.losses, percent) : "none known"],
    ["Channel", `${link.channel ?? (link.on_air ? "not known" : "none")}`],
    isUsed && ["Load", eachWay(link.loads, rate)],
    isUsed && ["Utilisation", `${fixed(link.utilisation)}, on ${network.place(link.fullest)}`],
    state.measured.has(link.id) && ["Measured", `${state.measured.get(link.id).toFixed(2)}, with TCP and QUIC`],
    ["Id", link.id],
  ];
  return { subject: `Link ${link.name}`, facts: table(rows.filter(Boolean), "facts") };
}

function aboutNode(node, network, state, spot) {
  const far = spot?.kilometres && `, ${brief(spot.kilometres)} km from the middle, and drawn nearer`;
  const rows = [
    node.missing && ["Missing", [alarm(`since ${since(node.missing.since, state.now)}`), `\n${node.missing.cause}`]],
    node.missing?.neighbours.length && ["It was next to", some(node.missing.neighbours, (id) => pick(network.node(id)))],
    !node.missing && state.lost.includes(node.id) && ["State", alarm(state.no_gateway.length ? "it has no gateway" : "cut off")],
    node.drained && ["Drained", howDrained(node, state)],
    !node.missing && state.unsteered.includes(node.id)
      && ["Agent", "absent, stopped or silent, so no route leads through this node"],
    node.name !== node.id && ["Id", node.id],
    ["Position", node.position ? [node.position.map((degrees) => degrees.toFixed(5)).join(", "), far] : "not known"],
  ];
  const condition = (link) => {
    if (link.down) return `down: ${whyDown(link, state)}`;
    return link.drained && !link.needed ? "drained" : bothFigures(link, state.measured);
  };
  const links = busiestFirst(node.links).sort((a, b) => b.down - a.down);
  return {
    subject: `${node.gateway ? "Gateway" : "Node"} ${node.name}`,
    facts: [
      table(rows.filter(Boolean), "facts"),
      node.planned && !node.missing && paragraph(button("Show the paths from here", { from: node.id }, "plain")),
    ],
    lists: list("Its links, and their utilisation now", links, condition),
  };
}

export function showDetail(network, state, { chosen, finding, marked, isGuess }, spots) {
  let shown = {};
  if (chosen?.kind === "link") shown = aboutLink(chosen, network, state);
  else if (chosen) shown = aboutNode(chosen, network, state, spots.get(chosen.id));
  else if (finding) shown = aboutFinding(finding, [...marked], state);
  else if (network?.plan) shown = overview(network, state, isGuess);
  for (const id of ["subject", "facts", "lists"]) fill(id, shown[id]);
}

export function showTable(network, node, question) {
  const hop = ([id, share]) => {
    const far = network.links.get(id)?.ends.find((end) => end.id !== node.id);
    return `${percent(share)} by ${far?.name ?? id}`;
  };
  fill("table", answered(question, (answer) => {
    const rows = answer.map(([id, shares]) => [network.node(id).name, shares.map(hop).join("\n")]);
    rows.sort(([a], [b]) => a.localeCompare(b));
    return rows.length ? table(rows) : paragraph("It has no routes.");
  }));
}
