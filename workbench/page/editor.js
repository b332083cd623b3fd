// The model's text in the Ace editor. Every change goes through its session, so that it can be undone.

import { byId, problemLine } from "./elements.js";

const { Range } = ace.require("ace/range");
const PLACE_LINE = /^\s*place\s+(\S+)\s+at\b/;

/**
 * The words of the language, as the server's `start` gives them.
 * @typedef {{keywords: string[], statuses: string[], functions: string[]}} Vocabulary
 */

/** The editor, and the list of faults under it. */
export class Editor {
  #ace;
  /** The ids of the underlinings. */
  #markers = [];

  /**
   * It is read-only until a model is loaded, since text without a name could not be kept.
   * @param {Vocabulary} vocabulary
   * @param {() => void} onChange
   */
  constructor(vocabulary, onChange) {
    this.#ace = ace.edit("editor", {
      mode: modeFor(vocabulary),
      readOnly: true,
      fontSize: 13,
      newLineMode: "unix",
      wrap: true,
      showPrintMargin: false,
      showFoldWidgets: false,
      behavioursEnabled: false,
      enableAutoIndent: false,
      enableKeyboardAccessibility: true,
      textInputAriaLabel: "The model's text",
      placeholder: "Write the model here, or begin with “Add a state”.",
    });
    this.#ace.on("change", () => {
      this.#unmark();
      this.#ace.session.clearAnnotations();
      byId("problems").classList.add("outdated");
      onChange();
    });
  }

  /** The whole text. */
  get text() {
    return this.#ace.getValue();
  }

  /**
   * Show another file's text, with nothing to undo.
   * @param {string} text
   */
  load(text) {
    this.#ace.session.setValue(text);
    this.#ace.setReadOnly(false);
  }

  /**
   * Replace the whole text, as an edit that can be undone.
   * @param {string} text
   */
  replace(text) {
    const cursorAtStart = -1;
    this.#ace.setValue(text, cursorAtStart);
  }

  /** Take back the last edit. */
  undo() {
    this.#ace.undo();
  }

  /** Make the last edit that was taken back again. */
  redo() {
    this.#ace.redo();
  }

  /** Take the keyboard's focus. */
  focus() {
    this.#ace.focus();
  }

  /**
   * Select a line, and take the focus.
   * @param {number} line Counted from 1.
   */
  showLine(line) {
    this.#ace.gotoLine(line, 0, false);
    this.#ace.selection.selectLineEnd();
    this.focus();
  }

  /**
   * List errors and warnings, and mark in the text those that have a place there.
   * @param {import("./server.js").Problem[]} problems
   */
  showProblems(problems) {
    const { session } = this.#ace;
    const annotations = [];
    this.#unmark();
    for (const problem of problems.filter(({ line }) => line)) {
      this.#markers.push(session.addMarker(this.#rangeOf(problem), `marks-${problem.severity}`, "text", true));
      annotations.push({ row: problem.line - 1, type: problem.severity, text: `${problem.message}\n${problem.hint}` });
    }
    session.setAnnotations(annotations);

    const goTo = (problem) => {
      this.showLine(problem.line);
      this.#ace.selection.setRange(this.#rangeOf(problem));
    };
    byId("problems").classList.remove("outdated");
    byId("problems").replaceChildren(...problems.map((problem) => problemLine(problem, goTo)));
  }

  /**
   * Add a line after the last whole statement of its kind, or else as a new paragraph at the end.
   * @param {string} line
   * @param {RegExp} kind Matches the lines of its kind.
   */
  add(line, kind) {
    const { doc } = this.#ace.session;
    const lines = doc.getAllLines();
    const insertAfter = (row, text) => doc.insert({ row, column: lines[row].length }, text);

    const lastOfKind = lines.findLastIndex((other) => kind.test(other) && closesItsBrackets(other));
    const lastRow = lines.length - 1;
    if (lastOfKind >= 0) {
      insertAfter(lastOfKind, `\n${line}`);
    } else if (lines[lastRow]) {
      insertAfter(lastRow, `\n\n${line}\n`);
    } else if (lastRow > 0) {
      insertAfter(lastRow, `\n${line}\n`);
    } else {
      insertAfter(lastRow, `${line}\n`);
    }
  }

  /**
   * Write or rewrite a state's `place` line. A remark on it stays.
   * @param {string} state
   * @param {{x: number, y: number}} cell
   */
  place(state, { x, y }) {
    const { doc } = this.#ace.session;
    const line = `place ${state} at ${x}, ${y}`;
    const row = doc.getAllLines().findIndex((other) => other.match(PLACE_LINE)?.[1].normalize("NFKC") === state);
    if (row < 0) {
      this.add(line, PLACE_LINE);
      return;
    }
    const withoutRemark = doc.getLine(row).replace(/\s*#.*/, "");
    doc.replace(new Range(row, 0, row, withoutRemark.length), line);
  }

  /**
   * Return the rows and columns of the characters that a problem is about.
   * @param {{start: number, end: number}} problem
   */
  #rangeOf({ start, end }) {
    const { doc } = this.#ace.session;
    return Range.fromPoints(doc.indexToPosition(start), doc.indexToPosition(end));
  }

  /** Remove the underlinings. */
  #unmark() {
    for (const marker of this.#markers) {
      this.#ace.session.removeMarker(marker);
    }
    this.#markers = [];
  }
}

/**
 * Tell whether a line closes as many brackets as it opens, apart from those in strings and remarks.
 * @param {string} line
 */
function closesItsBrackets(line) {
  const code = line.replace(/"[^"]*"|#.*/g, "");
  const opening = code.match(/[([]/g) ?? [];
  const closing = code.match(/[)\]]/g) ?? [];
  return opening.length === closing.length;
}

/**
 * Make the Ace mode that highlights the language.
 * @param {Vocabulary} vocabulary
 */
function modeFor({ keywords, statuses, functions }) {
  const { Mode } = ace.require("ace/mode/text");
  const { TextHighlightRules } = ace.require("ace/mode/text_highlight_rules");
  const anyOf = (words) => `\\b(?:${words.join("|")})\\b`;

  const rules = new TextHighlightRules();
  rules.$rules = {
    start: [
      { token: "comment", regex: "#.*$" },
      { token: "string", regex: '"(?:\\\\.|[^"\\\\])*"' },
      { token: "support.function", regex: `${anyOf(functions)}(?=\\()` },
      { token: "constant.language", regex: anyOf(statuses) },
      { token: "keyword", regex: `${anyOf(keywords)}|->|~` },
      { token: "identifier", regex: "[A-Za-z_\\u00c0-\\uffff][\\w\\u00c0-\\uffff]*" },
      { token: "constant.numeric", regex: "\\d+(?:\\.\\d+)?(?:[eE][+-]?\\d+)?" },
    ],
  };
  const mode = new Mode();
  mode.lineCommentStart = "#";
  mode.$highlightRules = rules;
  return mode;
}
