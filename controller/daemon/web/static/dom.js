// Names come from the mesh. They reach the page through these functions, as text nodes only.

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

// A button that chooses a node or a link. The page has one listener for them all.
export function pick({ kind, id, name }) {
  const button = element("button", name, { className: "pick" });
  Object.assign(button.dataset, { kind, id });
  return button;
}

// What has not changed is left alone, so that a refresh takes away no focus and no selected text.
export function fill(id, children) {
  const [target, fresh] = [$(id), $(id).cloneNode()];
  fresh.append(...[children].flat(Infinity).filter(Boolean));
  if (!fresh.isEqualNode(target)) target.replaceChildren(...fresh.childNodes);
}
