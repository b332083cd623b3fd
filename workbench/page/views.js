// A view: its form, the job that the form starts, and the answer with its command and its downloads.

import { DataFile } from "./data.js";
import { button, byId, download, element, field, note, problemLine, setOptions } from "./elements.js";
import { FORMS } from "./forms.js";
import { Lane } from "./server.js";

// A job that ends sooner than this shows no progress bar, which would only flicker.
const PROGRESS_DELAY_MILLISECONDS = 350;
const FORMAT_NAMES = {
  csv: "CSV",
  xlsx: "Excel",
  docx: "Word",
  tex: "LaTeX",
  svg: "SVG",
  png: "PNG",
  pdf: "PDF",
  tikz: "TikZ",
  report: "Whole report",
};

/**
 * What all views work on.
 * @typedef {object} Model
 * @property {string} folder
 * @property {() => object} request Returns the part of a request that is the same for all views.
 * @property {(subjects: object[]) => void} onOvertaken Hears of trials that an edit has ended; see trials.py.
 */

/**
 * Make a button for each format in which an answer can be taken away, and the command that repeats it.
 * @param {string} command
 * @param {string[]} formats
 * @param {(format: string) => void} take
 */
export function takeAway(command, formats, take) {
  const downloads = formats.map((format) => {
    const name = FORMAT_NAMES[format];
    return button(name, () => take(format), { "aria-label": `Download as ${name}` });
  });
  const copy = button("Copy", () => navigator.clipboard.writeText(command), { "aria-label": "Copy the command" });
  return [...downloads, element("code", { class: "command" }, command), copy];
}

/** The progress bar of a view, with its Cancel button. */
class Progress {
  #bar = element("progress", { "aria-label": "Progress" });
  #activity = note();
  #timer = 0;

  /** @param {() => void} onCancel */
  constructor(onCancel) {
    const parts = [this.#bar, button("Cancel", onCancel), this.#activity];
    this.element = element("div", { class: "working", hidden: true }, parts);
  }

  /** Appear after a moment, unless `end` comes first. */
  begin() {
    this.show("", null);
    this.#timer = setTimeout(() => {
      this.element.hidden = false;
    }, PROGRESS_DELAY_MILLISECONDS);
  }

  /**
   * Show how far the job is.
   * @param {string} activity
   * @param {?number} share From 0 to 1, or null if it is not known.
   */
  show(activity, share) {
    this.#activity.textContent = activity;
    if (share === null) {
      this.#bar.removeAttribute("value");
    } else {
      this.#bar.value = share;
    }
  }

  /** Disappear. */
  end() {
    clearTimeout(this.#timer);
    this.element.hidden = true;
  }
}

/** One tab's form and answer. */
export class View {
  #model;
  #lane = new Lane();
  #progress = new Progress(() => this.cancel());
  /** Counts cancellations, by which a job that was waiting knows that it is no longer wanted. */
  round = 0;

  /**
   * @param {string} name Its key in `FORMS`.
   * @param {Model} model
   */
  constructor(name, model) {
    this.name = name;
    this.#model = model;
    this.form = formOf(FORMS[name]);
    this.form.oninput = () => this.outdate();
    this.form.onsubmit = (event) => {
      event.preventDefault();
      this.submit();
    };
    this.answer = element("div", { class: "answer" });
    const attributes = { role: "tabpanel", id: `panel-${name}`, "aria-labelledby": `tab-${name}` };
    this.panel = element("div", attributes, this.form, this.#progress.element, this.answer);
  }

  /** Do what the form's button says. */
  submit() {
    this.run();
  }

  /** End the job that is running, if any. */
  cancel() {
    this.round += 1;
    this.#lane.cancel();
    this.#progress.end();
  }

  /** Mark the answer as out of date, and end the job that would bring another such. */
  outdate() {
    this.cancel();
    this.answer.classList.add("outdated");
  }

  /** Empty the form and the answer, for another model. */
  reset() {
    this.cancel();
    this.form.reset();
    this.answer.replaceChildren();
  }

  /**
   * Offer the model's own names for what is varied.
   * @param {object} outline As outline.py makes it.
   */
  offer({ parameters, clocks }) {
    const subjects = FORMS[this.name].variesLaws ? [...parameters, ...clocks] : parameters;
    const names = subjects.map(({ name }) => name);
    const { vary, vary2 } = this.form.elements;
    if (vary) {
      setOptions(vary, names);
    }
    if (vary2) {
      setOptions(vary2, [["", "–"], ...names]);
    }
  }

  /**
   * Run a job with the form's fields, in place of any earlier one.
   * @param {object} [job]
   * @param {string} [job.view] Which job of views.py, if it is not the view's own.
   * @param {string} [job.format] Asks for a download instead of an answer on the page.
   * @param {(message: object) => void} [job.hear] Gets the messages, if they are not simply to be shown.
   */
  async run({ view = this.name, format, hear = (message) => this.show(message) } = {}) {
    this.cancel();
    const round = this.round;
    const fields = await this.fields();
    if (!fields || round !== this.round) {
      return;
    }

    this.#progress.begin();
    await this.#lane.run({ ...this.#model.request(), view, fields, format }, (message) => {
      if (message.progress) {
        this.#progress.show(message.progress, message.share);
      } else if (message.overtaken) {
        this.#model.onOvertaken(message.overtaken);
      } else {
        hear(message);
      }
    });
    if (round === this.round) {
      this.#progress.end();
    }
  }

  /**
   * Return the form's fields for a request, or null if no job can be run.
   * @returns {Promise<?Object<string, string>>}
   */
  async fields() {
    const data = new FormData(this.form);
    const sections = data.getAll("sections").join(",");
    // The usual sections alone need no option in the command.
    return { ...Object.fromEntries(data), sections: sections === "usual" ? "" : sections };
  }

  /**
   * Show a job's answer, or download its file. A file without a command of its own leaves the answer as it is.
   * @param {object} message As jobs.py makes it.
   */
  show({ file, data, html, plot, command, formats = [], problems = [] }) {
    if (file) {
      const content = Uint8Array.from(atob(data), (character) => character.charCodeAt(0));
      download(file, content);
      if (!command) {
        return;
      }
    }

    const body = element("div");
    if (html) {
      // This comes from regenpoint's own writer, which escapes every name and label.
      body.innerHTML = html;
    } else if (file) {
      body.append(element("p", { role: "status" }, `${file} is in your downloads.`));
    }
    const image =
      plot && element("img", { alt: "A plot of the table below", src: `data:image/svg+xml;base64,${plot}` });
    const take = (format) => this.run({ format });
    const tools = command && element("div", { class: "bar taking" }, takeAway(command, formats, take));

    const problemLines = problems.map((problem) => problemLine(problem));
    this.answer.replaceChildren(element("div", {}, problemLines, this.arrange(tools, [image, body])));
    this.answer.classList.remove("outdated");
  }

  /**
   * Return the parts of an answer in their order. The tools come first, since the rest may be long.
   * @param {?HTMLElement} tools
   * @param {Array<?HTMLElement>} content
   */
  arrange(tools, content) {
    return [tools, ...content];
  }
}

/** The view of the measures, whose job also brings the faults and the diagram. */
export class MeasuresView extends View {
  #hearOfText;

  /**
   * @param {Model} model
   * @param {(message: object) => void} hearOfText Gets every message of the job but the measures.
   */
  constructor(model, hearOfText) {
    super("solve", model);
    this.#hearOfText = hearOfText;
    // The list that chooses the kind of diagram stands beside that, and joins this form by its id.
    this.form.id = "measures-form";
    byId("drawing-kind").onchange = () => this.submit();
  }

  /** Offer the kinds of diagram only for a model of parts. */
  offer({ hasParts }) {
    byId("drawing-kind").hidden = !hasParts;
  }

  /** Bring the faults, the diagram and the measures anew. */
  submit() {
    const hear = (message) => (message.measures ? this.show(message.measures) : this.#hearOfText(message));
    this.run({ view: "live", hear });
  }

  /** Put the measures first, since there is little room under the diagram. */
  arrange(tools, content) {
    return [...content, tools];
  }
}

/** The view of an estimate, which depends on a data file as well as on the text. */
export class EstimateView extends View {
  #folder;
  /** @type {?DataFile} */
  #dataFile = null;

  /** @param {Model} model */
  constructor(model) {
    super("estimate", model);
    this.#folder = model.folder;
    this.#input.onchange = () => this.#choose();
    // Choosing the same file again counts as cancelling, though the browser then has its new content.
    this.#input.oncancel = () => this.#choose();
  }

  /** The input that holds the file. */
  get #input() {
    return this.form.elements.data;
  }

  /**
   * Estimate from a file that was dropped on the page.
   * @param {FileList} files
   */
  drop(files) {
    this.#input.files = files;
    this.#choose();
    this.run();
  }

  /** Mark the answer as out of date if its data file has changed. */
  async glance() {
    const round = this.round;
    if ((await this.#dataFile?.hasChanged()) && round === this.round) {
      this.outdate();
    }
  }

  /** Forget the data file too. */
  reset() {
    super.reset();
    this.#dataFile = null;
  }

  /** Add the data file's content. If the browser can no longer read it, say so instead. */
  async fields() {
    const { data, ...fields } = await super.fields();
    const dataFile = this.#dataFile;
    if (!dataFile) {
      return fields;
    }
    const dataFields = await dataFile.fields();
    if (dataFields) {
      return { ...fields, ...dataFields };
    }
    if (dataFile === this.#dataFile) {
      this.#input.value = "";
      this.#dataFile = null;
      const message = `${dataFile.name} has changed or moved since you chose it, so the browser cannot read it`;
      const hint = "choose or drop it again; a file in the model's folder needs that only once";
      this.show({ problems: [{ severity: "error", message, hint }] });
    }
    return null;
  }

  /** Take note of the file in the input. */
  #choose() {
    const [file] = this.#input.files;
    if (file !== this.#dataFile?.file) {
      this.#dataFile = file ? new DataFile(file, this.#folder) : null;
      this.outdate();
    }
  }
}

/**
 * Make a view's form.
 * @param {import("./forms.js").Form} description
 */
function formOf({ fields, sections, action = "Show" }) {
  const form = element("form", {}, fields.map(field), element("button", { class: "main" }, action));
  if (sections) {
    const boxes = Object.entries(sections).map(([value, label], index) => {
      const box = element("input", { type: "checkbox", name: "sections", value, checked: index === 0 });
      return element("label", {}, box, label);
    });
    form.prepend(element("fieldset", { "aria-label": "Sections" }, boxes));
  }
  return form;
}
