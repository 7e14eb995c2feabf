// Where each node is drawn. A node with a position is drawn there. The others are arranged once,
// in the same way for the same mesh, and the browser remembers their spots: so when a node comes or
// goes, no other moves, even across a reload.
import { frameFor, hasPosition, project, SPACING } from "./geography.js";

const KEY = `wr3 layout ${location.pathname}`;
const MOST_REMEMBERED = 5000;

const byId = (a, b) => (a.id < b.id ? -1 : 1);

function recall() {
  try {
    const { frame, spots } = JSON.parse(localStorage.getItem(KEY));
    return { frame, spots: new Map(spots) };
  } catch {
    return { frame: null, spots: new Map() };
  }
}

function remember({ frame, spots }) {
  try {
    localStorage.setItem(KEY, JSON.stringify({ frame, spots: [...spots].slice(-MOST_REMEMBERED) }));
  } catch {
    // Without storage, the layout lasts as long as the page.
  }
}

// In a worker, because a large mesh takes seconds.
function arrange(task) {
  const worker = new Worker(new URL("arrange.js", import.meta.url));
  return new Promise((resolve, reject) => {
    worker.onmessage = ({ data }) => resolve(data);
    worker.onerror = reject;
    worker.postMessage(task);
  }).finally(() => worker.terminate());
}

export class Layout {
  // By id. It is replaced whenever a spot changes.
  spots = new Map();
  // Counts the times that everything has moved, so that the old view is no longer of use.
  generation = 0;
  busy = false;
  #memory = recall(); #shape; #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
  }

  forget() {
    if (!this.busy) [this.#memory, this.#shape] = [{ frame: null, spots: new Map() }, null];
  }

  follow(network) {
    const nodes = [...network.nodes.values()].sort(byId);
    const shape = JSON.stringify(nodes.map(({ id, position }) => [id, position]));
    if (this.busy || shape === this.#shape) return;
    [this.busy, this.#shape] = [true, shape];
    this.#place(nodes, [...network.links.values(), ...network.ties].sort(byId)).finally(() => {
      this.busy = false;
      this.#onChange();
    });
  }

  async #place(nodes, links) {
    const [located, loose] = [nodes.filter(hasPosition), nodes.filter((node) => !hasPosition(node))];
    const frame = frameFor(nodes, this.#memory.frame);
    const spots = frame ? project(located, frame) : new Map();
    const known = loose.filter(({ id }) => this.#memory.spots.has(id));
    // A layout that was made for under half of the mesh would only cramp the rest.
    const afresh = frame?.scale !== this.#memory.frame?.scale || 2 * (located.length + known.length) < nodes.length;
    const memory = afresh ? new Map() : this.#memory.spots;
    for (const { id } of afresh ? [] : known) spots.set(id, memory.get(id));
    if (spots.size < nodes.length) {
      const ends = links.map(({ source, target }) => [source, target]);
      const found = await arrange({ ids: nodes.map(({ id }) => id), ends, fixed: spots, spacing: SPACING });
      for (const [id, spot] of found) spots.set(id, spot);
    }
    for (const { id } of loose) {
      // The nodes that have been gone longest are the first to be forgotten.
      memory.delete(id);
      memory.set(id, spots.get(id));
      spots.set(id, { ...spots.get(id), adrift: Boolean(frame) });
    }
    remember(this.#memory = { frame, spots: memory });
    this.generation += afresh;
    this.spots = spots;
  }
}
