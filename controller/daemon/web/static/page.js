// Names come from the mesh. They reach the page through textContent and nothing else.
import { Mesh } from "./mesh.js";

const $ = (id) => document.getElementById(id);
const view = { state: null, live: null, failing: null, preview: null, chosen: null, table: [] };
const mesh = new Mesh($("mesh"), choose);
const fixed = (value) => (value === null ? "none" : value.toFixed(2));
const percent = (share) => `${+(100 * share).toPrecision(3)}%`;
let turn = 0;

async function get(path, query) {
  const response = await fetch(`page/${path}?${new URLSearchParams(query)}`, {
    signal: AbortSignal.timeout(10000),
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function row(cells, onClick) {
  const made = document.createElement("tr");
  made.append(...cells.map((text) => element("td", text)));
  if (onClick) Object.assign(made, { className: "pick", onclick: onClick });
  return made;
}

function verdict({ trouble, problems, optimal }, picture) {
  if (trouble) return ["bad", `Not publishing: ${trouble}`];
  if (picture.peak > 1) return ["bad", "Overloaded"];
  if (Object.keys(problems).length) return ["watch", "Needs attention"];
  if (picture.bound === null) return ["watch", "No bound at the moment"];
  if (picture.bound > 1) return ["watch", "A failure could overload it"];
  if (picture.nodes.some((node) => node.unreachable)) return ["watch", "Some nodes are cut off"];
  if (!optimal) return ["watch", "Within the bound; re-solving"];
  return ["good", picture.links.some((link) => link.down) ? "Rerouted and solved" : "All well"];
}

function showVerdict([level, text]) {
  Object.assign($("verdict"), { className: level, textContent: text });
}

function showFigures(picture) {
  const count = (items, key) => items.filter((item) => item[key]).length;
  const [down, lost] = [count(picture.links, "down"), count(picture.nodes, "unreachable")];
  for (const [id, text, bad] of [
    ["peak", fixed(picture.peak), picture.peak > 1],
    ["bound", fixed(picture.bound), picture.bound === null || picture.bound > 1],
    ["node-bound", picture.node_bound === null ? "–" : fixed(picture.node_bound), picture.node_bound > 1],
    ["budget", picture.failures_remaining],
    ["down", down, down],
    ["cut-off", lost, lost],
    ["unprotected", count(picture.links, "unprotected")],
  ]) Object.assign($(id), { textContent: text, className: bad ? "bad" : "" });
  const { corner } = picture;
  $("corner").textContent = !corner ? "" : `The bound is set by ${corner.place}, which `
    + `${percent(corner.share)} of the demand crosses.`
    + (corner.bound_elsewhere ? ` Elsewhere the headroom is ${fixed(1 / corner.bound_elsewhere)}.` : "");
}

function linkFacts(link) {
  const channel = link.channel === null ? "" : `, on channel ${link.channel}`;
  const reason = new Map(view.state?.reasons).get(link.id);
  const [there, back] = link.losses.map(percent);
  return [
    `${link.source} to ${link.target}, ${link.capacity} Mbit/s${channel}.`,
    link.losses.some(Boolean) && `It loses ${there}${there === back ? "" : `, and ${back} on the way back`}.`,
    link.down ? `Down${reason ? `: ${reason}` : ""}.` : `Utilisation ${fixed(link.utilisation)}, on ${link.fullest}.`,
    !link.down && `Its own traffic takes ${percent(link.airtime)} of the time.`,
    link.unprotected && "It has no way round.",
  ].filter(Boolean).join(" ");
}

function showDetail(picture) {
  const { chosen } = view;
  const link = chosen?.kind === "link" && picture.links.find(({ id }) => id === chosen.name);
  $("what-if").hidden = !link || link.down;
  $("subject").textContent = chosen ? `${link ? "Link" : "Table of"} ${chosen.name}` : "Busiest links";
  if (link) {
    $("facts").textContent = linkFacts(link);
    $("rows").replaceChildren();
  } else if (chosen) {
    const share = ([name, weight]) => `${percent(weight)} ${name}`;
    $("facts").textContent = view.table.length ? "Destination, and the links it leaves by." : "No routes.";
    $("rows").replaceChildren(...view.table.map(
      ({ destination, shares }) => row([destination, shares.map(share).join("\n")]),
    ));
  } else {
    // Links on one channel have its utilisation in common. Those that add most to it come first.
    const busiest = [...picture.links]
      .sort((a, b) => b.utilisation - a.utilisation || b.airtime - a.airtime).slice(0, 10);
    $("facts").textContent = `The peak is on ${picture.peak_at}. `
      + "Click a node for its table, or a link to preview its failure.";
    $("rows").replaceChildren(...busiest.map(
      ({ id, utilisation }) => row([id, fixed(utilisation)], () => choose({ kind: "link", name: id })),
    ));
  }
}

function showState() {
  const { state } = view;
  showVerdict(verdict(state, view.live));
  $("problems").replaceChildren(...Object.entries(state.problems).map(
    ([name, text]) => element("li", `${name}: ${text}`),
  ));
  $("events").replaceChildren(...[...state.events].reverse().map(({ time, cause, down, up }) => row([
    new Date(time * 1000).toLocaleTimeString(),
    cause,
    [...down.map((name) => `${name} down`), ...up.map((name) => `${name} up`)].join("\n"),
  ])));
  $("footnote").textContent = `Utilisation is worked out from ${state.demand} `
    + `demand, not measured. ${view.live?.caveat ?? ""}`;
}

// Fetches what depends on the selection, and draws. A later call overtakes an earlier one.
async function refresh() {
  if (!view.live) return;
  const mine = ++turn;
  const has = (items, name) => items.some(({ id }) => id === name);
  const { chosen, live } = view;
  if (chosen && !has(chosen.kind === "node" ? live.nodes : live.links, chosen.name)) view.chosen = null;
  if (!has(live.links, view.failing)) view.failing = null;
  const fail = view.failing === null ? {} : { fail: view.failing };
  const [preview, table] = await Promise.all([
    view.failing === null ? null : get("preview", fail),
    view.chosen?.kind === "node" ? get("table", { node: view.chosen.name, ...fail }) : [],
  ]);
  if (mine !== turn) return;
  Object.assign(view, { preview, table });
  $("preview").hidden = !preview;
  if (preview) {
    $("preview-text").textContent = `Preview, nothing has changed: if ${view.failing} fails, `
      + `${preview.tables_changed} tables change and the peak is ${fixed(preview.peak)}, `
      + `on ${preview.peak_at}.`;
  }
  const picture = preview ?? live;
  showFigures(picture);
  showDetail(picture);
  mesh.show(picture, view.chosen);
}

function choose(chosen) {
  view.chosen = chosen;
  refresh();
}

async function poll() {
  try {
    const state = await get("state", { have: view.state?.version ?? "" });
    const changed = state.picture || (view.live && !state.version);
    const newReasons = JSON.stringify(state.reasons) !== JSON.stringify(view.state?.reasons);
    view.state = state;
    if (changed) view.live = state.picture;
    if (state.picture) {
      const names = [...view.live.nodes, ...view.live.links].map(({ id }) => new Option(id));
      $("names").replaceChildren(...names);
      await refresh();
    } else if (changed) {
      mesh.show({ nodes: [], links: [] }, null);
    } else if (newReasons) {
      await refresh();
    }
    showState();
  } catch {
    showVerdict(["bad", "No answer from the controller; this picture is old"]);
  }
  setTimeout(poll, 1000);
}

$("what-if").onclick = () => { view.failing = view.chosen.name; refresh(); };
$("leave").onclick = () => { view.failing = null; refresh(); };
$("find").onchange = ({ target }) => {
  const kind = view.live?.nodes.some(({ id }) => id === target.value) ? "node" : "link";
  choose({ kind, name: target.value });
};
poll();
