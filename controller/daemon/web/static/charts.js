// A link's rate, loss and load over time, each way, drawn with uPlot.
import { $, answered, element, fill, paragraph } from "./dom.js";
import { brief, moment } from "./words.js";

const CHARTS = [["rate", "Rate, in Mbit/s", 1], ["loss", "Loss, in percent", 100], ["load", "Measured load, in Mbit/s", 1]];
const WAYS = [{ stroke: "#2456a6" }, { stroke: "#c06a00", dash: [5, 3] }];
const [HEIGHT, DOWN] = [112, "196, 22, 28"];
const AXIS = { font: "11px system-ui, sans-serif", stroke: "#5d6b7a", ticks: { show: false }, gap: 3 };
const DAY = 86400;

export let plots = [];
let shown = null;

// Time that nobody watched has no point, and must be a gap in the line and not a bridge.
function withGaps(points) {
  return points.flatMap((point, i) => {
    const end = point.time + point.step;
    return points[i + 1]?.time <= end ? [point] : [point, { ...point, time: end - 1 }, { time: end - 0.5 }];
  });
}

function shadeOutages(plot, points) {
  for (const { time, step, down } of points.filter((point) => point.down > 0)) {
    const [left, right] = [time, time + step].map((at) => Math.max(plot.bbox.left, plot.valToPos(at, "x", true)));
    plot.ctx.fillStyle = `rgba(${DOWN}, ${0.15 + 0.2 * down})`;
    plot.ctx.fillRect(left, plot.bbox.top, Math.max(right - left, 2), plot.bbox.height);
  }
}

function chart([key, title, factor], link, { since, now, points }) {
  const ends = [...link.ends].reverse().slice(0, link.rates.length);
  const rows = withGaps(points);
  const values = ends.map((_, way) => rows.map((row) => ((row[key]?.[way] ?? null) === null ? null : factor * row[key][way])));
  $("charts").append(element("h4", title));
  if (values.flat().every((value) => value === null)) {
    $("charts").append(paragraph(key === "load" ? "No agent has counted it." : "It was down all the time.", "faint"));
    return [];
  }
  // A history that is younger than the period would be a speck at the right edge.
  const start = Math.max(since, points[0].time);
  const tick = (time) => (now - start > 2 * DAY
    ? new Date(1000 * time).toLocaleDateString([], { day: "numeric", month: "short" }) : moment(time, time));
  return new uPlot({
    width: $("charts").clientWidth, height: HEIGHT, padding: [8, 14, 0, 0],
    cursor: { y: false, drag: { x: false }, sync: { key: "link" } },
    scales: { x: { range: [start, now] }, y: { range: (_, low, high) => [0, 1.1 * high || 1] } },
    axes: [
      { ...AXIS, size: 22, space: 60, values: (_, times) => times.map(tick) },
      { ...AXIS, size: 38, space: 22, values: (_, ticks) => ticks.map(brief) },
    ],
    series: [
      { label: "At", value: (_, time) => (time === null ? "–" : moment(time, now)) },
      ...ends.map(({ name }, way) => ({
        ...WAYS[way], label: `to ${name}`, width: 1.5, points: { show: false }, paths: uPlot.paths.stepped({ align: 1 }),
        value: (_, value) => (value === null ? "–" : brief(value)),
      })),
    ],
    hooks: { drawClear: [(plot) => shadeOutages(plot, points)] },
  }, [rows.map(({ time }) => time), ...values], $("charts"));
}

export function showCharts(link, question) {
  const wanted = [question.answer, question.error, link.name, $("charts").clientWidth];
  if (shown?.every((fact, i) => fact === wanted[i])) return;
  for (const plot of plots) plot.destroy();
  [shown, plots] = [wanted, []];
  fill("charts", answered(question, ({ points }) => !points.length && paragraph("Nothing has been recorded of this link yet.")));
  const points = question.answer?.points ?? [];
  if (points.length) plots = CHARTS.flatMap((each) => chart(each, link, question.answer));
  if (points.some(({ down }) => down)) $("charts").append(paragraph("Red marks the times at which it was down.", "faint"));
}
