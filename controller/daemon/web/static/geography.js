// From latitudes and longitudes to a flat drawing, with north at the top.

export const SPACING = 80;
const KILOMETRES_PER_DEGREE = 111.2;
// A node is far if it is this many times further out than three quarters of them. In a small mesh,
// where one long link is no outlier, it must be more than a walk away, or else very far.
const [FAR, VERY_FAR, WALK_KILOMETRES] = [1.5, 4, 3];
// Far nodes share a rim of this width, as a share of the radius within which nodes are drawn true.
const RIM = 0.25;
const GOLDEN_ANGLE = 2.39996;

const quantile = (values, share) => [...values].sort((a, b) => a - b)[Math.round(share * (values.length - 1))];

// Routers that were never given a position often report 0,0.
export const hasPosition = ({ position }) => Boolean(position?.some(Boolean));

function kilometres([latitude, longitude], [middleLatitude, middleLongitude]) {
  const east = ((longitude - middleLongitude + 540) % 360) - 180;
  const narrowing = Math.cos((middleLatitude * Math.PI) / 180);
  return [east * narrowing, middleLatitude - latitude].map((degrees) => degrees * KILOMETRES_PER_DEGREE);
}

// The middle, the scale, and the distance within which nodes are drawn true. The last frame is
// kept for as long as it roughly suits, because a new one moves every node.
export function frameFor(all, last) {
  const nodes = all.filter(hasPosition);
  if (!nodes.length) return null;
  const middle = [0, 1].map((axis) => quantile(nodes.map((node) => node.position[axis]), 0.5));
  const distances = nodes.map((node) => Math.hypot(...kilometres(node.position, middle)));
  const most = quantile(distances, 0.75);
  const limit = Math.max(FAR * most, Math.min(VERY_FAR * most, WALK_KILOMETRES));
  const near = distances.filter((distance) => distance <= limit);
  const reach = 1.1 * Math.max(0.02, ...near);
  const scale = (SPACING * Math.sqrt(all.length)) / Math.max(reach / 6, quantile(near, 0.9));
  const similar = (a, b) => a < 2 * b && b < 2 * a;
  const suits = last && similar(scale, last.scale) && similar(reach, last.reach)
    && Math.hypot(...kilometres(middle, last.middle)) + reach / 1.1 < last.reach * 1.5;
  return suits ? { ...last, limit } : { middle, scale, reach, limit };
}

// By id. A far node is drawn in the rim, in its true direction, so that it does not shrink the rest
// to a blob. Nodes on one roof are fanned out, so that each can be chosen.
export function project(nodes, { middle, scale, reach, limit }) {
  const [spots, taken] = [new Map(), new Map()];
  for (const node of nodes) {
    const offset = kilometres(node.position, middle);
    const distance = Math.hypot(...offset);
    const beyond = 1 - Math.max(limit, reach) / distance;
    const isFar = beyond > 0;
    const [x, y] = offset.map((part) => part * scale * (isFar ? (reach * (1 + RIM * beyond)) / distance : 1));
    const roof = [x, y].map((part) => Math.round((8 * part) / SPACING)).join();
    const earlier = taken.get(roof) ?? 0;
    taken.set(roof, earlier + 1);
    const [radius, angle] = [(SPACING / 3) * Math.sqrt(earlier), earlier * GOLDEN_ANGLE];
    spots.set(node.id, {
      x: x + radius * Math.cos(angle),
      y: y + radius * Math.sin(angle),
      ...(isFar && { adrift: true, kilometres: distance }),
    });
  }
  return spots;
}
