// Choosing a model: one in the folder, a copy of one from the library or the papers, or an empty page.

import { button, byId, element, note } from "./elements.js";
import { Lane } from "./server.js";

// What the dialog returns when it is closed by a choice, and not by Close or Esc.
const CHOSEN = "chosen";

/** The dialog "Open or start". */
export class Gallery {
  #dialog = byId("gallery");
  #file;
  #open;
  #hasCards = false;

  /**
   * @param {import("./files.js").OpenFile} file
   * @param {(name: string, startText?: string) => Promise<void>} open
   */
  constructor(file, open) {
    this.#file = file;
    this.#open = open;
    byId("start-empty").onclick = () => this.#startEmpty();
    byId("close-gallery").onclick = () => this.#dialog.close();
    this.#dialog.onclose = () => this.#closed();
  }

  /** Show the dialog. */
  async show() {
    // The dialog would cover the banner that says why the first model could not be opened.
    if (!this.#file.name) {
      this.#dialog.prepend(byId("banner"));
    }
    this.#dialog.returnValue = "";
    this.#dialog.showModal();

    const names = await this.#file.names();
    const choices = names.map((name) => button(name, () => this.#choose(name)));
    byId("own").replaceChildren(...(choices.length > 0 ? choices : [note("No model yet.")]));
    if (!this.#hasCards) {
      this.#hasCards = true;
      await new Lane().run({ view: "gallery" }, (message) => this.#addCard(message));
    }
  }

  /** Put the banner back. Text needs a name to be kept under, so if none was chosen, start an empty model. */
  #closed() {
    if (this.#dialog.open) {
      // It has been shown again before this event came.
      return;
    }
    document.querySelector("header").after(byId("banner"));
    if (!this.#file.name && this.#dialog.returnValue !== CHOSEN) {
      this.#startEmpty();
    }
  }

  /**
   * Add the card of a model to copy. The job's other messages are passed over.
   * @param {object} message One from `_gallery` in views.py.
   */
  #addCard({ group, name, title, text, diagram }) {
    if (group) {
      const picture = diagram && element("img", { alt: "", src: `data:image/svg+xml,${encodeURIComponent(diagram)}` });
      byId(group).append(element("button", { onclick: () => this.#startNew(name, text) }, picture, title));
    }
  }

  /** Start a model that has no text yet. */
  #startEmpty() {
    return this.#startNew("model.rel", "");
  }

  /**
   * Start a model under this name, or with a number added if a file or a draft has it.
   * @param {string} wantedName
   * @param {string} text
   */
  async #startNew(wantedName, text) {
    const taken = await this.#file.names();
    let name = wantedName;
    for (let number = 2; taken.includes(name); number += 1) {
      name = wantedName.replace(/\.rel$/, `_${number}.rel`);
    }
    await this.#choose(name, text);
  }

  /**
   * Close the dialog, and open a model.
   * @param {string} name
   * @param {string} [startText]
   */
  #choose(name, startText) {
    this.#dialog.close(CHOSEN);
    return this.#open(name, startText);
  }
}
