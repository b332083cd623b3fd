// Telling and asking the user: the banners across the top, and the dialog.

import { button, byId, element, field, withCode } from "./elements.js";

/** What a banner is about. There is at most one on each topic, so that its cause can take it away again. */
export const Topic = Object.freeze({
  OPENING: "opening",
  SAVING: "saving",
  DISK: "disk",
  OWN_DRAFT: "own draft",
  RESTORED: "restored",
  OTHER_DRAFTS: "other drafts",
  TRIALS: "trials",
  INHERITED: "inherited",
});

/** @type {Map<string, {text: string, row: HTMLElement}>} */
const banners = new Map();
/** Ends the question that is being asked, as if it were cancelled. */
let cancelQuestion = () => {};

/**
 * Show a banner in place of the one on its topic. If the text is the same, the old one stays, and keeps the focus.
 * @param {string} topic
 * @param {string} text
 * @param {...HTMLElement} buttons
 */
export function showBanner(topic, text, ...buttons) {
  if (banners.get(topic)?.text === text) {
    return;
  }
  hideBanner(topic);
  const row = element("p", {}, withCode(text), buttons);
  banners.set(topic, { text, row });
  byId("banner").append(row);
  byId("banner").hidden = false;
}

/**
 * Take away the banner on a topic, if there is one.
 * @param {string} topic
 */
export function hideBanner(topic) {
  banners.get(topic)?.row.remove();
  banners.delete(topic);
  byId("banner").hidden = banners.size === 0;
}

/** Take away every banner. */
export function hideAllBanners() {
  Object.values(Topic).forEach(hideBanner);
}

/**
 * Return a problem's message and hint as one sentence, without its full stop.
 * @param {import("./server.js").Problem} problem
 */
export function sentenceOf({ message, hint }) {
  return hint ? `${message}; ${hint}` : message;
}

/**
 * Ask in a dialog that has one button to agree, and one to cancel.
 * @param {string} title
 * @param {string} agreement The text of the first button.
 * @param {import("./elements.js").Field[]} [fields]
 * @param {(form: HTMLFormElement) => void} [prepare] Is called before the form is shown.
 * @returns {Promise<?Object<string, string>>} The values of the fields, or null if the user cancelled.
 */
export function ask(title, agreement, fields = [], prepare = () => {}) {
  cancelQuestion();
  const dialog = byId("asking");
  return new Promise((resolve) => {
    const end = (answer) => {
      dialog.close();
      resolve(answer);
    };
    cancelQuestion = () => end(null);
    dialog.oncancel = () => resolve(null);

    // A question without fields is about a loss, to which a stray Enter must not agree.
    const cancel = button("Cancel", () => end(null), { autofocus: fields.length === 0 });
    const buttons = [element("button", { class: "main" }, agreement), cancel];
    const form = element("form", {}, fields.map(field), element("div", { class: "bar" }, buttons));
    form.onsubmit = (event) => {
      event.preventDefault();
      end(Object.fromEntries(new FormData(form)));
    };
    dialog.replaceChildren(element("h2", { id: "asked" }, withCode(title)), form);
    prepare(form);
    dialog.showModal();
  });
}
