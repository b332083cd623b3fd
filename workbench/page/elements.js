// Building the page. A string is always put in as text, never as markup.

// How long a download's content is held, as a generous margin for the browser to begin reading it.
const DOWNLOAD_MILLISECONDS = 60_000;

/**
 * The description of an input. Any further property becomes one of its attributes.
 * @typedef {object} Field
 * @property {string} name
 * @property {string} label
 * @property {Option[]} [options] These make it a list to choose from.
 * @property {number} [lines] This makes it a text area.
 * @property {boolean} [long] Whether it is wider than usual.
 */

/** @typedef {string | [string, string]} Option A value, or a value and the text that stands for it. */

/**
 * Return the page's element with this id.
 * @param {string} id
 */
export function byId(id) {
  return document.getElementById(id);
}

/**
 * Make an element.
 * @param {string} tag
 * @param {object} [properties] Handlers such as `onclick`, and attributes. One that is false or undefined is left out.
 * @param {...*} children Elements, strings, or arrays of them. One that is empty or null is left out.
 * @returns {HTMLElement}
 */
export function element(tag, properties = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on")) {
      node[name] = value;
    } else if (value === true) {
      node.setAttribute(name, "");
    } else if (value !== false && value !== undefined) {
      node.setAttribute(name, value);
    }
  }
  node.append(...children.flat().filter(Boolean));
  return node;
}

/**
 * Make a button that does not submit its form.
 * @param {string} text
 * @param {() => void} onclick
 * @param {object} [properties]
 */
export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

/**
 * Make a remark in small, faint type.
 * @param {...*} children
 */
export function note(...children) {
  return element("span", { class: "note" }, ...children);
}

/**
 * Cut a message into strings and, for what stands between backticks, elements of code.
 * @param {string} text
 */
export function withCode(text) {
  const parts = text.split(/`(.*?)`/);
  return parts.map((part, index) => (index % 2 === 1 ? element("code", {}, part) : part));
}

/**
 * Make the line that shows an error or a warning.
 * @param {import("./server.js").Problem} problem
 * @param {(problem: object) => void} [goTo] With this, a problem that has a place in the text is a button to there.
 */
export function problemLine(problem, goTo) {
  let text = problem.message;
  if (problem.line) {
    text = `Line ${problem.line}: ${text}`;
  } else if (problem.elsewhere) {
    text = `${problem.elsewhere}: ${text}`;
  }
  if (problem.severity === "warning") {
    text = `Warning. ${text}`;
  }

  const content = withCode(text);
  if (problem.hint) {
    content.push(note(withCode(problem.hint)));
  }
  const classes = `problem ${problem.severity}`;
  if (goTo && problem.line) {
    return element("button", { class: classes, onclick: () => goTo(problem) }, content);
  }
  return element("p", { class: classes }, content);
}

/**
 * Make an input within its label.
 * @param {Field} description
 */
export function field({ name, label, options, lines, long, ...attributes }) {
  const typed = { name, autocomplete: "off", spellcheck: "false", ...attributes };
  let input;
  if (options) {
    input = element("select", { name });
    setOptions(input, options);
  } else if (lines) {
    input = element("textarea", { rows: lines, ...typed });
  } else {
    input = element("input", { type: "text", ...typed });
  }
  return element("label", long ? { class: "long" } : {}, label, input);
}

/**
 * Replace the options of a list. The chosen one stays chosen if it is still there.
 * @param {HTMLSelectElement} select
 * @param {Option[]} options
 */
export function setOptions(select, options) {
  const chosen = select.value;
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  select.replaceChildren(...pairs.map(([value, text]) => element("option", { value }, text)));
  if (pairs.some(([value]) => value === chosen)) {
    select.value = chosen;
  }
}

/**
 * Replace the suggestions of the `datalist` with this id.
 * @param {string} id
 * @param {string[]} values
 */
export function setSuggestions(id, values) {
  byId(id).replaceChildren(...values.map((value) => element("option", { value })));
}

/**
 * Give the user a file, through the browser's downloads.
 * @param {string} name
 * @param {string | Uint8Array} content
 */
export function download(name, content) {
  const href = URL.createObjectURL(new Blob([content]));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MILLISECONDS);
}
