// Talking to the controller. Addresses are relative, so a proxy may serve the page under a prefix.

const SILENCE_MS = 4_000; // the controller sends a heartbeat each second
const NO_ANSWER = { reason: "no-answer", detail: "the controller did not answer" };
const STANDBY = { status: 307, reason: "standby", detail: "this controller is a standby, and takes no changes" };

class Problem extends Error {
  constructor(document) {
    super(document.detail);
    this.document = document;
  }
}

/** Any failure as a problem document. */
export const problemOf = (error) => error.document ?? NO_ANSWER;

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
  forget: () => sessionStorage.removeItem("token"),
};

export const connectionPath = (id) => `connections/${encodeURIComponent(id)}`;
export const placePath = ({ kind, name }) => `${kind}s/${encodeURIComponent(name)}`;

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export async function call(method, path, body, signal) {
  const headers = body ? { "Content-Type": "application/json" } : {};
  const answer = await open(path, { method, headers, body: JSON.stringify(body), signal });
  // A datapath id has more digits than a number here can hold.
  return answer.status === 204 ? null : JSON.parse((await answer.text()).replace(/"dpid":(\d+)/g, '"dpid":"$1"'));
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
    const events = frames
      .filter((frame) => !frame.startsWith(":"))
      .map((frame) => {
        lastEventId = frame.match(/^id: (.*)$/m)[1];
        return JSON.parse(frame.match(/^data: (.*)$/m)[1]);
      });
    onEvents(events);
  }
}

export async function open(path, options = {}) {
  const headers = { ...options.headers };
  if (token.get()) headers.Authorization = `Bearer ${token.get()}`;
  const answer = await fetch(`api/v1/${path}`, { ...options, headers, redirect: "manual" });
  if (answer.ok) return answer;
  if (answer.type === "opaqueredirect") throw new Problem(STANDBY);
  const document = await answer.json().catch(() => null);
  // A proxy's own error says nothing of what the controller did.
  throw new Problem(
    document?.reason
      ? document
      : { ...NO_ANSWER, status: answer.status, detail: `the answer was HTTP ${answer.status}` },
  );
}
