// The chosen node or link as it is now, or an overview if nothing is chosen.
import { $, element, fill, paragraph, pick, table } from "./dom.js";
import { withNames } from "./network.js";
import { brief, fixed, percent, rate } from "./words.js";

const MOST_ROWS = 30;

function whyDown(link, state) {
  const reason = state.reasons.get(link.id);
  return reason ? withNames(reason, link) : "it is up again, and waits for new routes";
}

function list(title, items, cells) {
  const rows = items.slice(0, MOST_ROWS).map((item) => [pick(item), cells(item)]);
  const more = items.length > MOST_ROWS && paragraph(`And ${items.length - MOST_ROWS} more.`);
  return items.length && [element("h3", title), table(rows, "figures"), more];
}

// Links on one channel have its utilisation in common. Those that add most to it come first.
const busiestFirst = (links) => [...links].sort((a, b) => b.utilisation - a.utilisation || b.airtime - a.airtime);

// The server lists the measured links with the busiest first.
function measuredLinks(network, { measured }) {
  const links = [...measured.keys()].slice(0, 8).map((id) => network.links.get(id)).filter(Boolean);
  return list("Busiest links, as measured", links, (link) => bothFigures(link, measured));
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

function overview(network, state) {
  const links = [...network.links.values()];
  return {
    subject: "Now",
    facts: paragraph(`The peak is on ${network.place(network.figures.peak_at)}. `
      + "Choose a node or a link to see what its loss would do."),
    lists: [
      list("Links down", links.filter((link) => link.down), (link) => whyDown(link, state)),
      list("Nodes cut off", [...network.nodes.values()].filter((node) => node.unreachable), () => ""),
      measuredLinks(network, state),
      greedyPairs(network, state),
      list("Busiest links", busiestFirst(links).slice(0, 8), (link) => fixed(link.utilisation)),
    ],
  };
}

function aboutLink(link, network, state) {
  const [source, target] = link.ends;
  const eachWay = (values, show) => (values.length > 1 && show(values[0]) === show(values[1])
    ? `${show(values[0])} each way`
    : values.map((value, i) => `${show(value)} to ${[target, source][i].name}`).join("\n"));
  const rows = [
    link.down && ["Down", element("strong", whyDown(link, state), { className: "bad" })],
    ["Ends", [pick(source), link.rates.length > 1 ? " and " : " one way to ", pick(target)]],
    ["Rate", [eachWay(link.rates, rate), link.assumed && " (assumed)"]],
    ["Loss", link.losses.some(Boolean) ? eachWay(link.losses, percent) : "none known"],
    ["Channel", `${link.channel ?? (link.on_air ? "not known" : "none")}`],
    !link.down && ["Load", eachWay(link.loads, rate)],
    !link.down && ["Utilisation", `${fixed(link.utilisation)}, on ${network.place(link.fullest)}`],
    state.measured.has(link.id) && ["Measured", `${state.measured.get(link.id).toFixed(2)}, with TCP and QUIC`],
    ["Id", link.id],
  ];
  return { subject: `Link ${link.name}`, facts: table(rows.filter(Boolean), "facts") };
}

function aboutNode(node, state, spot) {
  const far = spot?.kilometres && `, ${brief(spot.kilometres)} km from the middle, and drawn nearer`;
  const rows = [
    node.unreachable && ["State", element("strong", "cut off", { className: "bad" })],
    state.unsteered.includes(node.id)
      && ["Agent", "absent, stopped or silent, so no route leads through this node"],
    node.name !== node.id && ["Id", node.id],
    ["Position", node.position ? [node.position.map((degrees) => degrees.toFixed(5)).join(", "), far] : "not known"],
  ];
  const condition = (link) => (link.down ? `down: ${whyDown(link, state)}` : bothFigures(link, state.measured));
  const links = busiestFirst(node.links).sort((a, b) => b.down - a.down);
  return {
    subject: `${node.gateway ? "Gateway" : "Node"} ${node.name}`,
    facts: table(rows.filter(Boolean), "facts"),
    lists: list("Its links, and their utilisation now", links, condition),
  };
}

export function showDetail(network, state, chosen, spots) {
  let shown = {};
  if (chosen?.kind === "link") shown = aboutLink(chosen, network, state);
  else if (chosen) shown = aboutNode(chosen, state, spots.get(chosen.id));
  else if (network) shown = overview(network, state);
  for (const id of ["subject", "facts", "lists"]) fill(id, shown[id]);
  $("routes").hidden = chosen?.kind !== "node";
}

export function showTable(network, node, { answer, error }) {
  if (!answer) return fill("table", paragraph(error ?? "Loading…"));
  const hop = ([id, share]) => {
    const far = network.links.get(id)?.ends.find((end) => end.id !== node.id);
    return `${percent(share)} by ${far?.name ?? id}`;
  };
  const rows = answer.map(([id, shares]) => [network.node(id).name, shares.map(hop).join("\n")]);
  rows.sort(([a], [b]) => a.localeCompare(b));
  return fill("table", rows.length ? table(rows) : paragraph("It has no routes."));
}
