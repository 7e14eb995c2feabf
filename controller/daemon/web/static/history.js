// What happened, and what should be mended first. Both come from one answer about a period.
import { answered, element, fill, paragraph, pick, table } from "./dom.js";
import { counted, duration, moment, some } from "./words.js";

const MOST_ROWS = 15;
const NEGLIGIBLE_SECONDS = 60;
const ENDINGS = { retired: "until it was retired", forgotten: "until it left the map", unseen: "and ended unseen" };

// The history keeps the names of what has left the mesh.
function named(network, kinds, id, title) {
  const found = kinds.map((kind) => network?.find({ kind, id })).find(Boolean);
  return found ? pick(found) : title;
}

// Silence is good news only for the time in which a controller was watching.
function gaps({ since, began, now, watched, seen, is_watched: isWatched }) {
  const unwatched = now - Math.max(since, began ?? now) - watched;
  return [
    began > since && `The history begins at ${moment(began, now)}.`,
    unwatched > NEGLIGIBLE_SECONDS && `No controller was watching for ${duration(unwatched)} of this time.`,
    !isWatched && (seen ? `Nothing has been recorded since ${moment(seen, now)}.` : "Nothing has been recorded yet."),
  ].filter(Boolean).map((text) => paragraph(text, "faint"));
}

function outageRow(outage, network, { now, names }) {
  const { kind, id, title, lost, lost_count: count, until, seconds } = outage;
  const subject = named(network, { node: ["node"], link: ["link"], drain: ["node", "link"] }[kind] ?? [], id, title);
  const length = until === null ? `for ${duration(seconds)} so far` : `for ${duration(seconds)}`;
  const verb = { drain: "was drained", pause: "was paused", mesh: "was out" }[kind] ?? "was down";
  const who = (node) => network?.nodes.get(node)?.name ?? (Object.hasOwn(names, node) ? names[node] : node);
  return [moment(outage.from, now, "\n"), [
    paragraph([
      element("strong", { pause: "wr3", mesh: "The whole mesh" }[kind] ?? subject), ` ${until === null ? verb.replace("was", "has been") : verb} ${length}`,
      outage.found && " or more", ENDINGS[outage.ending] && `, ${ENDINGS[outage.ending]}`, ".",
    ]),
    !["drain", "pause"].includes(kind) && paragraph(`${outage.planned ? "Planned work" : "Cause"}: ${outage.cause}.`, "faint"),
    count ? paragraph([`${counted(count, "node")} lost service: `, some(lost, who, 8, count), "."], outage.planned ? "" : "bad")
      : paragraph(outage.undelivered ? "Some traffic had no path." : "Nobody lost service.", "faint"),
  ]];
}

export function showOutages(network, question) {
  fill("outages", answered(question, (past) => [
    past.outages.length
      ? table([...past.outages].reverse().map((outage) => outageRow(outage, network, past)), "log")
      : paragraph("No outage was recorded."),
    past.more_outages > 0 && paragraph(`And ${past.more_outages} more, which are older or cost nobody service.`),
    gaps(past),
  ]));
}

// A share that is short of the whole is never rounded up to 100%.
const available = (share) => `${(Math.floor(1e4 * share + 1e-6) / 100).toFixed(2)}%`;

function advice([worst], title) {
  if (!worst) return paragraph("No link has failed.");
  const failures = `It failed ${worst.flaps === 1 ? "once" : `${worst.flaps} times`}`;
  const cost = worst.node_seconds ? `, and cost ${duration(worst.node_seconds)} of service, summed over the nodes.`
    : `. No link's failure cost a node its service.`;
  return paragraph([element("strong", ["Mend ", title(worst), " first."]), ` ${failures}${cost}`]);
}

function ranking(head, items, row) {
  return items.length && [
    table([head, ...items.slice(0, MOST_ROWS).map(row)], "figures headed"),
    items.length > MOST_ROWS && paragraph(`And ${items.length - MOST_ROWS} more, which did better.`, "faint"),
  ];
}

export function showMending(network, question) {
  const [link, node] = ["link", "node"].map((kind) => ({ id, title }) => named(network, [kind], id, title));
  fill("mend", answered(question, (past) => {
    const lacking = past.nodes.filter(({ availability }) => availability < 1);
    const whole = past.nodes.length - lacking.length;
    return [
      advice(past.links, link),
      ranking(["Link", "Flaps", "Down", "Service lost"], past.links, (each) => [
        link(each), `${each.flaps}`, duration(each.seconds), each.node_seconds ? duration(each.node_seconds) : "none",
      ]),
      past.nodes.length && element("h3", "Availability"),
      ranking(["Node", "Available", "Without service"], lacking, (each) => [
        node(each), available(each.availability), duration(each.seconds),
      ]),
      whole && paragraph(`${counted(whole, lacking.length ? "other node" : "node")} had service all the time.`),
      gaps(past),
    ];
  }));
}
