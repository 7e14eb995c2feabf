// The server's picture, indexed by id, with a name for everything in it.

export class Network {
  constructor({ plan, nodes, links }) {
    this.plan = plan;
    this.nodes = new Map(nodes.map((node) => [node.id, { ...node, kind: "node", links: [] }]));
    this.links = new Map(links.map((link) => [link.id, { ...link, kind: "link" }]));
    const parallel = new Map();
    for (const link of this.links.values()) {
      link.ends = [link.source, link.target].map((id) => this.nodes.get(id));
      for (const end of link.ends) end.links.push(link);
      const pair = JSON.stringify([link.source, link.target].sort());
      parallel.set(pair, (parallel.get(pair) ?? 0) + 1);
      const ordinal = parallel.get(pair) > 1 ? ` (${parallel.get(pair)})` : "";
      link.name = `${link.ends[0].name} ↔ ${link.ends[1].name}${ordinal}`;
    }
    // The topology may have forgotten a missing node's links, which are then drawn from its neighbours.
    this.ties = [];
    for (const node of this.nodes.values()) {
      for (const other of node.missing?.neighbours ?? []) {
        const pair = JSON.stringify([node.id, other].sort());
        if (parallel.has(pair) || !this.nodes.has(other) || other === node.id) continue;
        parallel.set(pair, 1);
        this.ties.push({ kind: "tie", id: pair, source: node.id, target: other, ends: [node, this.nodes.get(other)] });
      }
    }
  }

  find({ kind, id }) {
    return (kind === "node" ? this.nodes : this.links).get(id);
  }

  // The status and the events can mention what has left the picture, or is not in it yet.
  node(id) {
    return this.nodes.get(id) ?? { kind: "node", id, name: id, isGone: true };
  }

  link(id) {
    return this.links.get(id) ?? { kind: "link", id, name: id, isGone: true };
  }

  place({ kind, title, nodes }) {
    const [from, to] = nodes.map((id) => this.node(id).name);
    if (kind === "channel") return `${title} around ${from} ↔ ${to}`;
    return kind === "radio" ? `radio ${title} of ${from}` : `the link from ${from} to ${to}`;
  }
}

// A reason begins or ends with the id of one of the link's ends, if it mentions any.
export function withNames(reason, { ends }) {
  for (const { id, name } of ends) {
    if (reason.endsWith(` by ${id}`)) return reason.slice(0, -id.length) + name;
    if (["is", "has", "does"].some((verb) => reason.startsWith(`${id} ${verb} `))) {
      return name + reason.slice(id.length);
    }
  }
  return reason;
}
