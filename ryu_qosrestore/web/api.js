// Talking to the controller. Addresses are relative, so a proxy may serve the page under a prefix.

const READ_TIMEOUT_MS = 10_000;
const SILENCE_MS = 4_000; // the controller sends a heartbeat each second

export class Problem extends Error {
  constructor(document) {
    super(document.detail);
    this.document = document;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
};

export const connectionPath = (id) => `connections/${encodeURIComponent(id)}`;

export function get(path, query = {}, timeoutMs = READ_TIMEOUT_MS) {
  const given = Object.entries(query).filter(([, value]) => value !== "" && value !== null);
  const signal = AbortSignal.timeout(timeoutMs);
  return open(`${path}?${new URLSearchParams(given)}`, { signal }).then((answer) => answer.json());
}

/** Like `get`, but null if the thing does not exist. */
export const find = (path, query) =>
  get(path, query).catch((error) => {
    if ([404, 422].includes(error.document?.status)) return null;
    throw error;
  });

export async function send(method, path, body) {
  const headers = body ? { "Content-Type": "application/json" } : {};
  const answer = await open(path, { method, headers, body: JSON.stringify(body) });
  return answer.status === 204 ? null : answer.json();
}

let lastEventId = null;

/** Pass on events until the stream ends or falls silent. EventSource cannot send a token. */
export async function follow(history, onOpen, onEvents) {
  const stop = new AbortController();
  const headers = lastEventId ? { "Last-Event-ID": lastEventId } : {};
  let watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
  const answer = await open(`events?history=${history}`, { headers, signal: stop.signal });
  const reader = answer.body.pipeThrough(new TextDecoderStream()).getReader();
  onOpen();
  let unfinished = "";
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => stop.abort(), SILENCE_MS);
    const frames = (unfinished + piece.value).split("\n\n");
    unfinished = frames.pop();
    const events = frames.filter((frame) => !frame.startsWith(":")).map((frame) => {
      lastEventId = frame.match(/^id: (.*)$/m)[1];
      return JSON.parse(frame.match(/^data: (.*)$/m)[1]);
    });
    if (events.length) onEvents(events);
  }
}

async function open(path, options) {
  const headers = { ...options.headers };
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  const answer = await fetch(`api/v1/${path}`, { ...options, headers });
  if (answer.ok) return answer;
  const fallback = { status: answer.status, detail: `the answer was HTTP ${answer.status}` };
  throw new Problem(await answer.json().catch(() => fallback));
}

/** Any failure as a problem document. */
export const problemOf = (error) =>
  error.document ?? { reason: "no-answer", detail: "the controller did not answer" };
