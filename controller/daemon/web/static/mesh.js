// The drawing. Element ids are serial numbers, so a name is only ever a label, never a selector.
import { colour, STYLE } from "./style.js";
import { Viewport } from "./viewport.js";
import { brief, rate } from "./words.js";

// Above this many nodes, marks are smaller, and only what is chosen or changes is annotated.
const LARGE = 120;
const HUB = 24;
const MOST_NOTES = 8;
const TOLERATED_LOSS = 0.02;

export class Mesh {
  #graph; #viewport; #generation; #destination; #serial = 0;
  #drawn = { node: new Map(), link: new Map() };

  constructor(container, onPick) {
    const graph = cytoscape({
      container, style: STYLE, autounselectify: true, autoungrabify: true, boxSelectionEnabled: false,
      textureOnViewport: true,
    });
    [this.#graph, this.#viewport] = [graph, new Viewport(graph)];
    graph.on("tap", ({ target }) => onPick(target === graph ? null : {
      kind: target.isNode() ? "node" : "link", id: target.data("key"),
    }));
    graph.on("mouseover mouseout", "node", ({ target, type }) => target.toggleClass("pointed", type === "mouseover"));
  }

  // With an `effect`, it is the mesh as it would be after the loss of what is chosen.
  show(network, { spots, generation }, chosen, effect) {
    const isPlaced = ({ id }) => spots.has(id);
    const nodes = [...network?.nodes.values() ?? []].filter(isPlaced);
    const links = [...network?.links.values() ?? []].filter(({ ends }) => ends.every(isPlaced));
    this.#graph.batch(() => {
      this.#keepOnly(nodes, links);
      this.#showNodes(nodes, spots, chosen, effect);
      this.#showLinks(links, nodes.length > LARGE, chosen, effect);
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
  goTo(choice) {
    const element = this.#drawn[choice.kind].get(choice.id);
    this.#destination = element ? null : choice;
    if (element) this.#viewport.goTo(element);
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
    this.#add("node", nodes, () => ({ name: "" }));
    this.#add("link", links, ({ source, target }) => ({
      source: keyOf(source), target: keyOf(target), colour: colour(0), width: 1, note: "",
    }));
  }

  #add(kind, items, dataOf) {
    const fresh = items.filter(({ id }) => !this.#drawn[kind].has(id))
      .map((item) => ({ data: { id: `e${this.#serial++}`, key: item.id, ...dataOf(item) } }));
    if (fresh.length) this.#graph.add(fresh).forEach((element) => { this.#drawn[kind].set(element.data("key"), element); });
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

  #showNodes(nodes, spots, chosen, effect) {
    const lost = new Set(effect ? [...effect.no_gateway, ...effect.apart] : []);
    for (const node of nodes) {
      const spot = spots.get(node.id);
      const name = spot.kilometres ? `${node.name} (${brief(spot.kilometres)} km)` : node.name;
      this.#viewport.put(this.#dress(node, { name }, {
        small: nodes.length > LARGE,
        adrift: spot.adrift,
        gateway: node.gateway,
        lost: node.unreachable || lost.has(node.id),
        chosen: node === chosen,
        failing: effect && node === chosen,
      }), spot);
    }
  }

  #showLinks(links, isLarge, chosen, effect) {
    const changes = new Map(effect?.links.map((change) => [change.id, change]));
    const failing = new Set(effect?.failed);
    const gains = [...changes.values()].filter(({ moved }) => moved > 0).sort((a, b) => b.moved - a.moved);
    const noted = new Set(gains.slice(0, MOST_NOTES));
    const busiest = Math.max(0.01, ...links.map(({ airtime }) => airtime));
    for (const link of links) {
      const change = changes.get(link.id);
      const { utilisation, airtime } = change ?? link;
      const [loss, isOut] = [Math.max(...link.losses), link.down || failing.has(link.id)];
      let note = loss > TOLERATED_LOSS && !isLarge && !isOut ? `${Math.round(100 * loss)}% loss` : "";
      if (noted.has(change)) note = `+${rate(change.moved)}`;
      const share = isOut ? 0.25 : Math.min(airtime / busiest, 1.3);
      const width = Math.round(2 * (isLarge ? 1 + 4 * share : 2.5 + 5 * share)) / 2;
      // The tunnels to a VPN server would hide the radio links, which are what a map is for.
      const isTunnel = !link.on_air && link.ends.some((end) => end.links.length > HUB);
      const matters = link.down || change?.moved > 0 || utilisation >= 0.5 || (isOut && failing.size <= HUB);
      const faint = isTunnel && !matters;
      this.#dress(link, { colour: colour(utilisation), width, note }, {
        small: isLarge,
        faint,
        noted: note,
        bare: link.unprotected && !faint,
        gains: change?.moved > 0 && (!isLarge || change.moved > gains[0].moved / 20),
        down: link.down,
        failing: failing.has(link.id),
        crossed: link.down || (isOut && link === chosen),
        chosen: link === chosen,
      });
    }
  }
}
