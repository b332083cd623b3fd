// Talking to the server. Addresses are relative, and so carry the token.

/**
 * An error or a warning, as outline.py makes it.
 * @typedef {object} Problem
 * @property {"error" | "warning"} severity
 * @property {string} message
 * @property {string} hint
 * @property {number} [line] With `start` and `end`, its place in the editor's text.
 * @property {string} [elsewhere] The file or option that it is in, if that is not the editor's text.
 */

/** The problem of every request that the server did not answer. */
export const STOPPED = {
  severity: "error",
  message: "the workbench's server does not answer",
  hint: "start it again with `rel open`",
};
const TOO_LARGE = {
  severity: "error",
  message: "that is too large for the workbench",
  hint: "use the `rel` command, which takes larger files",
};
// server.py has the same figure.
const MOST_REQUEST_BYTES = 16_000_000;

/**
 * Do one of the actions in actions.py. This never throws.
 * @param {string} action
 * @param {object} [request]
 * @returns {Promise<object>} The answer, which has `problems` if it failed.
 */
export async function call(action, request = {}) {
  const body = new Blob([JSON.stringify(request)]);
  if (body.size > MOST_REQUEST_BYTES) {
    return { problems: [TOO_LARGE] };
  }
  try {
    const response = await fetch(action, { method: "POST", body });
    return await response.json();
  } catch {
    return { problems: [STOPPED] };
  }
}

/**
 * Send an action from a page that is closing, and hear no answer. Browsers drop it if it is above 64 kB.
 * @param {string} action
 * @param {object} request
 */
export function sendAtClosing(action, request) {
  fetch(action, { method: "POST", body: JSON.stringify(request), keepalive: true }).catch(() => {});
}

/**
 * Ask when files in the workbench's folder were last written.
 * @param {string[]} paths
 * @returns {Promise<?Object<string, string>>} Nanoseconds by path, "" for a missing file; or null without an answer.
 */
export async function timesOf(paths) {
  const answer = await call("times", { paths });
  return answer.problems ? null : answer;
}

/** Runs one job at a time. Starting another ends the one before, and nothing more is heard of that. */
export class Lane {
  #controller = null;

  /** End the job that is running, if any. */
  cancel() {
    this.#controller?.abort();
  }

  /**
   * Run a job to its end. A failure is heard as a message with `problems`.
   * @param {object} request As jobs.py describes it.
   * @param {(message: object) => void} hear
   */
  async run(request, hear) {
    this.cancel();
    this.#controller = new AbortController();
    const { signal } = this.#controller;
    for await (const message of messagesOf(request, signal)) {
      if (!signal.aborted) {
        hear(message);
      }
    }
  }
}

/**
 * Start a job, and yield its messages as they arrive.
 * @param {object} request
 * @param {AbortSignal} signal
 */
async function* messagesOf(request, signal) {
  const body = new Blob([JSON.stringify(request)]);
  if (body.size > MOST_REQUEST_BYTES) {
    yield { problems: [TOO_LARGE] };
    return;
  }
  try {
    const response = await fetch("run", { method: "POST", body, signal });
    if (!response.ok) {
      throw new Error(response.statusText);
    }
    for await (const line of linesOf(response)) {
      yield JSON.parse(line);
    }
  } catch {
    yield { problems: [STOPPED] };
  }
}

/**
 * Yield each line of a response as soon as it is whole.
 * @param {Response} response
 */
async function* linesOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  let chunk = await reader.read();
  while (!chunk.done) {
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop();
    yield* lines;
    chunk = await reader.read();
  }
}

/** Runs tasks one after another, so that their requests reach the server in order. */
export class Queue {
  #last = Promise.resolve();

  /**
   * Run a task once all earlier ones have ended, even if they threw.
   * @template Result
   * @param {() => Promise<Result>} task
   * @returns {Promise<Result>}
   */
  add(task) {
    const result = this.#last.then(task);
    this.#last = result.catch(() => {});
    return result;
  }
}
