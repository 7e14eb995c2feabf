// Holds what is known and what is chosen, polls the daemon, and has the other modules show it.
import { download, offerEnds, showAdvice, showBenefit, showDrain, showPaths } from "./answers.js";
import { get, Question, Refusal } from "./api.js";
import { showCharts } from "./charts.js";
import { showDetail, showTable } from "./detail.js";
import { $, fill } from "./dom.js";
import { isGuessed, showFigures } from "./figures.js";
import { hasPosition } from "./geography.js";
import { showMending, showOutages } from "./history.js";
import { Layout } from "./layout.js";
import { Mesh } from "./mesh.js";
import { Network } from "./network.js";
import { startSearch } from "./search.js";
import { showSummary } from "./summary.js";
import { showBroken, showVerdict, subjectsOf } from "./verdict.js";
import { showWhatIf } from "./whatif.js";
import { moment } from "./words.js";

const POLL = 1000;
const STALE = 8000;
const HISTORY_SECONDS = 30;
const ADVICE_SECONDS = 10;

let [state, network, heardAt, silence] = [null, null, 0, null];
let [tab, choice, explained, isDrainAsked, showsAllFindings] = ["now", null, null, false, false];
let [drawn, advisedEnds] = [[], null];
const mesh = new Mesh($("mesh"), tapped);
const layout = new Layout(show);
const picture = new Question("picture", () => {
  if (picture.answer) network = new Network(picture.answer);
  offerEnds(network);
  show();
});
const [whatIf, routes, paths, drain, benefit, past, series] = ["preview", "table", "paths", "drain", "benefit", "history", "series"]
  .map((path) => new Question(path, show));
const advice = new Question("advice", () => {
  show();
  // The map goes to new advice once, and is then the visitor's to move.
  const ends = JSON.stringify(advice.answer?.nodes);
  if (ends !== advisedEnds && advice.answer?.nodes.length) mesh.goTo([...focus().marked]);
  advisedEnds = ends;
});

// This works out from the choice and the tab what is in view.
function focus() {
  const finding = choice?.kind === "finding" && state.findings?.find(({ kind }) => kind === choice.id);
  const chosen = (choice?.kind !== "finding" && choice && network?.find(choice)) || null;
  const panel = chosen || finding ? "chosen" : tab;
  const [from, to] = [$("from").value, $("to").value];
  const ends = panel === "paths" && from && to ? { from, to } : null;
  let marked = chosen ? [chosen] : [];
  if (finding) marked = subjectsOf(finding, network);
  if (panel === "paths") marked = subjectsOf({ nodes: [from, to], links: [] }, network);
  if (panel === "advice") marked = subjectsOf({ nodes: advice.answer?.nodes ?? [], links: [] }, network);
  const isLive = (link) => link.planned && !link.down;
  const losable = chosen && !chosen.missing && (chosen.links ?? [chosen]).some(isLive) ? chosen : null;
  return { panel, chosen, finding, ends, losable, marked: new Set(marked), isGuess: isGuessed(state, network) };
}

function ask({ panel, chosen, ends, losable }) {
  const { version, now, events } = state;
  // A verdict takes a solve, so it is not asked for again merely because the plan was renewed.
  const outages = JSON.stringify(state.findings?.map(({ kind, nodes, links }) => [kind, nodes, links]));
  const lately = `${Math.floor(now / HISTORY_SECONDS)} ${events.at(-1)?.time}`;
  picture.ask({}, version);
  whatIf.ask(losable && { [chosen.kind]: chosen.id }, version);
  routes.ask(!$("routes").hidden && $("routes").open ? { node: chosen.id } : null, version);
  paths.ask(ends, version);
  drain.ask(chosen && isDrainAsked && !chosen.drained ? { subject: chosen.id } : null, outages);
  benefit.ask(panel === "benefit" ? {} : null, version);
  advice.ask(panel === "advice" ? {} : null, Math.floor(now / ADVICE_SECONDS));
  past.ask(["outages", "mend"].includes(panel) ? { seconds: $("period").value } : null, lately);
  series.ask(chosen?.kind === "link" ? { link: chosen.id, seconds: $("span").value } : null, lately);
}

// Drawing is slow in a large mesh, so it is done only when something on the map has changed.
function draw({ marked, isGuess }) {
  if (network) layout.follow(network);
  const [effect, taken] = [whatIf.answer, paths.answer?.paths];
  const facts = [network, layout.spots, layout.busy, effect, taken, isGuess, state.lost.join("\n"), ...marked];
  if (facts.length === drawn.length && facts.every((fact, i) => fact === drawn[i])) return;
  drawn = facts;
  const [nodes, links] = [[...network?.nodes.values() ?? []], [...network?.links.values() ?? []]];
  $("rearrange").hidden = nodes.every(hasPosition);
  $("legend-adrift").hidden = ![...layout.spots.values()].some((spot) => spot.adrift);
  $("legend-missing").hidden = !nodes.some((node) => node.missing);
  $("legend-drained").hidden = ![...nodes, ...links].some((item) => item.drained);
  mesh.show(network, layout, { marked, effect, paths: taken, isGuess, lost: state.lost });
}

function show() {
  if (!state) return;
  const view = focus();
  const { panel, chosen, isGuess } = view;
  for (const part of document.querySelectorAll("[data-in]")) part.hidden = !part.dataset.in.split(" ").includes(panel);
  for (const each of $("tabs").children) each.ariaCurrent = each.dataset.tab === panel;
  $("routes").hidden = !(chosen?.kind === "node" && chosen.planned);
  $("series").hidden = chosen?.kind !== "link";
  ask(view);
  showBroken(state, network, isGuess, showsAllFindings);
  showAge();
  showFigures(state, network, isGuess, explained);
  showSummary(state, network);
  showDetail(network, state, view, layout.spots);
  showWhatIf(network, view.losable, whatIf, isGuess);
  showDrain(chosen, isDrainAsked, drain);
  if (!$("routes").hidden && $("routes").open) showTable(network, chosen, routes);
  if (!$("series").hidden) showCharts(chosen, series);
  if (panel === "paths") showPaths(network, view.ends, paths);
  if (panel === "benefit") showBenefit(benefit);
  if (panel === "advice") showAdvice(advice, state.now);
  if (panel === "outages") showOutages(network, past);
  if (panel === "mend") showMending(network, past);
  draw(view);
  const notice = layout.busy ? "Arranging the nodes…" : picture.error && `The map may be old. ${picture.error}`;
  $("arranging").hidden = !notice;
  fill("arranging", notice);
}

// A phone that wakes up shows an old page until its next request is answered, or fails.
function showAge() {
  const cause = silence ?? (state && Date.now() - heardAt > STALE && "Waiting for the controller");
  document.body.classList.toggle("stale", Boolean(cause));
  const age = state ? `; this picture is from ${moment(heardAt / 1000, Date.now() / 1000)}` : "";
  if (cause) showVerdict(silence ? "critical" : "", cause + age);
}

function choose(wanted) {
  [choice, isDrainAsked] = [wanted, false];
  show();
  $("panel").scrollTo(0, 0);
}

function tapped(item) {
  if (tab !== "paths" || choice || item?.kind !== "node") return choose(item);
  $("from").value = item.id;
  return followPaths();
}

function followPaths() {
  choose(null);
  mesh.goTo([...focus().marked]);
}

async function poll() {
  try {
    const fresh = await get("state");
    const [reasons, measured] = [new Map(fresh.reasons), new Map(fresh.measured)];
    // In a blackout the gateway is what is cut off from the largest part, but it has lost nothing.
    const lost = fresh.no_gateway.length ? fresh.no_gateway : fresh.unreachable;
    [state, heardAt, silence] = [{ ...fresh, reasons, measured, lost }, Date.now(), null];
  } catch (error) {
    silence = error instanceof Refusal ? error.message : "No answer from the controller";
  }
  setTimeout(poll, POLL);
  if (silence) showAge();
  else show();
}

// By the key in a button's `data`, what a click on it does.
const ACTIONS = {
  kind({ kind, id }) {
    choose({ kind, id });
    mesh.goTo([...focus().marked]);
    $("stage").scrollIntoView({ block: "start" });
  },
  tab(data) {
    [tab, advisedEnds] = [data.tab, null];
    choose(null);
    // On a phone the answer is below the map, and the paths are on it.
    if (tab === "paths") $("stage").scrollIntoView();
    else scrollTo(0, $("panel").offsetTop - $("tabs").offsetHeight);
  },
  from({ from }) {
    [tab, $("from").value] = ["paths", from];
    followPaths();
  },
  hint({ hint }) {
    explained = hint === explained ? null : hint;
    show();
  },
  toggle({ toggle }) {
    if (toggle === "drain") isDrainAsked = true;
    else showsAllFindings = !showsAllFindings;
    show();
  },
};

document.addEventListener("click", ({ target }) => {
  const data = { ...target.closest("button")?.dataset };
  if (state) ACTIONS[Object.keys(ACTIONS).find((key) => key in data)]?.(data);
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && choose(null));
document.addEventListener("visibilitychange", showAge);
setInterval(showAge, POLL);
$("leave").onclick = () => choose(null);
$("fit").onclick = () => mesh.showAll();
$("rearrange").onclick = () => { layout.forget(); show(); };
$("export").onclick = download;
$("routes").ontoggle = $("period").onchange = $("span").onchange = show;
$("from").onchange = $("to").onchange = followPaths;
for (const part of document.querySelectorAll("[data-in]")) part.hidden = true;
startSearch(() => network);
poll();
