// What the page has read. A view asks while it draws, and what it goes on asking for is kept fresh.

import * as api from "./api.js";
import { changed, state } from "./state.js";

const TICK_MS = 100;
const USUAL = {
  everyMs: 3_000, // measured rates and new hosts change without an event
  afterEvents: true,
  isCostly: false, // nothing waits for it, and it is asked for less often
};
const LIMITS = { usual: { timeoutMs: 10_000, restMs: 1_000 }, costly: { timeoutMs: 70_000, restMs: 30_000 } };
const LONGEST_WAIT_MS = 2_000;

const entries = new Map();
const asked = new Set();

/**
 * `data` is undefined until it has come, and null if there is no such thing. `problem` is that of
 * the last attempt. `isBehind` says that something has happened since it was asked for.
 */
export function read(path, query, options) {
  const url = api.withQuery(path, query);
  asked.add(url);
  if (!entries.has(url)) {
    entries.set(url, { ...USUAL, ...options, url, news: 0 });
    load(entries.get(url));
  }
  return entries.get(url);
}

/** After each drawing. What is asked for again later starts afresh, so it is never out of date. */
export function dropUnused() {
  for (const [url, entry] of entries) {
    if (asked.has(url)) continue;
    entry.attempt?.abort();
    entry.attempt = null;
    entries.delete(url);
  }
  asked.clear();
}

async function load(entry) {
  const { timeoutMs, restMs } = LIMITS[entry.isCostly ? "costly" : "usual"];
  const [attempt, began, news] = [new AbortController(), performance.now(), entry.news];
  entry.attempt?.abort();
  entry.attempt = attempt;
  const signal = AbortSignal.any([attempt.signal, AbortSignal.timeout(timeoutMs)]);
  const outcome = await api.call("GET", entry.url, undefined, signal).then(
    (data) => ({ data, problem: null, at: Date.now() / 1000 }),
    (error) => {
      const problem = api.problemOf(error);
      return [404, 422].includes(problem.status)
        ? { data: null, problem }
        : { problem, ...(entry.isCostly && { data: undefined }) };
    },
  );
  if (entry.attempt !== attempt) return;
  const ended = performance.now();
  // In a burst of events, pause between rounds to spare the controller.
  const restsUntil = ended + Math.min(restMs, 3 * (ended - began));
  Object.assign(entry, outcome, { attempt: null, ended, restsUntil, isBehind: entry.news !== news });
  changed();
}

/** Why something that is shown could not be read again, if that is so. */
export const staleness = () => [...entries.values()].find((entry) => entry.problem && entry.data);

export function noteEvents() {
  for (const entry of entries.values()) {
    if (entry.afterEvents) Object.assign(entry, { isBehind: true, news: entry.news + 1 });
  }
}

/** Read it all again now, since the user is waiting. */
export function refresh() {
  noteEvents();
  const loads = [...entries.values()].filter((entry) => !entry.isCostly || entry.problem).map(load);
  return Promise.race([Promise.all(loads), new Promise((resolve) => setTimeout(resolve, LONGEST_WAIT_MS))]);
}

export const readAgain = (entry) => load(entry);

export function keepFresh() {
  setInterval(() => {
    const now = performance.now();
    for (const entry of document.hidden || state.lost ? [] : entries.values()) {
      const everyMs = entry.problem && entry.data !== null ? USUAL.everyMs : entry.everyMs;
      if (!entry.attempt && now > entry.restsUntil && (entry.isBehind || now > entry.ended + everyMs)) load(entry);
    }
  }, TICK_MS);
}
