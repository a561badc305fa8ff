// Links as quadratic curves: straight, unless a bow keeps them clear of switches and other links.

const BOWS = [0, 0.1, -0.1, 0.2, -0.2, 0.32, -0.32]; // the control point's offset, as a share of the length
const PARALLEL_GAP = 26;
const CLEAR_ANGLE = 0.3;
const CLEAR_DISTANCE = 22;
const MOST_WORK = 4e5; // links times switches; a larger map is too dense to gain from bows

export function curveOf(from, to, bow) {
  const bend = { x: (from.x + to.x) / 2 - bow * (to.y - from.y), y: (from.y + to.y) / 2 + bow * (to.x - from.x) };
  return { from, bend, to, length: Math.hypot(to.x - from.x, to.y - from.y) || 1 };
}

/** The curve's polar form: its point at s if s = t, else the control point of its piece from s to t. */
export function pointAt({ from, bend, to }, s, t = s) {
  const mix = (axis) => (1 - s) * (1 - t) * from[axis] + (s + t - 2 * s * t) * bend[axis] + s * t * to[axis];
  return { x: mix("x"), y: mix("y") };
}

export const xy = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
export const piece = (curve, s, t) => `M${xy(pointAt(curve, s))}Q${xy(pointAt(curve, s, t))} ${xy(pointAt(curve, t))}`;

/** A bow for each edge. Parallel edges get one bow together, and are then fanned out. */
export function chooseBows(points, edges) {
  const twins = Map.groupBy(edges.keys(), (i) => edges[i].toSorted().join());
  const bundles = [...twins.values()].map((members) => {
    const [from, to] = edges[members[0]].map((end) => points[end]);
    return { members, bow: 0, ...curveOf(from, to, 0) };
  }).sort((a, b) => b.length - a.length);
  if (points.length * bundles.length < MOST_WORK) improve(bundles, points);
  const bows = [];
  for (const { members, bow, from, length } of bundles) {
    members.forEach((edge, i) => {
      const fanned = bow + ((i - (members.length - 1) / 2) * PARALLEL_GAP) / length;
      bows[edge] = points[edges[edge][0]] === from ? fanned : -fanned;
    });
  }
  return bows;
}

function improve(bundles, points) {
  const meeting = new Map(points.map((point) => [point, bundles.filter((b) => b.from === point || b.to === point)]));
  for (const bundle of [...bundles, ...bundles]) {
    const choices = BOWS.map((bow) => {
      const curve = curveOf(bundle.from, bundle.to, bow);
      const overlaps = [bundle.from, bundle.to].flatMap((end) =>
        meeting.get(end).filter((other) => other !== bundle).map((other) => overlap(end, curve, other)));
      return { bow, ...curve, cost: Math.abs(bow) + Math.hypot(...overlaps) + grazing(curve, bow, points) };
    });
    Object.assign(bundle, choices.reduce((best, choice) => (choice.cost < best.cost ? choice : best)));
  }
}

/** From 0 to 1: how nearly two curves leave their common end in one direction. */
function overlap(end, one, other) {
  const [a, b] = [one, other].map(({ bend }) => Math.atan2(bend.y - end.y, bend.x - end.x));
  return Math.max(0, 1 - Math.acos(Math.cos(a - b)) / CLEAR_ANGLE);
}

/** How closely the curve passes switches that are not its own. */
function grazing({ from, to, length }, bow, points) {
  const [ux, uy] = [(to.x - from.x) / length, (to.y - from.y) / length];
  let sum = 0;
  for (const { x, y } of points) {
    const t = ((x - from.x) * ux + (y - from.y) * uy) / length;
    const aside = (y - from.y) * ux - (x - from.x) * uy - 2 * t * (1 - t) * bow * length;
    if (t > 0.01 && t < 0.99) sum += 2 * Math.max(0, 1 - Math.abs(aside) / CLEAR_DISTANCE);
  }
  return sum;
}
