// The form that books a connection, or changes one.

import { connectionPath, withQuery } from "./api.js";
import { readConnection, serialOf } from "./connection_panel.js";
import { html } from "./dom.js";
import { shownAs } from "./editor.js";
import { FIELDS, GROUPS, hasMatchField, textsOf } from "./request_fields.js";
import { address, addressOf, go, NOTHING, state, whyNoWrites } from "./state.js";
import { ZONE } from "./text.js";
import { TrialForm } from "./trial.js";
import { displaced, linksInTheWay, rejection, verdict } from "./verdict.js";
import { awaited, button, linkTo, note, notice, paragraph } from "./widgets.js";
import { forget, isBusy, say, tryOut, write } from "./writes.js";

const SENT_ID = "booking";
const AT_FIRST = { rate: "400 kbit/s", max_delay: "250 ms", type: "ip", protection: "shared" };

const newId = () =>
  `c-${[...crypto.getRandomValues(new Uint8Array(6))].map((byte) => byte.toString(16).padStart(2, "0")).join("")}`;

class RequestForm extends TrialForm {
  /** `connection` is the one to change, if any. */
  constructor(connection) {
    super(
      connection ? `change ${connection.id}` : "new",
      connection ? FIELDS.filter(({ name }) => name !== "id") : FIELDS,
    );
    this.connection = connection;
    this.editor.base = connection ? textsOf(connection.request) : AT_FIRST;
    // The page names it, so that a request that is sent twice is booked once, even across a reload.
    this.id = connection?.id ?? sessionStorage.getItem(SENT_ID) ?? newId();
    this.version = connection?.version;
  }

  #body() {
    const { editor, connection } = this;
    const body = editor.changes(connection ? editor.base : {});
    if (!body) return null;
    // With its last field emptied, a match would take all packets. That must be asked for.
    if (!hasMatchField(editor.text)) {
      const before = connection?.request.match;
      const keys = Object.keys(before ?? {});
      const takesAll = editor.text("match") && editor.text("type") === "ip";
      if (takesAll && (!before || keys.length)) body.match = Object.fromEntries(keys.map((key) => [key, null]));
      else if (!takesAll && before) body.match = null;
    }
    if (connection && Object.keys(body).join() === "make_room") return {};
    return connection ? body : { id: this.id, ...body };
  }

  #request({ make_room: makeRoom, ...body }, version) {
    return this.connection
      ? ["PATCH", connectionPath(this.id), { make_room: makeRoom, if_version: version }, body]
      : ["POST", "connections", { make_room: makeRoom }, body];
  }

  #ask = async (body) => {
    const { version } = this;
    const outcome = { ...(await tryOut(...this.#request(body, version))), version };
    const offered = outcome.problem?.hints?.max_delay_ms;
    if (offered)
      outcome.withBound = (await tryOut(...this.#request({ ...body, max_delay: `${offered} ms` }, version))).answer;
    if (outcome.problem?.reason === "id-in-use") outcome.problem.conflicts_with = body.id;
    return outcome;
  };

  #take = (edits) => {
    for (const [name, text] of Object.entries(edits)) this.editor.set(name, text);
    this.#preview();
  };

  #draw = ({ answer, problem, withBound }) => {
    if (problem?.conflicts_with === this.id && !this.connection) {
      return notice(
        "warn",
        "An earlier attempt was booked",
        paragraph("See ", linkTo("connection", this.id), ". To book another as well, give it a name."),
      );
    }
    if (problem) return rejection(problem, withBound, this.#take);
    const whyNot = this.#whyNeedless(answer);
    if (whyNot)
      return notice("plain", whyNot, !this.connection && paragraph("See ", linkTo("connection", answer.id), "."));
    const overwritten = this.editor
      .conflicts()
      .map(({ label }) => `“${label}”`)
      .join(", ");
    return [
      overwritten && notice("warn", `This would replace someone else’s change of ${overwritten}`),
      verdict(answer, Boolean(this.connection)),
    ];
  };

  /** A dry run that would change nothing answers with the connection itself. */
  #whyNeedless = (answer) =>
    answer?.state && (this.connection ? "Nothing to change: it has these values already" : "This is booked already");

  #preview = () =>
    whyNoWrites()
      ? say(this.key, () => notice("plain", whyNoWrites()), { isPassing: true })
      : this.preview(this.#body(), this.#ask, this.#draw);

  #commit = async (previewed) => {
    const { answer: seen, body, version } = previewed;
    if (seen.request.priority !== undefined) {
      // Others may have booked since the preview, and nobody is to be displaced unannounced.
      await this.preview(body, this.#ask, this.#draw);
      if (!this.outcome?.answer) return;
      if (this.outcome.answer.preempted?.some((id) => !seen.preempted?.includes(id))) {
        const { outcome } = this;
        return say(this.key, () => [
          notice("warn", "Not sent: it would now pre-empt others than the preview said"),
          this.#draw(outcome),
        ]);
      }
    }
    if (!this.connection) sessionStorage.setItem(SENT_ID, this.id);
    const [method, path, query, sent] = this.#request(body, version);
    write(this.key, {
      what: `${this.connection ? "Changing" : "Booking"} ${seen.id}`,
      request: [method, withQuery(path, query), sent],
      done: this.#done,
      refused: (problem) => {
        this.outcome = { problem };
        return this.explain(problem) ?? (() => rejection(problem, null, this.#take));
      },
    });
  };

  #done = (answer) => {
    const [isInView, title] = [current() === this, this.connection ? "Changed" : "Booked"];
    let serial;
    say(`connection ${answer.id}`, () => {
      const { data } = readConnection(answer.id);
      serial ??= data && serialOf(data);
      return data !== null && (!data || serialOf(data) === serial) && [notice("good", title), displaced(answer, false)];
    });
    if (booking === this) startAfresh();
    if (changing === this) changing = null;
    if (isInView) go(addressOf("connection", answer.id));
  };

  panel(more) {
    const { editor } = this;
    const group = ({ title, fields }) => {
      const own = fields.filter((field) => editor.fields.includes(field));
      if (!title) return editor.draw(own, this.#preview);
      // What is filled in shows while the group is closed too.
      const set = own
        .filter(editor.value)
        .map((field) =>
          field.type === "checkbox" ? field.label : `${field.label} ${shownAs(field, editor.value(field))}`,
        );
      return html(
        "details",
        { "data-key": title, open: title === "Which packets" && editor.text("type") === "ethernet" },
        html("summary", {}, title, html("span", { class: "note set" }, set.join(" · "))),
        NOTES[title] && note(NOTES[title](editor.text)),
        editor.draw(own, this.#preview),
      );
    };
    return {
      key: this.key,
      isForm: true,
      body: html("div", { class: "form", "data-key": this.id, inert: isBusy(this.key) }, GROUPS.map(group)),
      actions: [
        this.actions(
          this.#preview,
          this.connection ? "Change" : "Book",
          this.#commit,
          this.#whyNeedless(this.outcome?.answer),
        ),
        more.action,
      ],
      drawn: this.outcome?.answer ?? this.connection,
      marked: linksInTheWay(this.outcome?.problem),
      ...more,
    };
  }
}

const NOTES = {
  "Which packets": (text) =>
    text("type") === "ethernet"
      ? "A circuit needs both ports. Without a VLAN, it has the whole of each."
      : "Between two switches, it carries only what you name here. The way back gets the mirror image.",
  "Priority and time": () => `It may pre-empt those with a larger number. Times are in ${ZONE}.`,
};

let booking = new RequestForm();
let changing = null;
const current = () => ({ new: booking, change: changing?.id === state.followed && changing })[state.form];

function startAfresh() {
  sessionStorage.removeItem(SENT_ID);
  booking.discard();
  booking = new RequestForm();
}

export function bookWith(name, text) {
  booking.editor.set(name, text);
  go(address({ ...NOTHING, form: "new" }));
}

export function bookingPanel() {
  const clear = () => {
    forget("new");
    startAfresh();
  };
  return booking.panel({
    title: "New connection",
    action: button("Clear", clear, { class: "quiet last", off: isBusy("new") }),
  });
}

export function changePanel() {
  const [id, entry] = [state.followed, readConnection(state.followed)];
  const about = { kind: "Change", title: id, key: `change ${id}`, isForm: true };
  const connection = entry.data;
  if (!connection)
    return { ...about, body: connection === null ? note("It has been released, or never existed.") : awaited(entry) };
  if (changing?.id === id && serialOf(changing) !== serialOf(connection)) {
    changing.discard();
    if (changing.editor.isEdited)
      say(about.key, () =>
        notice(
          "warn",
          "Another connection has taken this name",
          paragraph("Your edits were for the old one, and have been dropped."),
        ),
      );
    changing = null;
  }
  if (changing?.id !== id) {
    changing?.discard();
    changing = new RequestForm(connection);
  }
  Object.assign(changing, { connection, version: connection.version });
  changing.rebase(textsOf(connection.request));
  const cancel = () => {
    changing.discard();
    changing = null;
    go(address({ form: null }));
  };
  return changing.panel({
    ...about,
    action: button("Cancel", cancel, { class: "quiet last", off: isBusy(about.key) }),
  });
}
