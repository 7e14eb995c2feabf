// What the loss of the chosen node or link would do, in words.
import { $, answered, element, fill, paragraph, pick, table } from "./dom.js";
import { counted, fixed, rate, some } from "./words.js";

const MOST_ROWS = 8;

function peak({ peak: after, peak_before: before }) {
  return fixed(after) === fixed(before)
    ? `the peak stays at ${fixed(after)}`
    : `the peak goes from ${fixed(before)} to ${fixed(after)}`;
}

function cutOff(effect, network, chosen) {
  const group = (ids, from) => ids.length && paragraph([
    element("strong", `Cut off from ${from}: `, { className: "bad" }),
    some(ids, (id) => pick(network.node(id))), ".",
  ]);
  const groups = [group(effect.no_gateway, "every gateway"), group(effect.apart, "the rest of the mesh")];
  return groups.some(Boolean) ? groups : paragraph(`No ${chosen.kind === "node" ? "other " : ""}node is cut off.`);
}

function detours({ links }, network) {
  const gaining = links.filter(({ moved }) => moved > 0).sort((a, b) => b.moved - a.moved);
  if (!gaining.length) return paragraph("No link carries more.");
  const row = ({ id, moved, utilisation }) => [pick(network.link(id)), `+${rate(moved)}`, fixed(utilisation)];
  return [
    table([["The traffic goes by", "Load", "Utilisation"], ...gaining.slice(0, MOST_ROWS).map(row)], "figures headed"),
    gaining.length > MOST_ROWS && paragraph(`And by ${counted(gaining.length - MOST_ROWS, "more link")}.`),
  ];
}

function account(effect, network, chosen, isGuess) {
  const overload = effect.peak > 1
    && (isGuess ? " That would be an overload, if the guess is right." : element("strong", " That is an overload.", { className: "bad" }));
  return [
    paragraph([`At once, ${peak(effect)}`, effect.peak > 0 && `, on ${network.place(effect.peak_at)}`, ".", overload]),
    cutOff(effect, network, chosen),
    effect.undelivered > 0 && paragraph(`${rate(effect.undelivered)} of traffic has no path.`),
    detours(effect, network),
  ];
}

// `chosen` is null where there is nothing to lose.
export function showWhatIf(network, chosen, question, isGuess) {
  const { answer } = question;
  $("what-if").hidden = !chosen;
  $("banner").hidden = $("legend-gains").hidden = !answer;
  if (!chosen) return;
  const body = answered(question, (effect) => account(effect, network, chosen, isGuess));
  fill("what-if", [element("h3", `If this ${chosen.kind} fails`), body]);
  if (!answer) return;
  const lost = answer.no_gateway.length + answer.apart.length;
  fill("banner-text", [
    element("strong", "Only a what-if."), ` Without ${chosen.name}, ${peak(answer)}`,
    lost && `, with ${counted(lost, "node")} cut off`, ".",
  ]);
}
