// The side panel. Its buttons, and the answer to the last of them, stay in view at its foot.

import { connectionPanel } from "./connection_panel.js";
import { byId, classes, html, show } from "./dom.js";
import { drainForm, linkForm, reloadForm } from "./network_forms.js";
import { overview } from "./overview.js";
import { placePanel } from "./place_panel.js";
import { placeOf } from "./places.js";
import { bookingPanel, changePanel } from "./request_form.js";
import { address, changed, go, NO_PLACE, NOTHING, state } from "./state.js";
import { button, note } from "./widgets.js";
import { answerAt, leave } from "./writes.js";

let shown = null; // the key of the panel
let tab = null;

function chosen() {
  const { form, place, followed } = state;
  const found = place && placeOf(place);
  if (form === "new") return bookingPanel();
  if (form === "reload") return reloadForm();
  if (form === "change" && followed !== null) return changePanel();
  if (form === "link" && found && place.kind === "link") return linkForm(found);
  if (form === "drain" && found) return drainForm(place);
  if (place) return placePanel(place);
  return followed === null ? overview() : connectionPanel(followed);
}

/** One step back: from a form to what it is about, and from a place to the connection on the map. */
const closed = () => address(state.form ? { form: null } : state.place ? NO_PLACE : NOTHING);

/** Returns the panel, which also says what the map is to draw. */
export function drawSide() {
  const panel = state.status ? chosen() : { title: "Overview", key: "", isOverview: true, body: note("Connecting…") };
  const { key, kind, title, badges, tabs, actions, isOverview, isForm } = panel;
  if (key !== shown) arrive(key);
  const current = tabs && (tab in tabs ? tab : Object.keys(tabs)[0]);
  const isBack = state.place && !isForm && state.followed !== null;
  byId("main").className = classes({ "with-panel": !isOverview, "with-form": isForm, [`in-${state.view}`]: true });
  show(
    byId("side-head"),
    html(
      "div",
      { class: "title" },
      html("div", {}, kind && html("p", { class: "kind" }, kind), html("h2", { tabindex: -1 }, title)),
      !isOverview &&
        html(
          "a",
          { href: closed(), class: "close", "aria-label": isBack ? "Back to the connection" : "Close" },
          isBack ? "‹ Back" : "✕",
        ),
    ),
    badges && html("p", { class: "badges" }, badges),
    tabs &&
      html(
        "div",
        { class: "tabs" },
        Object.keys(tabs).map((name) => button(name, () => (tab = name), { "aria-pressed": String(name === current) })),
      ),
  );
  show(
    byId("side-body"),
    html("div", { class: "body", "data-key": `${key} ${current}` }, tabs ? tabs[current]() : panel.body),
  );
  show(byId("answer"), answerAt(key));
  show(byId("actions"), actions);
  return panel;
}

function arrive(key) {
  const isFirst = !shown;
  leave(shown);
  shown = key;
  // What had the focus may go with the old panel. In the map and the tables it stays.
  if (isFirst || document.activeElement.closest("#map, tbody")) return;
  changed(() => {
    const input = state.form === "new" && matchMedia("(pointer: fine)").matches && byId("field-source");
    (input || byId("side-head").querySelector("h2")).focus({ preventScroll: true });
  });
}

export function startSide() {
  addEventListener("keydown", (event) => {
    if (event.key === "Escape" && !event.repeat && !event.target.closest("input, select, textarea, dialog"))
      go(closed());
  });
}
