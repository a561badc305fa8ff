// Keeps the page in touch with the controller, and asks for a token if it needs one.

import * as api from "./api.js";
import { noteEvents, refresh } from "./data.js";
import { byId, show } from "./dom.js";
import { changed, changedSoon, state } from "./state.js";
import { HISTORY, record } from "./timeline.js";

const RETRY_MS = 1000;

function askForToken() {
  const dialog = byId("sign-in");
  const form = dialog.querySelector("form");
  show(byId("sign-in-error"), api.token.get() && "That token is not right.");
  api.token.forget();
  dialog.showModal();
  changed();
  return new Promise((resolve) => {
    dialog.onclose = resolve;
    form.onsubmit = (event) => {
      event.preventDefault();
      api.token.set(form.elements.token.value.trim());
      form.reset();
      dialog.close();
    };
  });
}

export async function stayInTouch() {
  let [heardAt, streams] = [null, 0];
  const onOpen = async () => {
    const stream = streams;
    await refresh(); // what it showed before is not current until then
    if (stream === streams) state.lost = null;
    changed();
  };
  const onEvents = (events) => {
    heardAt = Date.now() / 1000;
    if (!events.length) return;
    record(events);
    noteEvents();
    changedSoon();
  };
  for (;;) {
    const problem = await api.follow(HISTORY, onOpen, onEvents).then(
      () => ({}),
      (error) => error.document ?? {},
    );
    streams++;
    if (problem.status !== 401 || state.status)
      state.lost = { why: problem.detail ?? "it does not answer", since: state.status && heardAt };
    changed();
    await (problem.status === 401 ? askForToken() : new Promise((resolve) => setTimeout(resolve, RETRY_MS)));
  }
}
