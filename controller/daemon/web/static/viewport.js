// Zooming, and which names there is room for.
//
// Cytoscape's own zoom magnifies the marks and the names too, so that a crowded street stays
// crowded. Once a gesture ends, its zoom is therefore moved into the nodes' positions, and the
// drawing is at zoom 1 again.
import { SPACING } from "./geography.js";

const SETTLE = 150;
const MARGIN = { x: 50, y: 60 };
const LEAST_FILL = 0.75;
const MOST_SCALE = 12;
const [LINE, LETTER, WIDEST] = [18, 7.2, 170];
const MOST_NAMES = 120;
const FEW = 15;
// Below this scale, the nodes of a large mesh would cover its links.
const DISTANT = 0.25;

export class Viewport {
  #graph; #timer; #scale = 1; #showsAll = true; #isMoving = false;

  constructor(graph) {
    this.#graph = graph;
    graph.on("viewport", () => {
      if (this.#isMoving) return;
      this.#showsAll = false;
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#look(this.#middle(), this.#scale * graph.zoom()), SETTLE);
    });
    new ResizeObserver(() => {
      graph.resize();
      if (this.#showsAll) this.showAll();
    }).observe(graph.container());
  }

  put(node, { x, y }) {
    const old = node.scratch("spot");
    if (old?.x !== x || old?.y !== y) node.scratch("spot", { x, y }).position(this.#scaled({ x, y }));
  }

  showAll() {
    this.#showsAll = true;
    if (this.#graph.nodes().length) this.#look(...this.#fitting(this.#graph.nodes()));
  }

  // The view comes near enough to tell the nodes from their neighbours. A small mesh stays whole.
  goTo(elements) {
    const nodes = elements.nodes().union(elements.connectedNodes());
    const [[middle, fits], [, whole]] = [this.#fitting(nodes), this.#fitting(this.#graph.nodes())];
    if (this.#showsAll && this.#graph.nodes().length <= FEW) return;
    const close = Math.max(this.#scale, 1, whole);
    this.#showsAll = false;
    this.#look(middle, nodes.length === 1 ? close : Math.min(close, fits));
  }

  // Names are given out in order of importance, each if it covers none before it.
  label() {
    const [graph, boxes, named] = [this.#graph, [], new Set()];
    const { x1, x2, y1, y2 } = graph.extent();
    const weight = (node) => ["chosen", "missing", "drained", "gateway", "lost"].reduce((sum, name) => 2 * sum + node.hasClass(name), 0);
    const inView = graph.nodes().filter((node) => {
      const { x, y } = node.position();
      return x > x1 && x < x2 && y > y1 && y < y2;
    }).map((node) => [weight(node), node]).sort(([a], [b]) => b - a);
    for (const [importance, node] of inView) {
      if (inView.length > MOST_NAMES && (!importance || named.size > MOST_NAMES / 10)) break;
      const box = { ...node.position(), half: Math.min(WIDEST, LETTER * node.data("name").length) / 2 };
      if (boxes.some(({ x, y, half }) => Math.abs(y - box.y) < LINE && Math.abs(x - box.x) < half + box.half)) continue;
      boxes.push(box);
      named.add(node);
    }
    graph.batch(() => graph.nodes().forEach((node) => {
      node.toggleClass("named", named.has(node)).toggleClass("distant", this.#scale < DISTANT);
    }));
  }

  #scaled({ x, y }) {
    return { x: x * this.#scale, y: y * this.#scale };
  }

  #middle() {
    const { x1, x2, y1, y2 } = this.#graph.extent();
    return { x: (x1 + x2) / 2 / this.#scale, y: (y1 + y2) / 2 / this.#scale };
  }

  // The middle of these nodes, and the scale at which they fill the view.
  #fitting(nodes) {
    const [middle, room] = [{}, { x: this.#graph.width(), y: this.#graph.height() }];
    const scales = ["x", "y"].map((axis) => {
      const values = nodes.map((node) => node.scratch("spot")[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      middle[axis] = (low + high) / 2;
      return Math.max(room[axis] - 2 * MARGIN[axis], LEAST_FILL * room[axis]) / Math.max(high - low, 2 * SPACING);
    });
    return [middle, Math.min(...scales)];
  }

  #look(middle, scale) {
    const graph = this.#graph;
    clearTimeout(this.#timer);
    if (!graph.nodes().length || !(scale > 0)) return;
    this.#isMoving = true;
    if (scale !== this.#scale) {
      this.#scale = scale;
      graph.nodes().positions((node) => this.#scaled(node.scratch("spot")));
    }
    const { x, y } = this.#scaled(middle);
    const least = this.#fitting(graph.nodes())[1] / 2;
    graph.zoomRange(Math.min(1, least / scale), Math.max(1, MOST_SCALE / scale));
    graph.viewport({ zoom: 1, pan: { x: graph.width() / 2 - x, y: graph.height() / 2 - y } });
    this.#isMoving = false;
    this.label();
  }
}
