// The open file: opening and saving it, following what happens to it on the disk, and saying where its text is safe.

import { Drafts, draftToShow, OwnDraft } from "./drafts.js";
import { button, byId, download } from "./elements.js";
import { ask, hideAllBanners, hideBanner, sentenceOf, showBanner, Topic } from "./notices.js";
import { call, Queue, sendAtClosing, STOPPED, timesOf } from "./server.js";
import { BrowserStore } from "./storage.js";
import { showVersions } from "./versions.js";

/**
 * A model as it is or was on the disk.
 * @typedef {object} Version
 * @property {?string} text Null if only the stamp is known.
 * @property {string} stamp Differs whenever the file's content does, and is empty if there is no file.
 */

/** @type {Version} */
const NO_FILE = { text: "", stamp: "" };
// The button that agrees to each loss in folder.py.
const AGREEMENTS = { changed: "Overwrite it", encoding: "Save as UTF-8" };

/** The model in the editor. Whatever of its text is not on the disk is kept in a draft. */
export class OpenFile {
  /** Empty until a model has been opened. */
  name = "";

  #folder;
  #editor;
  #onRename;
  #store;
  /** The file as it was last seen, and when it had then been written. */
  #onDisk = NO_FILE;
  #timeOnDisk = null;
  /** The version from which the text began. Saving over any other asks first. */
  #base = NO_FILE;
  /** @type {?Drafts} */
  #drafts = null;
  /** @type {?OwnDraft} */
  #ownDraft = null;
  /** Another tab's text, while it is shown here and has not been edited. That tab keeps it, and not this one. */
  #borrowedText = null;
  #isFillingEditor = false;
  #queue = new Queue();

  /**
   * @param {string} folder
   * @param {import("./editor.js").Editor} editor
   * @param {() => void} onRename
   */
  constructor(folder, editor, onRename) {
    this.#folder = folder;
    this.#editor = editor;
    this.#onRename = onRename;
    this.#store = new BrowserStore(folder);
  }

  /** The text in the editor. */
  get text() {
    return this.#editor.text;
  }

  /** Whether the file on the disk has this text. */
  get isSaved() {
    return Boolean(this.#onDisk.stamp) && this.text === this.#onDisk.text;
  }

  /** Whether closing the tab now would lose nothing. */
  get isSafe() {
    return this.#ownDraft?.isSafe ?? true;
  }

  /** Return the names of the folder's models, with those that so far have only a draft. */
  async names() {
    const { names = [] } = await call("start");
    return [...new Set([...names, ...this.#store.names()])].sort();
  }

  /**
   * Open a model with its unsaved text, and leave the present one's draft for later.
   * @param {string} name
   * @param {string} [startText] For a file that does not exist yet.
   * @returns {Promise<boolean>} Whether it is open.
   */
  open(name, startText = "") {
    return this.#queue.add(async () => {
      if (name === this.name) {
        return true;
      }
      if (this.name && !(await this.#mayLeave())) {
        return false;
      }
      const answer = await call("open", { name });
      if (answer.problems) {
        this.#tellOfFailedOpening(name, answer.problems[0]);
        return false;
      }
      await this.#load(name, answer, startText);
      return true;
    });
  }

  /** Take note of a change in the editor. */
  edited() {
    if (this.name && !this.#isFillingEditor) {
      this.#update();
    }
  }

  /** Save the text, and ask first if that would lose something. */
  save() {
    return this.#queue.add(() => this.#saveUnder(this.name));
  }

  /** Ask for a name, and save the text under it. Any draft that the name has already stays. */
  async saveAs() {
    const nameField = { name: "name", label: "File name", value: this.name, required: true, long: true };
    const given = await ask("Save as", "Save", [nameField]);
    if (given) {
      const name = /\.rel$/i.test(given.name) ? given.name : `${given.name}.rel`;
      await this.#queue.add(() => this.#saveUnder(name));
    }
  }

  /** Look at the file and its drafts again. */
  look() {
    return this.#queue.add(() => this.#look());
  }

  /** Look again only if the file's time has changed, which is cheap to ask, and retry a draft that failed. */
  async glance() {
    if (!this.name) {
      return;
    }
    const path = `${this.#folder}/${this.name}`;
    const times = await timesOf([path]);
    if (!times) {
      return;
    }
    if (this.#ownDraft.problem) {
      await this.#ownDraft.flush();
    }
    if (times[path] !== this.#timeOnDisk) {
      this.#timeOnDisk = times[path];
      await this.look();
    }
  }

  /**
   * Edit another draft of this model. The present text stays as a draft too.
   * @param {import("./drafts.js").Draft} draft
   */
  turnTo(draft) {
    return this.#queue.add(async () => {
      if (await this.#mayLeave()) {
        const closing = this.#ownDraft.close();
        this.#restore(draft, [draft]);
        await closing;
        await this.#look();
      }
    });
  }

  /**
   * Delete another draft of this model, as the user has asked.
   * @param {import("./drafts.js").Draft} draft
   */
  async deleteDraft(draft) {
    await this.#drafts.remove(draft);
    await this.look();
  }

  /** Hand over the text as the page goes away. */
  leave() {
    this.#ownDraft?.leave();
    if (this.isSaved) {
      // The file may have been deleted since the last glance, and then this is its only copy.
      const draft = { ...this.#onDisk, time: Date.now(), id: this.#ownDraft.id, closed: true };
      sendAtClosing("draft", { name: this.name, ...draft, ifMissing: true });
    }
  }

  /** Go on after `leave`, if the browser has brought the page back as it was. */
  resume() {
    this.#ownDraft?.resume();
  }

  /** Tell whether the text may leave the editor: it is kept somewhere, or the user agrees to lose it. */
  async #mayLeave() {
    await this.#look();
    await this.#ownDraft.flush();
    if (this.isSafe) {
      return true;
    }
    return Boolean(await ask(`The unsaved text of ${this.name} is kept nowhere, and would be lost`, "Lose it"));
  }

  /**
   * Put a model into the editor.
   * @param {string} name
   * @param {object} answer The server's to `open`.
   * @param {string} startText
   */
  async #load(name, answer, startText) {
    const earlierId = history.state?.name === name ? history.state.draftId : undefined;
    const drafts = new Drafts(this.#store, name);
    const allDrafts = await drafts.gather(answer.drafts, wasReloaded() ? earlierId : undefined);

    // From here on nothing waits until the editor is filled, so no keystroke can fall between the two models.
    const closing = this.#ownDraft?.close();
    hideAllBanners();
    this.name = name;
    this.#drafts = drafts;
    this.#onDisk = { text: answer.text, stamp: answer.stamp };
    this.#base = this.#onDisk;
    this.#fillEditor(() => this.#editor.load(answer.stamp ? answer.text : startText));
    const draft = draftToShow(allDrafts, this.#onDisk, earlierId);
    if (draft) {
      this.#restore(draft, allDrafts);
    } else {
      this.#beginOwnDraft([]);
    }
    this.#reviewOthers(allDrafts);
    await closing;
  }

  /**
   * Show a draft. A closed one is taken over with its closed twins, and any other is only borrowed.
   * @param {import("./drafts.js").Draft} draft
   * @param {import("./drafts.js").Draft[]} allDrafts
   */
  #restore(draft, allDrafts) {
    this.#fillEditor(() => this.#editor.replace(draft.text));
    this.#base = draft.stamp === this.#onDisk.stamp ? this.#onDisk : { text: null, stamp: draft.stamp };
    hideBanner(Topic.RESTORED);
    if (!draft.closed) {
      this.#beginOwnDraft([], draft.text);
      const text = "This is the unsaved text of another tab. Your edits here are kept apart from it.";
      showBanner(Topic.RESTORED, text, this.#revertButton("Show the saved file"));
      return;
    }
    this.#beginOwnDraft(allDrafts.filter((other) => other.closed && other.text === draft.text));
    if (this.#onDisk.stamp) {
      showBanner(Topic.RESTORED, "Your unsaved changes are back.", this.#revertButton("Drop them"));
    }
  }

  /**
   * Start a new draft, and note it in the tab's history, which outlives a reload even where storage is blocked.
   * @param {import("./drafts.js").Draft[]} predecessors
   * @param {?string} [borrowedText]
   */
  #beginOwnDraft(predecessors, borrowedText = null) {
    this.#ownDraft = new OwnDraft(this.#drafts, predecessors, () => this.#tellOfOwnDraft());
    this.#borrowedText = borrowedText;
    history.replaceState({ name: this.name, draftId: this.#ownDraft.id }, "", `#${encodeURIComponent(this.name)}`);
    hideBanner(Topic.OWN_DRAFT);
    this.#update();
  }

  /**
   * Change the editor's text without treating that as typing.
   * @param {() => void} change
   */
  #fillEditor(change) {
    this.#isFillingEditor = true;
    try {
      change();
    } finally {
      this.#isFillingEditor = false;
    }
  }

  /** Bring the draft, and what the page says of the file, in line with the text. */
  #update() {
    const { text } = this;
    if (text !== this.#borrowedText) {
      this.#borrowedText = null;
    }
    if (text === this.#onDisk.text || text === this.#borrowedText) {
      this.#ownDraft.clear();
    } else {
      this.#ownDraft.keep(text, this.#base.stamp);
    }
    byId("name").textContent = this.name;
    byId("saved").textContent = this.isSaved ? "Saved" : "Not saved yet";
    document.title = `${this.isSaved ? "" : "• "}${this.name} – regenpoint`;
    this.#tellOfDisk();
  }

  /**
   * Save the text under a name, which is then the open file's.
   * @param {string} name
   * @param {string[]} [agreed] The losses that the user has agreed to.
   */
  async #saveUnder(name, agreed = []) {
    const { text } = this;
    const isRenamed = name !== this.name;
    const stamp = isRenamed ? "" : this.#base.stamp;
    const answer = await call("save", { name, text, stamp, agreed, id: this.#ownDraft?.id });
    if (answer.question) {
      if (await ask(answer.problems[0].message, AGREEMENTS[answer.question])) {
        await this.#saveUnder(name, [...agreed, answer.question]);
      }
      return;
    }
    if (answer.problems) {
      showBanner(Topic.SAVING, `Not saved: ${sentenceOf(answer.problems[0])}.`, this.#downloadButton());
      return;
    }

    this.#onDisk = { text, stamp: answer.stamp };
    this.#base = this.#onDisk;
    hideBanner(Topic.SAVING);
    hideBanner(Topic.RESTORED);
    if (isRenamed) {
      this.#rename(name);
    }
    this.#update();
    await this.#look();
  }

  /**
   * Go on under the name that the text has just been saved as. Its draft under the old name is no longer needed.
   * @param {string} name
   */
  #rename(name) {
    this.#ownDraft.clear();
    this.#ownDraft.close();
    this.name = name;
    this.#drafts = new Drafts(this.#store, name);
    this.#beginOwnDraft([]);
    this.#onRename();
  }

  /**
   * Read the file and its drafts again, and act on what has changed.
   * @returns {Promise<import("./drafts.js").Draft[]>} The drafts whose text is neither in the editor nor saved.
   */
  async #look() {
    if (!this.name) {
      return [];
    }
    const answer = await call("open", { name: this.name });
    if (!answer.problems) {
      this.#follow({ text: answer.text, stamp: answer.stamp });
    } else if (answer.problems[0] !== STOPPED) {
      // A file that can no longer be read holds the text no better than one that has gone.
      this.#follow(NO_FILE);
    }
    return this.#reviewOthers(await this.#drafts.gather(answer.drafts ?? []));
  }

  /**
   * Take note of the file as it is now. A new version replaces the text, unless that would lose typing.
   * @param {Version} version
   */
  #follow(version) {
    const isNew = version.stamp !== this.#onDisk.stamp;
    const isUntouched = this.text === this.#base.text || this.text === this.#borrowedText;
    this.#onDisk = version;
    if (version.stamp && (version.stamp === this.#base.stamp || version.text === this.text)) {
      this.#base = version;
    } else if (version.stamp && isNew && isUntouched) {
      this.#takeSavedText();
    }
    this.#update();
  }

  /** Replace the text by the file's. That can be undone. */
  #takeSavedText() {
    this.#base = this.#onDisk;
    this.#fillEditor(() => this.#editor.replace(this.#onDisk.text));
    hideBanner(Topic.RESTORED);
    this.#update();
  }

  /**
   * Remove the closed drafts that have been saved since, and offer those that hold other text.
   * @param {import("./drafts.js").Draft[]} allDrafts
   * @returns {import("./drafts.js").Draft[]} Those that are offered.
   */
  #reviewOthers(allDrafts) {
    const offered = [];
    for (const draft of allDrafts.filter((other) => !this.#ownDraft.covers(other))) {
      if (draft.text !== this.#onDisk.text && draft.text !== this.text) {
        offered.push(draft);
      } else if (draft.closed && draft.text === this.#onDisk.text) {
        this.#drafts.remove(draft);
      }
    }
    if (offered.length > 0) {
      const compare = button("Compare…", async () => showVersions(this, await this.look()));
      showBanner(Topic.OTHER_DRAFTS, `There is other unsaved text for ${this.name}.`, compare);
    } else {
      hideBanner(Topic.OTHER_DRAFTS);
    }
    return offered;
  }

  /** Say so if the file is no longer the version from which the text began. */
  #tellOfDisk() {
    if (this.#onDisk.stamp === this.#base.stamp) {
      hideBanner(Topic.DISK);
    } else if (this.#onDisk.stamp) {
      const text = `${this.name} was changed by another tab or program. Saving will ask before it overwrites that.`;
      showBanner(Topic.DISK, text, this.#revertButton("Take that version"));
    } else {
      const text = `${this.name} is no longer on the disk, or cannot be read. This may be the last copy of its text.`;
      const saveAgain = button("Save it again", () => this.save());
      showBanner(Topic.DISK, text, saveAgain, this.#revertButton("Drop the text"));
    }
  }

  /** Say so if the draft could not be written to the disk, and whether the browser has it. */
  #tellOfOwnDraft() {
    const { problem, isEmpty, isSafe } = this.#ownDraft;
    if (!problem || isEmpty) {
      hideBanner(Topic.OWN_DRAFT);
      return;
    }
    const place = isSafe ? "Only this browser keeps your text" : "Your text is kept nowhere, so download it";
    showBanner(Topic.OWN_DRAFT, `${place}: ${sentenceOf(problem)}.`, this.#downloadButton());
  }

  /**
   * Say why a model cannot be opened, and offer any text of it that the browser holds.
   * @param {string} name
   * @param {import("./server.js").Problem} problem
   */
  #tellOfFailedOpening(name, problem) {
    const rescues = this.#store.read(name).map((draft) => {
      const label = `Download its unsaved text of ${new Date(draft.time).toLocaleString()}`;
      return button(label, () => download(name, draft.text));
    });
    hideBanner(Topic.OPENING);
    showBanner(Topic.OPENING, `${name} cannot be opened: ${sentenceOf(problem)}.`, ...rescues);
  }

  /**
   * Make a button that replaces the text by the file's.
   * @param {string} label
   */
  #revertButton(label) {
    return button(label, async () => {
      await this.look();
      this.#takeSavedText();
    });
  }

  /** Make a button that downloads the text. */
  #downloadButton() {
    return button("Download the text", () => download(this.name, this.text));
  }
}

/** Tell whether this page came from a reload. A duplicated tab has the same history, but its original lives on. */
function wasReloaded() {
  return performance.getEntriesByType("navigation")[0]?.type === "reload";
}
