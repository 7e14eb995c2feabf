// The drawing. Element ids are made from positions in a list, so a name is only ever a label.

const STOPS = [[157, 184, 207], [59, 143, 140], [233, 168, 32], [196, 22, 28]];
const ALL_LABELS_UP_TO = 40;

function colour(utilisation) {
  const position = Math.min(utilisation, 1) * (STOPS.length - 1);
  const low = Math.min(Math.floor(position), STOPS.length - 2);
  const mixed = STOPS[low].map((value, i) => value + (STOPS[low + 1][i] - value) * (position - low));
  return `rgb(${mixed.map(Math.round)})`;
}

const STYLE = [
  { selector: "node", style: {
    width: 14, height: 14, "background-color": "#55626f", label: "data(name)", "font-size": 12,
    color: "#1d2733", "text-margin-y": -3, "text-outline-color": "#fafbfc", "text-outline-width": 2,
    "text-wrap": "ellipsis", "text-max-width": 170, "text-opacity": 0, "text-outline-opacity": 0,
  } },
  { selector: "node.named, node.gateway, node.chosen, node.pointed", style: {
    "text-opacity": 1, "text-outline-opacity": 1, "z-index": 2,
  } },
  { selector: "node.gateway", style: {
    shape: "rectangle", width: 19, height: 19, "background-color": "#2456a6",
  } },
  { selector: "node.lost", style: {
    "background-color": "#fff", "border-color": "#c4161c", "border-width": 3,
  } },
  { selector: "edge", style: {
    width: "data(width)", "line-color": "data(colour)", "curve-style": "bezier",
    "control-point-step-size": 14, label: "data(loss)", "font-size": 10, color: "#8a4b00",
    "text-outline-color": "#fafbfc", "text-outline-width": 2,
  } },
  { selector: "edge.bare", style: { "line-style": "dashed", "line-dash-pattern": [5, 3] } },
  { selector: "edge.down", style: {
    "line-style": "dotted", "line-color": "#1d2733", width: 3, label: "✕", color: "#c4161c",
    "font-size": 26, "text-outline-color": "#fafbfc", "text-outline-width": 2, "z-index": 1,
  } },
  { selector: ".chosen", style: {
    "underlay-color": "#2456a6", "underlay-opacity": 0.25, "underlay-padding": 7,
  } },
];

export class Mesh {
  constructor(container, onPick) {
    this.graph = cytoscape({
      container, style: STYLE, minZoom: 0.05, maxZoom: 2.2, autounselectify: true,
    });
    this.shape = "";
    this.graph.on("tap", ({ target }) => onPick(target === this.graph ? null : {
      kind: target.isNode() ? "node" : "link", name: target.data("name"),
    }));
    this.graph.on("mouseover mouseout", "node", ({ target, type }) => {
      target.toggleClass("pointed", type === "mouseover");
    });
    this.graph.on("zoom", () => this.#label());
    new ResizeObserver(() => this.graph.resize().fit(undefined, 40)).observe(container);
  }

  show(picture, chosen) {
    const { nodes, links } = picture;
    const shape = JSON.stringify([nodes.map((n) => n.id), links.map((k) => [k.id, k.source, k.target])]);
    if (shape !== this.shape) this.#rebuild(picture);
    this.shape = shape;
    const isChosen = (kind, name) => chosen?.kind === kind && chosen.name === name;
    const busiest = Math.max(0.01, ...links.map((link) => link.airtime));
    this.graph.batch(() => {
      nodes.forEach((node, i) => this.graph.$id(`n${i}`)
        .toggleClass("gateway", node.gateway)
        .toggleClass("lost", node.unreachable)
        .toggleClass("chosen", isChosen("node", node.id)));
      links.forEach((link, i) => this.graph.$id(`k${i}`)
        .data({ colour: colour(link.utilisation), width: 2.5 + 5 * link.airtime / busiest })
        .data({ loss: Math.max(...link.losses) > 0.02 ? `${Math.round(100 * Math.max(...link.losses))}% loss` : "" })
        .toggleClass("down", link.down)
        .toggleClass("bare", link.unprotected)
        .toggleClass("chosen", isChosen("link", link.id)));
    });
  }

  // Nodes that were there before stay where they are, so that the picture does not jump.
  #rebuild({ nodes, links }) {
    const before = new Map(this.graph.nodes().map((node) => [node.data("name"), node.position()]));
    const ids = new Map(nodes.map((node, i) => [node.id, `n${i}`]));
    const kept = nodes.filter((node) => before.has(node.id));
    const fresh = kept.length < nodes.length / 2;
    this.graph.elements().remove();
    this.graph.add([
      ...nodes.map((node) => ({
        data: { id: ids.get(node.id), name: node.id },
        position: { ...(before.get(node.id) ?? { x: 0, y: 0 }) },
      })),
      ...links.map((link, i) => ({
        data: {
          id: `k${i}`, name: link.id, source: ids.get(link.source), target: ids.get(link.target),
          colour: colour(0), width: 2, loss: "",
        },
      })),
    ]);
    if (fresh || kept.length < nodes.length) {
      const pinned = kept.map((node) => ({ nodeId: ids.get(node.id), position: before.get(node.id) }));
      this.graph.layout({
        name: "fcose", animate: false, padding: 40, fit: fresh, nodeRepulsion: 9000,
        idealEdgeLength: nodes.length > ALL_LABELS_UP_TO ? 35 : 90,
        fixedNodeConstraint: fresh ? undefined : pinned,
      }).run();
    }
    this.#label();
  }

  // In a large mesh, names would hide the links until the view is close.
  #label() {
    const nodes = this.graph.nodes();
    nodes.toggleClass("named", nodes.length <= ALL_LABELS_UP_TO || this.graph.zoom() > 1.3);
  }
}
