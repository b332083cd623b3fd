// Drafts: unsaved text, kept at once in the browser and soon after in a file beside the model.
//
// A tab writes only a draft of its own. It removes another only if that one is closed and its text is now in the tab's
// own draft or in the saved file, or if the user says so. So no tab can lose what was typed in another.

import { call, Queue, sendAtClosing } from "./server.js";
import { idsInUse, markInUse, OLD_PAGES_ID } from "./storage.js";

// A pause in typing this long sends the draft to the disk. A longer one would mean fewer writes, and more at risk.
const PAUSE_MILLISECONDS = 400;
// Version 0.1.0 wrote one draft in each place, and its page cannot reach this server.
const OLD_IDS = ["", OLD_PAGES_ID];

/**
 * The text of one tab at one moment. drafts.py keeps the same objects.
 * @typedef {object} Draft
 * @property {string} text
 * @property {string} stamp That of the saved version from which the text began.
 * @property {number} time When it was last edited, in milliseconds since 1970.
 * @property {string} id
 * @property {boolean} closed Whether its tab has let go of it, so that another may take it over.
 */

/** The drafts of one model, from every tab and in both places. */
export class Drafts {
  /**
   * @param {import("./storage.js").BrowserStore} store
   * @param {string} name
   */
  constructor(store, name) {
    this.store = store;
    this.name = name;
  }

  /**
   * Return the latest version of each draft, the newest first.
   * @param {Draft[]} onDisk Those that the server has found.
   * @param {string} [reloadedId] The id that this tab's draft had before the page was reloaded.
   * @returns {Promise<Draft[]>}
   */
  async gather(onDisk, reloadedId) {
    const inUse = await idsInUse();
    const inBrowser = this.store.read(this.name);

    // A tab that crashed could not close its draft. But if it was in this browser, its mark has gone.
    const crashed = inUse ? inBrowser.filter(({ id }) => !inUse.has(id)) : [];
    const endedIds = new Set([...OLD_IDS, ...crashed.map(({ id }) => id)]);
    if (!inUse?.has(reloadedId)) {
      endedIds.add(reloadedId);
    }

    const versions = [...inBrowser, ...onDisk].sort((a, b) => b.time - a.time || b.closed - a.closed);
    const latest = new Map();
    for (const version of versions) {
      if (!latest.has(version.id)) {
        latest.set(version.id, { ...version, closed: version.closed || endedIds.has(version.id) });
      }
    }
    return [...latest.values()];
  }

  /**
   * Remove a draft from both places, unless it has been written again since.
   * @param {{id: string, time: number}} draft
   * @returns {Promise<object>} The server's answer.
   */
  remove({ id, time }) {
    this.store.remove(this.name, { id, time });
    return call("discard", { name: this.name, id, time });
  }
}

/** This tab's own draft of one model. */
export class OwnDraft {
  id = crypto.randomUUID();
  /** Why the disk is behind, if the last attempt to write there failed. */
  problem = null;

  #drafts;
  #predecessors;
  #onWritten;
  /** @type {?Draft} */
  #current = null;
  #time = 0;
  #isInBrowser = false;
  #isDiskBehind = false;
  #timer = 0;
  #queue = new Queue();
  #endUse = markInUse(this.id);

  /**
   * @param {Drafts} drafts
   * @param {Draft[]} predecessors Closed drafts that this one takes over. They stay until it is stored.
   * @param {() => void} onWritten Is called after each attempt to write to the disk.
   */
  constructor(drafts, predecessors, onWritten) {
    this.#drafts = drafts;
    this.#predecessors = predecessors;
    this.#onWritten = onWritten;
  }

  /** Whether closing the tab now would lose nothing. */
  get isSafe() {
    return !this.#current || this.#isInBrowser || !this.#isDiskBehind;
  }

  /** Whether there is no text to keep. */
  get isEmpty() {
    return !this.#current;
  }

  /**
   * Tell whether a draft is this one, or one that it is taking over.
   * @param {Draft} draft
   */
  covers({ id, time }) {
    return id === this.id || this.#predecessors.some((earlier) => earlier.id === id && earlier.time >= time);
  }

  /**
   * Keep this text.
   * @param {string} text
   * @param {string} stamp That of the saved version from which it began.
   */
  keep(text, stamp) {
    if (this.#current?.text === text && this.#current.stamp === stamp) {
      return;
    }
    // Times decide which version is the latest, so they must rise even if the clock is set back.
    this.#time = Math.max(Date.now(), this.#time + 1);
    this.#store({ text, stamp, time: this.#time, id: this.id, closed: false });
    // A predecessor that stayed on the disk would later be offered as other text, so it is replaced at once.
    const canWait = this.#isInBrowser && this.#predecessors.length === 0;
    this.#flushAfter(canWait ? PAUSE_MILLISECONDS : 0);
  }

  /** Keep nothing, since the text is saved or has been dropped. */
  clear() {
    if (!this.#current) {
      return;
    }
    this.#removeFromBrowser([this.#current, ...this.#predecessors]);
    this.#current = null;
    this.#isDiskBehind = true;
    this.#flushAfter(0);
  }

  /** Bring the disk up to date now, if it is behind. */
  flush() {
    clearTimeout(this.#timer);
    return this.#queue.add(() => this.#writeToDisk());
  }

  /** Let go of the draft for good, so that the next tab to open the model takes it over. */
  async close() {
    this.#onWritten = () => {};
    if (this.#current) {
      this.#store({ ...this.#current, closed: true });
    }
    await this.flush();
    this.#endUse();
  }

  /** Let go of the draft as the page goes away, when there is no time to wait for the server. */
  leave() {
    const { name } = this.#drafts;
    if (this.#current) {
      this.#store({ ...this.#current, closed: true });
      sendAtClosing("draft", { name, ...this.#current });
    } else if (this.#isDiskBehind) {
      sendAtClosing("discard", { name, id: this.id, time: this.#time });
    }
  }

  /** Write the draft anew after `leave`, if the browser has brought the page back as it was. */
  resume() {
    const left = this.#current;
    if (left) {
      this.#current = null;
      this.keep(left.text, left.stamp);
    }
  }

  /**
   * Make a version the current one, and store it in the browser.
   * @param {Draft} draft
   */
  #store(draft) {
    this.#current = draft;
    this.#isDiskBehind = true;
    this.#isInBrowser = this.#drafts.store.write(this.#drafts.name, draft);
    if (this.#isInBrowser) {
      this.#removeFromBrowser(this.#predecessors);
    }
  }

  /**
   * Remove the browser's copies of these drafts.
   * @param {Draft[]} drafts
   */
  #removeFromBrowser(drafts) {
    for (const draft of drafts) {
      this.#drafts.store.remove(this.#drafts.name, draft);
    }
  }

  /**
   * Put off the next write to the disk.
   * @param {number} milliseconds
   */
  #flushAfter(milliseconds) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.flush(), milliseconds);
  }

  /** Write or remove the draft's file, and then remove its predecessors. */
  async #writeToDisk() {
    if (!this.#isDiskBehind) {
      return;
    }
    const draft = this.#current;
    const answer = await (draft ? this.#send(draft) : this.#drafts.remove({ id: this.id, time: this.#time }));
    this.problem = answer.problems?.[0] ?? null;
    if (!this.problem) {
      this.#isDiskBehind = this.#current !== draft;
      for (const predecessor of this.#predecessors.splice(0)) {
        await this.#drafts.remove(predecessor);
      }
    }
    this.#onWritten();
  }

  /**
   * Send a version to the server. It gets the file of a predecessor, so that the file's name stays the plain one.
   * @param {Draft} draft
   */
  #send(draft) {
    const predecessor = this.#predecessors.find(({ id }) => id !== OLD_PAGES_ID);
    const replaces = predecessor && { id: predecessor.id, time: predecessor.time };
    return call("draft", { name: this.#drafts.name, ...draft, replaces });
  }
}

/**
 * Return the draft that a tab shows when it opens a model, if any. The others are only offered.
 * @param {Draft[]} drafts The newest first.
 * @param {import("./files.js").Version} saved
 * @param {string} [earlierId] The id of this tab's own draft, if it had the model open before.
 */
export function draftToShow(drafts, saved, earlierId) {
  const unsaved = drafts.filter(({ text }) => text !== saved.text);
  const own = unsaved.find(({ id }) => id === earlierId);
  if (own) {
    return own;
  }
  return unsaved.find((draft) => {
    const fitsTheFile = !saved.stamp || draft.stamp === saved.stamp;
    // A draft of an older version must not hide what this tab has saved since.
    return fitsTheFile || (draft.closed && !earlierId);
  });
}
