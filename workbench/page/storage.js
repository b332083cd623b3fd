// The drafts in the browser's own storage. That may be full or blocked, so nothing here throws.

/** The id that stands for a draft stored by the page of version 0.1.0, which gave it none. */
export const OLD_PAGES_ID = "0.1.0";
// A key is the folder, the model's name, this separator, and the draft's id. No name can contain it.
const SEPARATOR = "\n";

/** The drafts that this browser holds for the models of one folder. */
export class BrowserStore {
  #prefix;

  /** @param {string} folder */
  constructor(folder) {
    this.#prefix = `regenpoint ${folder}/`;
  }

  /** Return the names of the models that have a draft here, without those in subfolders. */
  names() {
    const names = this.#entries().map(({ name }) => name);
    return names.filter((name) => !name.includes("/"));
  }

  /**
   * Return all the drafts of a model.
   * @param {string} name
   * @returns {import("./drafts.js").Draft[]}
   */
  read(name) {
    const entries = this.#entries().filter((entry) => entry.name === name);
    return entries.map(({ id }) => this.#readOne(name, id)).filter(Boolean);
  }

  /**
   * Store a draft in place of the earlier one with its id, and tell whether that worked.
   * @param {string} name
   * @param {import("./drafts.js").Draft} draft
   */
  write(name, draft) {
    try {
      localStorage.setItem(this.#key(name, draft.id), JSON.stringify(draft));
      return true;
    } catch {
      return false;
    }
  }

  /**
   * Remove a draft, unless it has been written again since.
   * @param {string} name
   * @param {{id: string, time: number}} draft
   */
  remove(name, { id, time }) {
    const stored = this.#readOne(name, id);
    if (stored && stored.time <= time) {
      localStorage.removeItem(this.#key(name, id));
    }
  }

  /** Return the model's name and the id of every draft. */
  #entries() {
    let keys;
    try {
      keys = Object.keys(localStorage);
    } catch {
      return [];
    }
    return keys
      .filter((key) => key.startsWith(this.#prefix))
      .map((key) => {
        const [name, id = OLD_PAGES_ID] = key.slice(this.#prefix.length).split(SEPARATOR);
        return { name, id };
      });
  }

  /**
   * Return a draft, or null if there is none that can be read.
   * @param {string} name
   * @param {string} id
   */
  #readOne(name, id) {
    try {
      const { text, stamp, time, closed } = JSON.parse(localStorage.getItem(this.#key(name, id)));
      if (typeof text !== "string") {
        return null;
      }
      return { text, stamp: String(stamp ?? ""), time: Number(time) || 0, id, closed: Boolean(closed) };
    } catch {
      return null;
    }
  }

  /**
   * Return the key under which a draft is stored.
   * @param {string} name
   * @param {string} id
   */
  #key(name, id) {
    const modelsKey = this.#prefix + name;
    return id === OLD_PAGES_ID ? modelsKey : modelsKey + SEPARATOR + id;
  }
}

/**
 * Tell this browser's other tabs that a draft is in use. If the tab crashes, the browser ends that itself.
 * @param {string} id
 * @returns {() => void} The function that ends it.
 */
export function markInUse(id) {
  let end;
  const ended = new Promise((resolve) => {
    end = resolve;
  });
  navigator.locks?.request(id, () => ended).catch(() => {});
  return end;
}

/**
 * Return the ids of the drafts that are in use in this browser, or null if it will not say.
 * @returns {Promise<?Set<string>>}
 */
export async function idsInUse() {
  try {
    const { held, pending } = await navigator.locks.query();
    return new Set([...held, ...pending].map((lock) => lock.name));
  } catch {
    return null;
  }
}
