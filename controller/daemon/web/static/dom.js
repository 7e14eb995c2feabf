// Names come from the mesh. They reach the page through these functions, as text nodes only.
import { shellWords } from "./words.js";

export const $ = (id) => document.getElementById(id);

export function element(tag, children = [], properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[children].flat(Infinity).filter(Boolean));
  return made;
}

export const paragraph = (children, className = "") => element("p", children, { className });

export function table(rows, className = "") {
  const row = (cells) => element("tr", cells.map((cell) => element("td", cell)));
  return element("table", element("tbody", rows.map(row)), { className });
}

// The page has one listener for all buttons, which goes by their `data`.
export function button(label, data, className = "") {
  const made = element("button", label, { className });
  Object.assign(made.dataset, data);
  return made;
}

// This button chooses a node or a link. One that is no longer on the map is only named.
export const pick = ({ kind, id, name, isGone }) => (isGone ? name : button(name, { kind, id }, "pick"));

export const command = (verb, ...ids) => element("code", `wr3 ${verb} ${shellWords(ids)}`.trim());

// The controller's sentences have commands between backticks.
export const withCommands = (text) => text.split(/`(wr3 [^`]*)`/).map((part, i) => (i % 2 ? element("code", part) : part));

// A question's answer is shown by `show` once it has come.
export function answered({ answer, error }, show) {
  return answer ? show(answer) : paragraph(withCommands(error ?? "Working it out…"));
}

// What has not changed is left alone, so that a refresh takes away no focus and no selected text.
export function fill(id, children) {
  const [target, fresh] = [$(id), $(id).cloneNode()];
  fresh.append(...[children].flat(Infinity).filter(Boolean));
  if (!fresh.isEqualNode(target)) target.replaceChildren(...fresh.childNodes);
}
