// A form's values. It remembers only what the user has edited, so nothing else is ever sent back.

import { byId, html } from "./dom.js";
import { changed } from "./state.js";
import { localTime, sentence } from "./text.js";

const QUOTED = /('[^']*'|"[^"]*")/;

/** A fault in one field, found before anything is sent. */
class Fault extends Error {}

export function instant(text) {
  const date = new Date(text);
  if (Number.isNaN(date.getTime())) throw new Fault("this is not a time that can be booked");
  if (!text.startsWith(localTime(date / 1000))) throw new Fault("the clocks skip this time");
  return date.toISOString();
}

/** The known name that differs from this one at most in its letter case. */
export const spelt = (name, known) =>
  known.includes(name) ? name : (known.find((each) => each.toLowerCase() === name.toLowerCase()) ?? name);

/** Names with commas between them. A known name may hold commas itself. */
export function nameList(text, known) {
  const [pieces, found] = [text.split(","), []];
  while (pieces.length) {
    const length =
      pieces.findLastIndex((_, i) =>
        known.includes(
          pieces
            .slice(0, i + 1)
            .join(",")
            .trim(),
        ),
      ) + 1 || 1;
    found.push(spelt(pieces.splice(0, length).join(",").trim(), known));
  }
  return found.filter(Boolean);
}

/**
 * A field has a `name`, such as "match.vlan", and a `label`. It may have `options`, a `type`, a
 * `hint`, `suggest`ions, a way to `parse` its text, and a condition `when` it applies. One that
 * `isImplied` is not sent under its own name.
 */
export class Editor {
  base = {}; // each field's text as the controller has it now
  fault = null; // {name, text}
  #edits = new Map(); // each with the text that it replaced

  constructor(fields, onEdit = () => {}) {
    Object.assign(this, { fields, onEdit });
  }

  text = (name) => this.#edits.get(name)?.text ?? this.base[name] ?? "";
  #applies = (field, text = this.text) => field.when?.(text) ?? true;
  /** A field that is not shown counts as empty. */
  value = (field) => (this.#applies(field) ? this.text(field.name) : "");
  get isEdited() {
    return this.#edits.size > 0;
  }

  set(name, text) {
    const from = this.#edits.get(name)?.from ?? this.base[name] ?? "";
    if (text === (this.base[name] ?? "")) this.#edits.delete(name);
    else this.#edits.set(name, { text, from });
    this.fault = null;
    this.onEdit();
    changed();
  }

  clear() {
    this.#edits.clear();
    this.fault = null;
  }

  /** The edited fields that someone else has changed too. */
  conflicts = () =>
    this.fields.filter(({ name }) => {
      const [edit, now] = [this.#edits.get(name), this.base[name] ?? ""];
      return edit && edit.from !== now && edit.text !== now;
    });

  /** What differs from `base`, as the API takes it. If a field is wrong, null, and `fault` says why. */
  changes(base = this.base) {
    const body = {};
    for (const field of this.fields.filter(({ isImplied }) => !isImplied)) {
      const text = this.value(field).trim();
      try {
        if (byId(`field-${field.name}`)?.validity.badInput) throw new Fault("give both the day and the time");
        if (field.required && !text) throw new Fault("fill this in");
        const wasShown = this.#applies(field, (name) => base[name] ?? "");
        if (text === (base[field.name] ?? "").trim() || !(wasShown || this.#applies(field))) continue;
        const [key, inner] = field.name.split(".");
        const value = text ? (field.parse?.(text) ?? text) : null;
        body[key] = inner ? { ...body[key], [inner]: value } : value;
      } catch (error) {
        if (!(error instanceof Fault)) throw error;
        this.#blame(field, `${field.label}: ${error.message}`);
        return null;
      }
    }
    return body;
  }

  /** Take the controller's complaint about a field, and put it in the form's words. */
  blame(detail) {
    const named = (name) => this.fields.find((field) => field.name === name);
    const [, outer, inner] = detail.match(/^(\w+): (?:(\w+): )?/) ?? [];
    const exact = named(`${outer}.${inner}`) ?? named(outer);
    const rest = detail.replace(exact?.name.includes(".") ? /^\w+: \w+: / : /^\w+: /, "");
    if (exact && exact.type !== "checkbox")
      return this.#blame(exact, `${exact.label}: ${inWordsOf(this.fields, rest)}`);
    const words =
      rest
        .split(QUOTED)
        .filter((_, i) => i % 2 === 0)
        .join(" ")
        .match(/\w+/g) ?? [];
    const inPart = this.fields.filter(({ name }) => name.startsWith(`${outer}.`) && this.#applies(named(name)));
    const mentioned = words.map((word) => fieldCalled(this.fields, word)).filter(Boolean);
    const suspects = mentioned.length ? mentioned : inPart;
    // One that is filled in is at fault, unless the complaint is that something is lacking.
    const field = suspects.find((each) => Boolean(this.value(each)) !== rest.includes(" needs ")) ?? suspects[0];
    const text = inWordsOf(this.fields, rest, outer !== "avoid");
    return this.#blame(field, outer === "avoid" ? `What to avoid: ${text}` : sentence(text));
  }

  #blame(field, text) {
    this.fault = { name: field?.name, text };
    changed(() => {
      const input = byId(`field-${field?.name}`);
      input?.closest("details")?.setAttribute("open", "");
      input?.focus({ preventScroll: true });
      input?.scrollIntoView({ block: "center" });
    });
  }

  draw(fields, onEnter) {
    const onkeydown = (event) => void (event.key === "Enter" && event.target.matches("input") && onEnter());
    return html(
      "div",
      { class: "fields", onkeydown },
      fields.filter((field) => this.#applies(field)).map((field) => this.#control(field)),
    );
  }

  #control(field) {
    const { name, label, type, options, hint, suggest, isWide } = field;
    const [id, value] = [`field-${name}`, this.text(name)];
    const oninput = ({ target }) => this.set(name, type === "checkbox" ? (target.checked ? "yes" : "") : target.value);
    const common = { id, oninput, autocomplete: "off", "aria-invalid": this.fault?.name === name && "true" };
    const conflict =
      this.conflicts().includes(field) &&
      html(
        "p",
        { class: "conflict" },
        `Someone else has changed this to ${shownAs(field, this.base[name]) || "its default"}.`,
      );
    if (type === "checkbox") {
      return html(
        "label",
        { class: field.isNarrow ? "check" : "check wide", "data-key": name },
        html("input", { ...common, type, checked: Boolean(value) }),
        label,
      );
    }
    const control = options
      ? html(
          "select",
          { ...common, value },
          options.map(([each, text]) => html("option", { value: each }, text)),
        )
      : type === "textarea"
        ? html("textarea", { ...common, value, rows: 1, placeholder: hint })
        : html("input", {
            ...common,
            type,
            value,
            step: type && 1,
            placeholder: hint,
            list: suggest && `${id}-list`,
            spellcheck: "false",
          });
    return html(
      "div",
      { class: isWide ? "field wide" : "field", "data-key": name },
      html("label", { for: id }, label),
      control,
      conflict,
      suggest &&
        html(
          "datalist",
          { id: `${id}-list` },
          suggest(value).map((each) => html("option", { value: each })),
        ),
    );
  }
}

export const shownAs = ({ options, type }, text = "") =>
  options?.find(([each]) => each === text)?.[1] ?? (type === "datetime-local" ? text.replace("T", " ") : text);

const fieldCalled = (fields, word) =>
  fields.find(({ name }) => !name.startsWith("avoid.") && name !== "match" && name.split(".").at(-1) === word);

/** The API's names of fields become their labels. Those that are plain words do only if `all`. */
export const inWordsOf = (fields, text, all = false) =>
  text
    .split(QUOTED)
    .map((piece, i) =>
      i % 2
        ? piece
        : piece.replace(/(?<![\w-])[a-z_]+(?![\w-])/g, (word) => {
            const field = (all || word.includes("_")) && fieldCalled(fields, word);
            return field ? `“${field.label}”` : word;
          }),
    )
    .join("");
