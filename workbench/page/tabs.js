// The row of tabs, which shows one view at a time.

import { button, byId, setSuggestions } from "./elements.js";
import { FORMS } from "./forms.js";
import { EstimateView, MeasuresView, View } from "./views.js";

/** All the views, and their tabs. */
export class Tabs {
  /** @type {import("./views.js").View[]} */
  #views;

  /**
   * @param {import("./views.js").Model} model
   * @param {(message: object) => void} hearOfText Gets the faults and the diagram.
   */
  constructor(model, hearOfText) {
    this.measures = new MeasuresView(model, hearOfText);
    this.estimate = new EstimateView(model);
    const special = { solve: this.measures, estimate: this.estimate };
    this.#views = Object.keys(FORMS).map((name) => special[name] ?? new View(name, model));

    for (const { name, panel } of this.#views) {
      const attributes = {
        role: "tab",
        id: `tab-${name}`,
        "aria-controls": panel.id,
        onkeydown: (event) => this.#stepFrom(name, event.key),
      };
      byId("tabs").append(button(FORMS[name].title, () => this.select(name), attributes));
      byId("panels").append(panel);
    }
    this.select(this.measures.name);
  }

  /**
   * Show a view, and return it. The diagram goes with the measures.
   * @param {string} name
   */
  select(name) {
    for (const view of this.#views) {
      const isSelected = view.name === name;
      const tab = byId(`tab-${view.name}`);
      tab.tabIndex = isSelected ? 0 : -1;
      tab.setAttribute("aria-selected", isSelected);
      view.panel.hidden = !isSelected;
    }
    byId("drawing").hidden = name !== this.measures.name;
    return this.#views.find((view) => view.name === name);
  }

  /** Mark every answer as out of date. */
  outdate() {
    this.#views.forEach((view) => view.outdate());
  }

  /** Empty every view for another model, and show the measures. */
  reset() {
    this.#views.forEach((view) => view.reset());
    this.select(this.measures.name);
  }

  /**
   * Offer the model's own names in every form.
   * @param {object} outline As outline.py makes it.
   */
  offer(outline) {
    setSuggestions("measure-names", outline.measures);
    this.#views.forEach((view) => view.offer(outline));
  }

  /**
   * Go to another tab by an arrow key, Home or End. The row wraps around.
   * @param {string} name
   * @param {string} key
   */
  #stepFrom(name, key) {
    const index = this.#views.findIndex((view) => view.name === name);
    const targets = { ArrowLeft: index - 1, ArrowRight: (index + 1) % this.#views.length, Home: 0, End: -1 };
    if (key in targets) {
      const target = this.#views.at(targets[key]);
      this.select(target.name);
      byId(`tab-${target.name}`).focus();
    }
  }
}
