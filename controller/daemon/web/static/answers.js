// The desk's answers: the paths between two nodes, a drain's verdict, the benefit, the advice and the export.
import { get, whyNot } from "./api.js";
import { $, answered, button, command, element, fill, paragraph, table, withCommands } from "./dom.js";
import { fixed, moment, percent } from "./words.js";

// The first sentence of an answer is its conclusion.
const sentences = ([first, ...rest], className = "") => [
  paragraph(element("strong", withCommands(first), { className })), rest.map((text) => paragraph(withCommands(text))),
];

export function offerEnds(network) {
  const nodes = [...network?.nodes.values() ?? []].filter((node) => node.planned);
  nodes.sort((a, b) => a.name.localeCompare(b.name));
  const exit = nodes.find(({ id }) => id === "internet") ?? nodes.find((node) => node.gateway);
  for (const [id, preferred] of [["from"], ["to", exit?.id]]) {
    const before = $(id).value;
    fill(id, [new Option("Choose a node", ""), nodes.map((node) => new Option(node.name, node.id))]);
    $(id).value = [before, preferred].find((value) => nodes.some((node) => node.id === value)) ?? "";
  }
}

export function showPaths(network, ends, question) {
  if (!ends) return fill("paths", paragraph("Choose both ends here, or tap a node on the map to start from it.", "faint"));
  const route = ({ nodes, links }, titles) => nodes.map((id, i) => {
    const title = i && Object.hasOwn(titles, links[i - 1]) && ` (by ${titles[links[i - 1]]})`;
    return [i && " → ", network.node(id).name, title];
  });
  return fill("paths", [
    answered(question, ({ paths, omitted, notes, link_names: titles }) => [
      paths.length ? table(paths.map((path) => [percent(path.share), route(path, titles)]), "facts")
        : paragraph(element("strong", "There is no way at the moment.", { className: "bad" })),
      omitted > 0 && paragraph(`Another ${percent(omitted)} takes further paths.`),
      notes.map((note) => paragraph(withCommands(note))),
    ]),
    paragraph(["In a terminal: ", command("path", ends.from, ends.to)], "faint"),
  ]);
}

// A verdict takes a solve, so it is worked out only once the visitor has asked.
export function showDrain(chosen, isAsked, question) {
  if (!chosen) return fill("drain", []);
  const isOff = chosen.missing || chosen.down;
  if (chosen.drained) return fill("drain", paragraph(["When the work is done, type ", command("undrain", chosen.id), "."]));
  if (chosen.missing) return fill("drain", paragraph(["If it has gone for good, type ", command("retire", chosen.id), "."]));
  if (isOff || !chosen.planned || chosen.id === "internet") return fill("drain", []);
  const title = `Can I take this ${chosen.kind} down?`;
  if (!isAsked) return fill("drain", button(title, { toggle: "drain" }));
  return fill("drain", [element("h3", title), answered(question, ({ text, cut_off: cutOff }) => [
    sentences(text, cutOff.length ? "bad" : ""),
    cutOff.length
      ? paragraph(["To drain it all the same, type ", command("drain --force", chosen.id), "."])
      : paragraph(["To move the traffic off it first, type ", command("drain", chosen.id), "."]),
  ])]);
}

export function showBenefit(question) {
  const row = ({ routing, peak, loss }) => [routing, fixed(peak), percent(loss)];
  fill("benefit", answered(question, ({ text, own, shortest }) => {
    const [conclusion, rest] = sentences(text);
    return [conclusion, table([["Routing", "Peak", "Loss"], ...[own, ...shortest].map(row)], "figures headed"), rest];
  }));
}

export function showAdvice(question, now) {
  fill("advice", answered(question, ({ text, notes, time, is_current: isCurrent }) => [
    !isCurrent && paragraph("The mesh has changed since this was worked out. Newer advice will follow.", "bad"),
    sentences(text),
    paragraph(["For more steps, longer links or gateways, type ", command("export > mesh.json"), " and ", command("advise mesh.json"), "."]),
    element("h3", "What it rests on"),
    [`This is for the mesh as it was at ${moment(time, now)}.`, ...notes].map((note) => paragraph(note, "faint")),
  ]));
}

// The file is fetched first, so that a refusal is shown and not saved in its place.
export async function download() {
  fill("exported", paragraph("Working it out…"));
  try {
    const { document: text, notes } = await get("export", {}, 180);
    const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
    element("a", [], { href, download: "mesh.json" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    fill("exported", ["It is called mesh.json.", ...notes].map((note) => paragraph(note, "faint")));
  } catch (failure) {
    fill("exported", paragraph(whyNot(failure)));
  }
}
