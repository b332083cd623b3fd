// "Try other values and laws": inputs that override the text's own, until the same thing is edited in the text.

import { button, byId, element, note } from "./elements.js";
import { hideBanner, showBanner, Topic } from "./notices.js";

/**
 * A parameter or a clock that can be tried.
 * @typedef {object} Subject
 * @property {"values" | "clocks"} kind The part of a request that it goes in.
 * @property {string} name
 */

/** The values and laws that are being tried, and their inputs. */
export class Trials {
  #editor;
  #onChange;
  /**
   * The trials in force. Each has the model's text as it was when the value was typed.
   * @type {Map<string, Subject & {value: string, text: string}>}
   */
  #inForce = new Map();
  /** @type {Map<string, HTMLInputElement>} */
  #inputs = new Map();
  /** The names and meanings that the inputs were made for. */
  #labels = "";

  /**
   * @param {import("./editor.js").Editor} editor
   * @param {() => void} onChange
   */
  constructor(editor, onChange) {
    this.#editor = editor;
    this.#onChange = onChange;
  }

  /** Return a request's `values` and `clocks`, and as `trials` those that an edit may have overtaken. */
  request() {
    const request = { values: {}, clocks: {}, trials: [] };
    const currentText = this.#editor.text;
    for (const { kind, name, value, text } of this.#inForce.values()) {
      request[kind][name] = value;
      if (text !== currentText) {
        request.trials.push({ kind, name, text });
      }
    }
    return request;
  }

  /**
   * Offer an input for each parameter and clock. They are made anew only if their labels change, so typing goes on.
   * @param {object} outline As outline.py makes it.
   */
  offer({ parameters, clocks }) {
    const subjects = [
      ...parameters.map((parameter) => ({ kind: "values", ...parameter })),
      ...clocks.map((clock) => ({ kind: "clocks", ...clock })),
    ];
    const labels = JSON.stringify(subjects.map(({ kind, name, meaning }) => [kind, name, meaning]));
    if (labels !== this.#labels) {
      this.#labels = labels;
      this.#inputs.clear();
      byId("changes").replaceChildren(...subjects.map((subject) => this.#rowFor(subject)));
    }
    for (const subject of subjects) {
      // Under a trial, the outline has the tried value and not the text's own.
      if (!this.#inForce.has(keyOf(subject))) {
        this.#inputs.get(keyOf(subject)).placeholder = subject.value;
      }
    }
  }

  /** End every trial. */
  endAll() {
    hideBanner(Topic.TRIALS);
    this.#end([...this.#inForce.values()]);
  }

  /**
   * End the trials of what has since been edited in the text, and say so.
   * @param {Subject[]} subjects
   */
  endOvertaken(subjects) {
    const trials = subjects.map((subject) => this.#inForce.get(keyOf(subject))).filter(Boolean);
    const tried = trials.map(({ name, value }) => `\`${name} = ${value}\``).join(", ");
    const dismiss = button("OK", () => hideBanner(Topic.TRIALS));
    showBanner(Topic.TRIALS, `Your edit in the text now holds, so ${tried} is no longer tried.`, dismiss);
    this.#end(trials);
  }

  /**
   * End some trials, and empty their inputs.
   * @param {Subject[]} subjects
   */
  #end(subjects) {
    for (const key of subjects.map(keyOf)) {
      this.#inForce.delete(key);
      if (this.#inputs.has(key)) {
        this.#inputs.get(key).value = "";
      }
    }
    this.#changed();
  }

  /**
   * Make the labelled input for a parameter or a clock.
   * @param {Subject & {meaning?: string}} subject
   */
  #rowFor(subject) {
    const input = element("input", {
      "aria-label": subject.name,
      value: this.#inForce.get(keyOf(subject))?.value,
      list: subject.kind === "clocks" ? "law-names" : undefined,
      spellcheck: "false",
      oninput: () => this.#try(subject, input.value.trim()),
    });
    this.#inputs.set(keyOf(subject), input);
    return element("label", {}, element("code", {}, subject.name), input, note(subject.meaning));
  }

  /**
   * Begin a trial, or with an empty value end it.
   * @param {Subject} subject
   * @param {string} value
   */
  #try(subject, value) {
    if (value) {
      this.#inForce.set(keyOf(subject), { kind: subject.kind, name: subject.name, value, text: this.#editor.text });
    } else {
      this.#inForce.delete(keyOf(subject));
    }
    hideBanner(Topic.TRIALS);
    this.#changed();
  }

  /** Show how many trials are in force, and have the answers renewed. */
  #changed() {
    const count = this.#inForce.size;
    byId("tried").textContent = count > 0 ? `(${count} in force)` : "";
    this.#onChange();
  }
}

/**
 * Return a string that tells a subject from all others.
 * @param {Subject} subject
 */
function keyOf({ kind, name }) {
  return `${kind} ${name}`;
}
