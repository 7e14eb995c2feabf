// How the drawing looks. Sizes are in pixels of the screen; page.css has the legend to match.

const [INK, PAPER, RED, BLUE, VIOLET] = ["#1d2733", "#fafbfc", "#c4161c", "#2456a6", "#7a3fc4"];
const [SAND, BROWN] = ["#f0e2cb", "#a9783a"];
const STOPS = [[157, 184, 207], [59, 143, 140], [233, 168, 32], [196, 22, 28]];
const DOTTED = { "line-style": "dashed", "line-dash-pattern": [2, 4] };
const OUTLINED = { "text-outline-color": PAPER, "text-outline-width": 2 };

// Red is kept for what is known, so a guess stops at amber.
export function colour(utilisation, isGuess) {
  const position = Math.min(utilisation * (STOPS.length - 1), STOPS.length - (isGuess ? 2 : 1));
  const low = Math.min(Math.floor(position), STOPS.length - 2);
  const mixed = STOPS[low].map((value, i) => value + (STOPS[low + 1][i] - value) * (position - low));
  return `rgb(${mixed.map(Math.round)})`;
}

const size = (pixels) => ({ width: pixels, height: pixels });

export const STYLE = Object.entries({
  node: {
    ...size(14), "background-color": "#55626f", "font-size": 13, color: INK, "text-margin-y": -3,
    "text-wrap": "ellipsis", "text-max-width": 170, ...OUTLINED,
  },
  "node.small": size(7),
  "node.small.distant": size(3),
  "node.named, node.pointed": { label: "data(name)", "z-index": 2 },
  "node.adrift": { "background-color": "#d5dbe1", "border-color": "#8794a1", "border-width": 1 },
  "node.gateway": { ...size(17), shape: "rectangle", "background-color": BLUE, "z-index": 2 },
  "node.small.gateway": size(11),
  "node.gateway.adrift": { "background-color": "#8fabd8" },
  "node.lost": { "background-color": "#fff", "border-color": RED, "border-width": 3, "z-index": 2 },
  "node.small.lost, node.small.chosen": size(8),
  "node.drained": { "background-color": SAND, "border-color": BROWN, "border-width": 3, color: "#7a5220", "z-index": 2 },
  "node.missing": { ...size(19), shape: "diamond", "background-color": RED, "border-width": 0, color: RED, "z-index": 2 },
  "node.small.missing, node.small.drained": size(12),
  "node.failing": { "background-color": RED },
  edge: {
    width: "data(width)", "line-color": "data(colour)", "curve-style": "bezier",
    "control-point-step-size": 14, "font-size": 11, color: "#8a4b00", ...OUTLINED,
  },
  "edge.noted": { label: "data(note)" },
  "edge.faint": { "line-opacity": 0.18 },
  "edge.small": { "control-point-step-size": 5 },
  "edge.bare": { "line-style": "dashed", "line-dash-pattern": [5, 3] },
  "edge.gains": {
    "underlay-color": VIOLET, "underlay-opacity": 0.25, "underlay-padding": 7, color: VIOLET,
    "font-size": 13, "font-weight": "bold", "z-index": 1,
  },
  "edge.drained": { "line-style": "dashed", "line-dash-pattern": [9, 5], "line-color": BROWN, color: "#7a5220" },
  "edge.aside": { "line-opacity": 0.25, "text-opacity": 0 },
  "edge.taken": {
    "line-style": "solid", "line-color": BLUE, color: BLUE, "font-size": 13, "font-weight": "bold",
    "text-outline-width": 3, "source-arrow-color": BLUE, "target-arrow-color": BLUE, "z-index": 2,
  },
  "edge.forward": { "target-arrow-shape": "triangle" },
  "edge.backward": { "source-arrow-shape": "triangle" },
  "edge.down, edge.tie": { ...DOTTED, "line-color": INK, "z-index": 1 },
  "edge.failing": { ...DOTTED, "line-color": RED },
  "edge.crossed": { label: "✕", color: RED, "font-size": 22 },
  ".chosen": { "underlay-color": BLUE, "underlay-opacity": 0.25, "underlay-padding": 8, "z-index": 3 },
}).map(([selector, style]) => ({ selector, style }));
