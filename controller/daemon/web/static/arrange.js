// A worker that finds spots for the nodes that have none, with fCoSE.

// The libraries take their chances from Math.random. With a fixed sequence, the same mesh always
// gets the same layout.
let seed = 1;
Math.random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
importScripts(...["cytoscape.min", "layout-base", "cose-base", "cytoscape-fcose"].map((name) => `vendor/${name}.js`));

// A node with more links than this is taken for a VPN server, which is near none of its neighbours.
const HUB = 24;

const mean = (spots, axis) => spots.reduce((sum, spot) => sum + spot[axis], 0) / spots.length;

function bounds(spots, axis) {
  const values = [...spots.values()].map((spot) => spot[axis]);
  return [Math.min(...values), Math.max(...values)];
}

// `starts` has, by id, each node to lay out and where it begins.
function settle(starts, ends, fixed, spacing, options) {
  const keys = new Map([...starts.keys()].map((id, i) => [id, `n${i}`]));
  const graph = cytoscape({
    headless: true,
    styleEnabled: true,
    style: [{ selector: "node", style: { width: spacing / 4, height: spacing / 4 } }],
    layout: { name: "preset" },
    elements: [
      ...[...starts].map(([id, { x, y }]) => ({ data: { id: keys.get(id) }, position: { x, y } })),
      ...ends.filter((pair) => pair.every((id) => keys.has(id)) && !pair.every((id) => fixed.has(id)))
        .map(([source, target], i) => ({ data: { id: `k${i}`, source: keys.get(source), target: keys.get(target) } })),
    ],
  });
  const pins = [...starts].filter(([id]) => fixed.has(id)).map(([id, { x, y }]) => ({ nodeId: keys.get(id), position: { x, y } }));
  graph.layout({
    name: "fcose", animate: false, fit: false, nodeRepulsion: 9000, idealEdgeLength: 0.75 * spacing,
    fixedNodeConstraint: pins.length ? pins : undefined, ...options,
  }).run();
  return new Map([...keys].filter(([id]) => !fixed.has(id)).map(([id, key]) => [id, { ...graph.$id(key).position() }]));
}

// The nodes that a chain of links ties to a fixed one go beside their neighbours.
function attached({ ids, ends, fixed, spacing }) {
  const neighbours = new Map(ids.map((id) => [id, new Set()]));
  for (const [source, target] of ends) {
    neighbours.get(source).add(target);
    neighbours.get(target).add(source);
  }
  const reached = new Map(fixed);
  for (const id of reached.keys()) {
    for (const next of neighbours.get(id)) {
      if (reached.has(next) || neighbours.get(next).size > HUB) continue;
      const around = [...neighbours.get(next)].filter((other) => reached.has(other));
      const local = around.filter((other) => neighbours.get(other).size <= HUB);
      const spots = (local.length ? local : around).map((other) => reached.get(other));
      const angle = 2 * Math.PI * Math.random();
      reached.set(next, {
        x: mean(spots, "x") + (spacing / 2) * Math.cos(angle), y: mean(spots, "y") + (spacing / 2) * Math.sin(angle),
      });
    }
  }
  const free = [...reached].filter(([id]) => !fixed.has(id));
  if (!free.length) return new Map();
  // Only the fixed nodes that pull or push a free one take part, which keeps a small change quick.
  const matters = ([id, { x, y }]) => free.some(([other, spot]) => (
    Math.hypot(spot.x - x, spot.y - y) < 2 * spacing || (neighbours.get(other).has(id) && neighbours.get(id).size <= HUB)
  ));
  const starts = new Map([...reached].filter(matters));
  return settle(starts, ends, fixed, spacing, { randomize: false, quality: "proof", gravity: 0, tile: false, packComponents: false });
}

// The others are laid out on their own, to the right of everything else.
function detached({ ids, ends, spacing }, placed) {
  const starts = new Map(ids.filter((id) => !placed.has(id)).map((id) => [id, { x: 0, y: 0 }]));
  const spots = starts.size > 1 ? settle(starts, ends, new Map(), spacing, {}) : starts;
  if (!placed.size || !spots.size) return spots;
  const middle = (each) => bounds(each, "y").reduce((low, high) => (low + high) / 2);
  const right = bounds(placed, "x")[1] + 2 * spacing - bounds(spots, "x")[0];
  const down = middle(placed) - middle(spots);
  return new Map([...spots].map(([id, { x, y }]) => [id, { x: x + right, y: y + down }]));
}

onmessage = ({ data: task }) => {
  const near = attached(task);
  postMessage(new Map([...near, ...detached(task, new Map([...task.fixed, ...near]))]));
};
