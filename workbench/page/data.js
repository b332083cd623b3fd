// The data file of an estimate, which the user may correct after choosing it.
//
// A browser does not say where a chosen file lies, and Chromium will not read it again once it has changed. So a file
// with the name and the time of one in the workbench's folder is taken to be that one, which the server can read. Any
// other must be chosen again after a change.

import { timesOf } from "./server.js";

const NANOSECONDS_IN_A_MILLISECOND = 1e6;
// The browser rounds a file's time to milliseconds, up or down.
const SAME_TIME_MILLISECONDS = 2;

/** A file that was chosen or dropped. */
export class DataFile {
  #path;
  /** Resolves to when its twin in the folder had been written as it was chosen, or to null if there is no twin. */
  #twinsFirstTime;
  /** The twin's time when the content was last given out. */
  #twinsTimeUsed = null;

  /**
   * @param {File} file
   * @param {string} folder
   */
  constructor(file, folder) {
    this.file = file;
    this.#path = `${folder}/${file.name}`;
    this.#twinsFirstTime = this.#findTwin();
  }

  /** The file's name, without a folder. */
  get name() {
    return this.file.name;
  }

  /**
   * Return the fields of a request that give the file's present content, or null if that cannot be had.
   * @returns {Promise<?Object<string, string>>}
   */
  async fields() {
    const firstTime = await this.#twinsFirstTime;
    if (firstTime) {
      this.#twinsTimeUsed = await this.#timeInFolder();
      if (this.#twinsTimeUsed !== firstTime) {
        return { file: this.name, inFolder: "yes" };
      }
    }
    const data = await base64Of(this.file);
    return data === null ? null : { file: this.name, data };
  }

  /** Tell whether the file has changed or gone since its content was last given out. */
  async hasChanged() {
    if (await this.#twinsFirstTime) {
      const timeUsed = this.#twinsTimeUsed;
      const time = await this.#timeInFolder();
      return timeUsed !== null && time !== null && time !== timeUsed;
    }
    const firstByte = this.file.slice(0, 1);
    return (await base64Of(firstByte)) === null;
  }

  /** Return the time of the folder's file of this name if it is the chosen file's time, and otherwise null. */
  async #findTwin() {
    // Read before any waiting: the browser looks the time up when it is first asked for.
    const { lastModified } = this.file;
    const time = await this.#timeInFolder();
    const gap = Math.abs(Number(time) / NANOSECONDS_IN_A_MILLISECOND - lastModified);
    return time && gap < SAME_TIME_MILLISECONDS ? time : null;
  }

  /** Return when the folder's file of this name was written: "" if there is none, and null if the server is silent. */
  async #timeInFolder() {
    const times = await timesOf([this.#path]);
    return times && times[this.#path];
  }
}

/**
 * Return the content of a file in base 64, or null if the browser cannot read it.
 * @param {Blob} file
 * @returns {Promise<?string>}
 */
function base64Of(file) {
  return new Promise((resolve) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.replace(/^data:[^,]*,?/, ""));
    reader.onerror = () => resolve(null);
    reader.readAsDataURL(file);
  });
}
