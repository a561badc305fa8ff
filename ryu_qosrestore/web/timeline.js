// The events that have come. One cut can move thousands of connections, so similar ones share a line.

export const HISTORY = 5_000;
const KEPT_NAMES = 50_000;
const KEPT_LINES = 2_000;
const BURST_S = 2;
const BURST_LINES = 8; // how far back a similar event is looked for
// Events share a line if they differ in nothing else.
const OWN_FIELDS = [
  "time",
  "id",
  "node",
  "name",
  "compute_ms",
  "duration_ms",
  "detail",
  "silent_for_ms",
  "direction",
  "missing",
  "wrong",
  "stale",
];

/** Newest first. Each has its first `event`, the `names` of its subjects, and its longest times. */
export const lines = [];
const silences = new Map(); // by link: for how long it can have been dead before that was noticed
const failingOver = new Map(); // the same, by connection
let serial = 0;
let [recorded, firstTime] = [0, null];

/** The controller remembers only so many events, so the oldest burst may have lost its beginning. */
export const mayBePartial = (line) => recorded >= HISTORY && line.event.time - firstTime < BURST_S;

export function subjectOf(event) {
  if ("id" in event) return { kind: "connection", name: event.id };
  if ("kind" in event) return event;
  return "link" in event ? { kind: "link", name: event.link } : { kind: "node", name: event.node };
}

/** Infinite if that is not known. */
function unnoticedMs({ type, id, link, up, silent_for_ms: silentMs }) {
  if (type === "link" && !up) return silences.set(link, silentMs ?? Infinity).get(link);
  if (type === "failover") failingOver.set(id, silences.get(link) ?? Infinity);
  if (type !== "failover-confirmed") return 0;
  const ms = failingOver.get(id) ?? Infinity;
  failingOver.delete(id);
  return ms;
}

export function record(events) {
  recorded += events.length;
  firstTime ??= events[0].time;
  for (const event of events) {
    const { kind, name } = subjectOf(event);
    const likeness = JSON.stringify(event, (key, value) =>
      OWN_FIELDS.includes(key) || (key === "link" && kind === "link") ? undefined : value,
    );
    const recent = lines.slice(0, BURST_LINES).filter((line) => Math.abs(event.time - line.lastTime) < BURST_S);
    // Folding an event into a line below a later one about the same thing would reverse their order.
    const found = recent.find((line) => line.likeness === likeness || line.names.has(name));
    const joins = found?.likeness === likeness && !found.names.has(name);
    const line = joins
      ? found
      : { key: serial++, likeness, event, names: new Set(), handledMs: 0, unnoticedMs: 0, direction: event.direction };
    if (!joins) lines.unshift(line);
    line.names.add(name);
    Object.assign(line, {
      lastTime: event.time,
      handledMs: Math.max(line.handledMs, event.duration_ms ?? 0),
      unnoticedMs: Math.max(line.unnoticedMs, unnoticedMs(event)),
      direction: line.direction === event.direction ? line.direction : undefined,
    });
  }
  let kept = 0;
  const last = lines.findIndex((line, i) => (kept += line.names.size) > KEPT_NAMES || i >= KEPT_LINES);
  if (last >= 0) lines.splice(last + 1);
}
