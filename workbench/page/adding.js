// The forms that add a state or a transition. They only write lines into the text.

import { ask } from "./notices.js";

const NAME = String.raw`[\p{L}_][\p{L}\p{N}_]*`;
const NAMES = String.raw`${NAME}(\s*,\s*${NAME})*`;
const STATE_LINE = /^\s*state\s/;
const CLOCK_LINE = /^\s*clock\s/;
const TRANSITION_LINE = /^\s*[^\s#]+\s*->/;
const STATUSES = ["up", ["degraded", "degraded, but available"], ["paused", "paused, not failed"], "down"];
// The fields of a transition that only one cause needs, with that cause.
const CAUSE_OF_FIELD = { rate: "rate", clock: "new", law: "new" };

/**
 * Ask for a state, and write its line.
 * @param {import("./editor.js").Editor} editor
 * @param {?object} outline That of the last text without an error.
 */
export async function addState(editor, outline) {
  const taken = knownNames(editor.text, "state", outline?.states);
  let number = 0;
  while (taken.includes(`S${number}`)) {
    number += 1;
  }
  const given = await ask("Add a state", "Add", [
    { name: "name", label: "Name", value: `S${number}`, pattern: NAME, required: true, title: "One word, such as S1" },
    { name: "status", label: "The system is", options: STATUSES },
    { name: "label", label: "Description", long: true },
    {
      name: "tags",
      label: "Who is busy there",
      placeholder: "fitter",
      pattern: NAMES,
      title: "Words, with commas between",
    },
  ]);
  if (given) {
    editor.add(stateLine(given), STATE_LINE);
  }
}

/**
 * Ask for a transition, and write its line and that of a new clock. Without any state, ask for one of those instead.
 * @param {import("./editor.js").Editor} editor
 * @param {?object} outline That of the last text without an error.
 */
export async function addTransition(editor, outline) {
  const states = knownNames(editor.text, "state", outline?.states);
  if (states.length === 0) {
    await addState(editor, outline);
    return;
  }
  const clocks = knownNames(editor.text, "clock", outline?.clocks);
  const given = await ask("Add a transition", "Add", transitionFields(states, clocks), prepareTransitionForm);
  if (!given) {
    return;
  }
  if (given.cause === "new") {
    editor.add(`clock ${given.clock} ~ ${given.law}`, CLOCK_LINE);
  }
  editor.add(transitionLine(given), TRANSITION_LINE);
}

/**
 * Return the names in the outline, and those that the text declares: while it has an error, the outline is behind.
 * @param {string} text
 * @param {"state" | "clock"} keyword
 * @param {{name: string}[]} [outlined]
 */
function knownNames(text, keyword, outlined = []) {
  const declaration = new RegExp(String.raw`^\s*${keyword}\s+(${NAME})`, "gmu");
  const declared = Array.from(text.matchAll(declaration), (match) => match[1]);
  return [...new Set([...outlined.map(({ name }) => name), ...declared])];
}

/**
 * Describe the fields of a transition.
 * @param {string[]} states
 * @param {string[]} clocks
 */
function transitionFields(states, clocks) {
  const causes = [
    ["rate", "at a constant rate"],
    ...clocks.map((clock) => [`on ${clock}`, `when ${clock} ends`]),
    ["new", "when a new duration ends"],
    ["instantly", "at once"],
  ];
  return [
    { name: "from", label: "From", options: states },
    { name: "to", label: "To", options: states },
    { name: "cause", label: "It happens", options: causes },
    { name: "rate", label: "Rate", placeholder: "1 / 500", required: true },
    { name: "clock", label: "Name of the duration", placeholder: "repair", pattern: NAME, required: true },
    {
      name: "law",
      label: "Its law",
      placeholder: "gamma(shape = 2, rate = 0.1)",
      list: "law-names",
      long: true,
      required: true,
    },
    { name: "chance", label: "With the chance", placeholder: "1" },
    { name: "count", label: "Count it as", placeholder: "visit", pattern: NAMES },
  ];
}

/**
 * Start with the second state as the target, and show only the fields that the chosen cause needs.
 * @param {HTMLFormElement} form
 */
function prepareTransitionForm({ elements }) {
  elements.to.selectedIndex = Math.min(1, elements.to.length - 1);
  const showNeededFields = () => {
    for (const [name, cause] of Object.entries(CAUSE_OF_FIELD)) {
      const isNeeded = elements.cause.value === cause;
      elements[name].disabled = !isNeeded;
      elements[name].parentNode.hidden = !isNeeded;
    }
  };
  elements.cause.onchange = showNeededFields;
  showNeededFields();
}

/**
 * Return the line that declares a state.
 * @param {Object<string, string>} given The values of its form.
 */
function stateLine({ name, label, status, tags }) {
  const words = ["state", name];
  if (label.trim()) {
    words.push(quoted(label.trim()));
  }
  words.push(status);
  if (tags) {
    words.push("tags", tags);
  }
  return words.join(" ");
}

/**
 * Return a text as a string of the language, in which a curly quotation mark would count as a straight one.
 * @param {string} text
 */
function quoted(text) {
  const escaped = text.replace(/["\\]/g, "\\$&").replace(/[“”„]/g, "'");
  return `"${escaped}"`;
}

/**
 * Return the line that declares a transition.
 * @param {Object<string, string>} given The values of its form.
 */
function transitionLine({ from, to, cause, rate, clock, chance, count }) {
  const words = [from, "->", to];
  if (cause === "rate") {
    words.push("rate", rate);
  } else if (cause === "new") {
    words.push("on", clock);
  } else {
    words.push(cause);
  }
  if (chance.trim()) {
    words.push("prob", chance);
  }
  if (count) {
    words.push("count", count);
  }
  return words.join(" ");
}
