// A form whose change is tried out before it is made. Only what was previewed can be sent.

import { Editor } from "./editor.js";
import { changed } from "./state.js";
import { sentence } from "./text.js";
import { notice, paragraph } from "./widgets.js";
import { action, forget, isBusy, isUnknown, say } from "./writes.js";

export class TrialForm {
  outcome = null; // of the dry run: {answer} or {problem}, and the body that was sent
  #edition = 0; // counts edits, so that an answer to an older state of the form is dropped

  constructor(key, fields) {
    this.key = key;
    this.editor = new Editor(fields, () => this.discard());
  }

  /** Forget the preview. What is said of a real change stays. */
  discard() {
    this.#edition++;
    this.outcome = null;
    if (!isBusy(this.key) && !isUnknown(this.key)) forget(this.key);
  }

  /** Take the controller's present values. A preview that rests on others no longer holds. */
  rebase(texts) {
    const isOther = JSON.stringify(texts) !== JSON.stringify(this.editor.base);
    this.editor.base = texts;
    if (!isOther || !this.outcome || isBusy(this.key) || isUnknown(this.key)) return;
    this.discard();
    say(this.key, changedMeanwhile);
  }

  showFault() {
    const { text } = this.editor.fault;
    return () => notice("down", "Check the form", paragraph(`${text}.`));
  }

  /** `ask` makes the dry run of a body, and `draw` shows its outcome. */
  async preview(body, ask, draw) {
    if (isBusy(this.key)) return;
    this.discard();
    if (!body) return say(this.key, this.showFault());
    if (this.editor.fields.length && !Object.keys(body).length)
      return say(this.key, () => notice("plain", "Nothing to change", paragraph("No field has been edited.")));
    const edition = this.#edition;
    say(this.key, () => notice("busy", "Working it out…"));
    const outcome = await ask(body);
    if (edition !== this.#edition) return;
    this.outcome = { ...outcome, body };
    say(this.key, this.explain(outcome.problem) ?? (() => draw(outcome)));
  }

  /** What to draw for the problems that any form can have. */
  explain(problem) {
    if (problem?.reason === "invalid" && this.editor.fields.length) {
      this.editor.blame(problem.detail);
      return this.showFault();
    }
    if (problem?.reason === "changed") return changedMeanwhile;
    if (problem?.reason !== "no-answer") return null;
    return () =>
      notice("warn", "No preview", paragraph(`${sentence(problem.detail)}. A preview changes nothing, so try again.`));
  }

  /** Both buttons are always there, so that neither comes up under the pointer. */
  actions(preview, verb, commit, off) {
    const isReady = Boolean(this.outcome?.answer);
    const wait = !isReady && `Press Preview first, to see what ${verb} would do.`;
    return [
      action(this.key, "Preview", preview, { class: !isReady && "primary" }),
      action(
        this.key,
        verb,
        () => {
          commit(this.outcome);
          changed();
        },
        { off: off || wait, class: isReady && "primary", ...(this.outcome?.problem && { whenOff: null }) },
      ),
    ];
  }
}

const changedMeanwhile = () =>
  notice(
    "warn",
    "Someone else has changed it meanwhile",
    paragraph(
      "Your change has not been made. The form now has their values, and your edits. Check it, and preview again.",
    ),
  );
