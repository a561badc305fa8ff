// Where switches go: by their coordinates if most have them, else by the shape of the graph.

const SWEEPS = 30;
const RELAXATIONS = 60;
const EVENNESS = 0.35;

/** Points in the order of `nodes`, and how far they may be stretched. `edges` pair indexes. */
export function place(nodes, edges) {
  const neighbours = nodes.map(() => []);
  for (const [a, b] of edges) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const located = nodes.filter(isLocated);
  const spots = new Set(located.map((node) => `${node.lon} ${node.lat}`));
  return spots.size > 1 && 2 * located.length >= nodes.length
    ? { points: byCoordinates(nodes, neighbours), stretch: 2 }
    : { points: lyingFlat(byStress(neighbours)), stretch: 2.5 };
}

/** The points scaled into the box, with those that would hide each other moved apart. */
export function fit({ points, stretch }, edges, box) {
  const fitted = evened(scaled(points, box, stretch));
  const gap = Math.min(58, 0.55 * Math.sqrt((box.width * box.height) / points.length));
  const rounds = Math.min(RELAXATIONS, Math.ceil(2e7 / (points.length * (points.length + edges.length))));
  for (let round = 0; round < rounds; round++) {
    separate(fitted, gap);
    clearLinks(fitted, edges, gap * 0.3);
    for (const point of fitted) {
      point.x = Math.min(box.x + box.width, Math.max(box.x, point.x));
      point.y = Math.min(box.y + box.height, Math.max(box.y, point.y));
    }
  }
  return fitted;
}

const isLocated = (node) => node.lon !== null && node.lat !== null;

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const centre = (points) => ({ x: mean(points.map((p) => p.x)), y: mean(points.map((p) => p.y)) });
const extent = (values) => [Math.min(...values), Math.max(...values)];

function byCoordinates(nodes, neighbours) {
  const latitudes = nodes.filter(isLocated).map((node) => node.lat);
  // Some files hold drawing coordinates in place of degrees.
  const onEarth = latitudes.every((lat) => Math.abs(lat) <= 90);
  const squeeze = onEarth ? Math.max(0.3, Math.cos((mean(latitudes) * Math.PI) / 180)) : 1;
  const known = nodes.map((node) => (isLocated(node) ? { x: node.lon * squeeze, y: -node.lat } : null));
  const middle = centre(known.filter(Boolean));
  const points = known.map((point) => point ?? middle);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    neighbours.forEach((around, i) => {
      if (!known[i] && around.length) points[i] = centre(around.map((j) => points[j]));
    });
  }
  return points;
}

/** Stress minimisation by stochastic descent: distance on the page follows distance in hops. */
function byStress(neighbours) {
  const size = neighbours.length;
  const hops = neighbours.map((_, start) => hopsFrom(start, neighbours));
  const apart = hops.reduce((most, row) => Math.max(most, ...row), 1) + 1; // for unconnected parts
  let seed = 1; // the same network always gets the same picture
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = neighbours.map(() => ({ x: random() * apart, y: random() * apart }));
  const steps = Math.min(size * size * 2, 4e5);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const pace = apart ** 2 * (0.05 / apart ** 2) ** (sweep / (SWEEPS - 1));
    for (let step = 0; step < steps; step++) {
      const [i, j] = [Math.floor(random() * size), Math.floor(random() * size)];
      const distance = hops[i][j] < 0 ? apart : hops[i][j];
      if (distance) pull(points[i], points[j], distance, Math.min(1, pace / distance ** 2));
    }
  }
  return points;
}

function hopsFrom(start, neighbours) {
  const hops = new Int16Array(neighbours.length).fill(-1);
  hops[start] = 0;
  const queue = [start];
  for (const node of queue) {
    for (const next of neighbours[node]) {
      if (hops[next] < 0) {
        hops[next] = hops[node] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}

/** Move two points, by the given share, towards being `distance` apart. */
function pull(p, q, distance, share) {
  const [dx, dy] = [p.x - q.x, p.y - q.y];
  const length = Math.sqrt(dx * dx + dy * dy) || 1e-9;
  const move = (share * (length - distance)) / (2 * length);
  p.x -= move * dx;
  p.y -= move * dy;
  q.x += move * dx;
  q.y += move * dy;
}

/** Turn the longest axis horizontal, as screens are wide. */
function lyingFlat(points) {
  const { x, y } = centre(points);
  const skew = mean(points.map((p) => 2 * (p.x - x) * (p.y - y)));
  const angle = Math.atan2(skew, mean(points.map((p) => (p.x - x) ** 2 - (p.y - y) ** 2))) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map((p) => ({ x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin }));
}

function scaled(points, box, stretch) {
  const [left, right] = extent(points.map((p) => p.x));
  const [top, bottom] = extent(points.map((p) => p.y));
  const [across, down] = [box.width / (right - left || 1e-9), box.height / (bottom - top || 1e-9)];
  const [scaleX, scaleY] = [Math.min(across, down * stretch), Math.min(down, across * stretch)];
  // The small offsets give points on one spot a direction to part in.
  return points.map((p, i) => ({
    x: box.x + box.width / 2 + (p.x - (left + right) / 2) * scaleX + Math.cos(i * 2.4) / 10,
    y: box.y + box.height / 2 + (p.y - (top + bottom) / 2) * scaleY + Math.sin(i * 2.4) / 10,
  }));
}

/** Stretch dense regions and shrink empty ones, keeping the order of points on each axis. */
function evened(points) {
  for (const axis of ["x", "y"]) {
    const [least, most] = extent(points.map((point) => point[axis]));
    const lines = Map.groupBy(points.toSorted((p, q) => p[axis] - q[axis]), (point) => Math.round(point[axis]));
    [...lines.values()].forEach((line, rank) => {
      const even = least + ((most - least) * rank) / Math.max(1, lines.size - 1);
      for (const point of line) point[axis] += EVENNESS * (even - point[axis]);
    });
  }
  return points;
}

function separate(points, gap) {
  for (let i = 0; i < points.length; i++) {
    for (let j = 0; j < i; j++) {
      const [p, q] = [points[i], points[j]];
      if ((p.x - q.x) ** 2 + (p.y - q.y) ** 2 < gap * gap) pull(p, q, gap, 0.6);
    }
  }
}

/** A switch that sits on another's link looks as if it were part of it. */
function clearLinks(points, edges, gap) {
  for (const [a, b] of edges) {
    const [from, to] = [points[a], points[b]];
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
    const [ux, uy] = [(to.x - from.x) / length, (to.y - from.y) / length];
    for (const point of points) {
      const along = (point.x - from.x) * ux + (point.y - from.y) * uy;
      const aside = (point.y - from.y) * ux - (point.x - from.x) * uy;
      if (point === from || point === to || along < 0 || along > length || Math.abs(aside) >= gap) continue;
      const move = 0.4 * (Math.sign(aside || 1) * gap - aside);
      point.x -= move * uy;
      point.y += move * ux;
    }
  }
}
