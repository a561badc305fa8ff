// Sending a change, and saying what came of it. An answer that is lost is not a refusal.

import * as api from "./api.js";
import { refresh } from "./data.js";
import { html } from "./dom.js";
import { changed, whyNoWrites } from "./state.js";
import { clock, sentence } from "./text.js";
import { button, notice, paragraph } from "./widgets.js";

const SLOW_MS = 8_000;
const TRIAL_MS = 70_000;
const UNKNOWN = ["no-answer", "outcome-unknown", "internal", "not-answering", "lab-failed"];
// These refuse a second attempt without showing that the first one failed.
const INCONCLUSIVE = ["id-in-use", "changed", "being-changed", "standby", "unauthorized", "read-only"];

const answers = new Map(); // by the key of the panel that shows it

export const isBusy = (key) => answers.get(key)?.phase === "busy";
export const isUnknown = (key) => answers.get(key)?.phase === "unknown";
export const forget = (key) => answers.delete(key);

/** `draw` is called each time, and may give nothing once what it said has ceased to be true. */
export function say(key, draw, more = {}) {
  answers.set(key, { phase: "said", draw, at: Date.now() / 1000, ...more });
  changed();
}

export const refusal = (title, problem, ...more) =>
  notice("down", title, paragraph(`${sentence(problem.detail)}.`), more);

/**
 * `request` is a method, a path and a body, which must be safe to send twice. `done` gets the
 * controller's answer, and `refused` its problem document. Each gives what to draw.
 */
export async function write(key, options, isRetry = false) {
  if (isBusy(key)) return;
  const {
    what,
    request,
    done,
    refused = (problem) => () => refusal("Not done", problem),
    isDone = () => false,
  } = options;
  const about = { what, address: options.address ?? location.hash };
  const notKnown = (why) =>
    say(
      key,
      () =>
        notice(
          "unknown",
          "Not known yet",
          paragraph(`${why} It may or may not have been done. Sending it again is safe: it cannot be done twice.`),
          html(
            "div",
            { class: "actions" },
            button("Send again", () => write(key, options, true), { off: whyNoWrites() }),
          ),
        ),
      { ...about, phase: "unknown" },
    );

  say(key, () => notice("busy", `${what}…`), { ...about, phase: "busy" });
  const attempt = (options.attempt = Symbol());
  const slow = setTimeout(() => notKnown("The controller has not answered yet."), SLOW_MS);
  const { answer, problem } = await api.call(...request).then(
    (answer) => ({ answer }),
    (error) => ({ problem: api.problemOf(error) }),
  );
  clearTimeout(slow);
  if (attempt !== options.attempt) return;
  if (problem && UNKNOWN.includes(problem.reason)) {
    notKnown(`${sentence(problem.detail)}.`);
    refresh();
    return;
  }
  await refresh();
  if (!problem || isDone(problem)) {
    const draw = done(answer);
    if (draw) say(key, draw);
    else forget(key);
    changed();
  } else if (isRetry && (problem.status >= 429 || INCONCLUSIVE.includes(problem.reason))) {
    notKnown(`The second attempt got this answer: ${problem.detail}.`);
  } else {
    say(key, refused(problem), { ...about, phase: "refused" });
  }
}

/** A dry run, as `{answer}` or `{problem}`. */
export const tryOut = (method, path, query, body) =>
  api.call(method, api.withQuery(path, { ...query, dry_run: true }), body, AbortSignal.timeout(TRIAL_MS)).then(
    (answer) => ({ answer }),
    (error) => ({ problem: api.problemOf(error) }),
  );

/** A button that changes something. Pressed while it is off, it says why. */
export function action(key, text, run, { off, ...attributes } = {}) {
  const why = whyNoWrites() ?? off;
  const explain = () =>
    why && !isBusy(key) && !isUnknown(key) && say(key, () => notice("plain", why), { isPassing: true });
  return button(text, run, { off: why || isBusy(key), whenOff: explain, ...attributes });
}

export function answerAt(key) {
  const answer = answers.get(key);
  if (!answer) return null;
  const own = answer.draw();
  // What it says may not be true of what the page has read until that has caught up.
  const drawn = own || (!answer.wasTrue && !answer.isPassing && notice("good", "Done"));
  if (!drawn) return void forget(key);
  Object.assign(answer, { wasSeen: true, wasTrue: Boolean(own) });
  return html(
    "div",
    { class: "answered", "data-key": answer.at },
    answer.phase !== "busy" &&
      html(
        "div",
        { class: "stamp" },
        html("time", {}, clock(answer.at)),
        button("✕", () => forget(key), { class: "quiet", "aria-label": "Dismiss" }),
      ),
    drawn,
  );
}

export function leave(key) {
  if (answers.get(key)?.isPassing) forget(key);
}

/** What went wrong, or may have, in panels that the user has left. */
export const answersElsewhere = (here) =>
  [...answers]
    .filter(([key, { phase, wasSeen }]) => key !== here && (phase === "unknown" || (phase === "refused" && !wasSeen)))
    .map(([, { phase, what, address }]) => [
      `${what}: ${phase === "unknown" ? "not known yet" : "not done"}. `,
      html("a", { href: address }, "Show"),
    ]);
