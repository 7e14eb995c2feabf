// The drawing. Element ids are serial numbers, so a name is only ever a label, never a selector.
import { colour, STYLE } from "./style.js";
import { Viewport } from "./viewport.js";
import { brief, percent, rate } from "./words.js";

// Above this many nodes, marks are smaller, and only what is chosen or changes is annotated.
const LARGE = 120;
const HUB = 24;
const MOST_NOTES = 8;
// A map of fewer pixels across has no room to say how much each link gains.
const NARROW = 500;
const TOLERATED_LOSS = 0.02;

const drainOf = ({ needed, missing }) => `drained${(needed && ", but in use") || (missing ? ", off" : "")}`;

// By link, the share of the traffic that crosses it, and the node at which that enters.
function sharesOf(paths) {
  const taken = new Map();
  for (const { nodes, links, share } of paths) {
    links.forEach((id, i) => taken.set(id, { from: nodes[i], share: share + (taken.get(id)?.share ?? 0) }));
  }
  return taken;
}

export class Mesh {
  #graph; #viewport; #generation; #destination; #serial = 0;
  #drawn = { node: new Map(), link: new Map(), tie: new Map() };

  constructor(container, onPick) {
    const graph = cytoscape({
      container, style: STYLE, autounselectify: true, autoungrabify: true, boxSelectionEnabled: false,
      textureOnViewport: true,
    });
    [this.#graph, this.#viewport] = [graph, new Viewport(graph)];
    graph.on("tap", ({ target }) => {
      const tapped = target !== graph && target.hasClass("tie") ? target.source() : target;
      onPick(tapped === graph ? null : { kind: tapped.isNode() ? "node" : "link", id: tapped.data("key") });
    });
    graph.on("mouseover mouseout", "node", ({ target, type }) => target.toggleClass("pointed", type === "mouseover"));
  }

  // The `scene` has the set of what is `marked`, the ids of the nodes that are `lost`, and whether loads
  // are a guess. With an `effect`, the mesh is as it would be after the loss of what is marked. With
  // `paths`, those stand out.
  show(network, { spots, generation }, scene) {
    const isPlaced = ({ id }) => spots.has(id);
    const nodes = [...network?.nodes.values() ?? []].filter(isPlaced);
    const [links, ties] = [network?.links.values(), network?.ties]
      .map((all) => [...all ?? []].filter(({ ends }) => ends.every(isPlaced)));
    this.#graph.batch(() => {
      this.#keepOnly(nodes, [...links, ...ties]);
      this.#showNodes(nodes, spots, scene);
      this.#showLinks(links, nodes.length > LARGE, scene);
      for (const tie of ties) this.#dress(tie, { width: 2 }, { tie: true, aside: scene.paths });
    });
    if (nodes.length && generation !== this.#generation) {
      this.#generation = generation;
      this.showAll();
    }
    if (this.#destination) this.goTo(this.#destination);
    this.#viewport.label();
  }

  showAll() {
    this.#viewport.showAll();
  }

  // A search may come before the layout is ready, and is then followed once it is.
  goTo(items) {
    const elements = items.map(({ kind, id }) => this.#drawn[kind].get(id)).filter(Boolean);
    this.#destination = elements.length ? null : items;
    if (elements.length) this.#viewport.goTo(this.#graph.collection(elements));
  }

  #keepOnly(nodes, links) {
    const ends = new Map(links.map(({ id, source, target }) => [id, [source, target]]));
    const ids = new Set(nodes.map(({ id }) => id));
    const stays = (element, id) => (element.isNode() ? ids.has(id)
      : [element.source(), element.target()].every((end, i) => end.data("key") === ends.get(id)?.[i]));
    const gone = [];
    for (const drawn of Object.values(this.#drawn)) {
      for (const [id, element] of drawn) if (!stays(element, id) && drawn.delete(id)) gone.push(element);
    }
    if (gone.length) this.#graph.collection(gone).remove();
    const keyOf = (id) => this.#drawn.node.get(id).id();
    this.#add(nodes, () => ({ name: "" }));
    this.#add(links, ({ source, target }) => ({
      source: keyOf(source), target: keyOf(target), colour: colour(0), width: 1, note: "",
    }));
  }

  #add(items, dataOf) {
    const fresh = items.filter(({ kind, id }) => !this.#drawn[kind].has(id))
      .map((item) => ({ data: { id: `e${this.#serial++}`, kind: item.kind, key: item.id, ...dataOf(item) } }));
    if (!fresh.length) return;
    this.#graph.add(fresh).forEach((element) => { this.#drawn[element.data("kind")].set(element.data("key"), element); });
  }

  // Restyling is what takes the time in a large mesh, so only what differs is touched.
  #dress({ kind, id }, data, flags) {
    const element = this.#drawn[kind].get(id);
    const classes = Object.keys(flags).filter((name) => flags[name]);
    const look = JSON.stringify([data, classes]);
    if (look !== element.scratch("look")) {
      const others = ["named", "distant", "pointed"].filter((name) => element.hasClass(name));
      element.scratch("look", look).data(data).classes([...classes, ...others]);
    }
    return element;
  }

  #showNodes(nodes, spots, { marked, effect, lost: lostNow }) {
    const lost = new Set([...lostNow, ...effect?.no_gateway ?? [], ...effect?.apart ?? []]);
    for (const node of nodes) {
      const spot = spots.get(node.id);
      const absence = node.drained ? drainOf(node) : node.missing && "missing";
      const remark = absence || (spot.kilometres && `${brief(spot.kilometres)} km`);
      const name = remark ? `${node.name} (${remark})` : node.name;
      this.#viewport.put(this.#dress(node, { name }, {
        small: nodes.length > LARGE,
        adrift: spot.adrift,
        gateway: node.gateway,
        lost: lost.has(node.id),
        missing: node.missing && !node.drained,
        drained: node.drained,
        chosen: marked.has(node),
        failing: effect && marked.has(node),
      }), spot);
    }
  }

  #showLinks(links, isLarge, { marked, effect, paths, isGuess }) {
    const taken = sharesOf(paths ?? []);
    const changes = new Map(effect?.links.map((change) => [change.id, change]));
    const failing = new Set(effect?.failed);
    const gains = [...changes.values()].filter(({ moved }) => moved > 0).sort((a, b) => b.moved - a.moved);
    const noted = new Set(gains.slice(0, this.#graph.width() < NARROW ? 0 : MOST_NOTES));
    const busiest = Math.max(0.01, ...links.map(({ airtime }) => airtime));
    for (const link of links) {
      const change = changes.get(link.id);
      const { utilisation, airtime } = change ?? link;
      const [loss, isOut] = [Math.max(...link.losses), link.down || failing.has(link.id)];
      let note = loss > TOLERATED_LOSS && !isLarge && !isOut ? `${Math.round(100 * loss)}% loss` : "";
      if (noted.has(change)) note = `+${rate(change.moved)}`;
      if (link.drained && !isLarge) note = drainOf(link);
      const way = taken.get(link.id);
      if (way) note = percent(way.share);
      const share = way?.share ?? (isOut ? 0.25 : Math.min(airtime / busiest, 1.3));
      const width = Math.round(2 * (isLarge ? 1 + 4 * share : 2.5 + 5 * share)) / 2;
      // The tunnels to a VPN server would hide the radio links, which are what a map is for.
      const isTunnel = !link.on_air && link.ends.some((end) => end.links.length > HUB);
      const matters = way || marked.has(link) || link.drained || link.down || change?.moved > 0 || utilisation >= 0.5 || (isOut && failing.size <= HUB);
      const faint = isTunnel && !matters;
      this.#dress(link, { colour: colour(utilisation, isGuess || link.assumed), width, note }, {
        small: isLarge,
        faint,
        noted: note,
        bare: link.unprotected && !faint,
        gains: change?.moved > 0 && (!isLarge || change.moved > gains[0].moved / 20),
        down: link.down,
        failing: failing.has(link.id),
        drained: link.drained,
        crossed: (link.down && !isLarge) || (isOut && marked.has(link)),
        chosen: marked.has(link),
        aside: paths && !way,
        taken: way,
        forward: way?.from === link.source,
        backward: way?.from === link.target,
      });
    }
  }
}
