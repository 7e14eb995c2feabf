// Holds what is known and what is chosen, polls the daemon, and has the other modules show it.
import { get, Question, Refusal } from "./api.js";
import { showDetail, showTable } from "./detail.js";
import { $ } from "./dom.js";
import { hasPosition } from "./geography.js";
import { Layout } from "./layout.js";
import { Mesh } from "./mesh.js";
import { Network } from "./network.js";
import { startSearch } from "./search.js";
import { showSummary, showVerdict } from "./summary.js";
import { showWhatIf } from "./whatif.js";

const POLL = 1000;

let [state, network, version, choice] = [null, null, null, null];
const mesh = new Mesh($("mesh"), choose);
const layout = new Layout(show);
const [whatIf, routes] = ["preview", "table"].map((path) => new Question(path, show));

function show() {
  const chosen = (choice && network?.find(choice)) ?? null;
  const links = chosen?.links ?? [chosen];
  const losable = chosen && links.some((link) => !link.down) ? chosen : null;
  const hasTable = chosen?.kind === "node" && $("routes").open;
  whatIf.ask(losable && { [chosen.kind]: chosen.id }, version);
  routes.ask(hasTable ? { node: chosen.id } : null, version);
  if (network) layout.follow(network);
  $("arranging").hidden = !layout.busy;
  $("rearrange").hidden = [...network?.nodes.values() ?? []].every(hasPosition);
  $("legend-adrift").hidden = ![...layout.spots.values()].some((spot) => spot.adrift);
  showDetail(network, state, chosen, layout.spots);
  showWhatIf(network, losable, whatIf);
  if (hasTable) showTable(network, chosen, routes);
  mesh.show(network, layout, chosen, whatIf.answer);
}

function choose(wanted) {
  choice = wanted;
  show();
}

async function poll() {
  try {
    const [fresh, before] = [await get("state"), state];
    const isNew = fresh.version !== version;
    if (isNew) network = fresh.version && new Network(await get("picture", {}, 30));
    const about = JSON.stringify([fresh.reasons, fresh.unsteered, fresh.measured, fresh.greedy]);
    const [reasons, measured] = [new Map(fresh.reasons), new Map(fresh.measured)];
    [state, version] = [{ ...fresh, about, reasons, measured }, fresh.version];
    showSummary(state, network);
    if (isNew || about !== before?.about) show();
  } catch (error) {
    const cause = error instanceof Refusal ? error.message : "No answer from the controller";
    showVerdict("bad", `${cause}; this picture is old`);
  }
  setTimeout(poll, POLL);
}

document.addEventListener("click", ({ target }) => {
  if (!target.matches(".pick")) return;
  choose({ ...target.dataset });
  mesh.goTo(choice);
  document.querySelector("aside").scrollTo(0, 0);
  $("stage").scrollIntoView({ block: "nearest" });
});
document.addEventListener("keydown", ({ key }) => key === "Escape" && choose(null));
$("leave").onclick = () => choose(null);
$("fit").onclick = () => mesh.showAll();
$("rearrange").onclick = () => { layout.forget(); show(); };
$("routes").ontoggle = show;
startSearch(() => network);
poll();
