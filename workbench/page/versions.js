// The dialog that lists a model's other drafts, so that the user can turn to one, download it, or delete it.

import { button, byId, download, element, note } from "./elements.js";
import { ask } from "./notices.js";

// Enough to recognise a draft by, with room for several in the dialog.
const MOST_LINES_SHOWN = 6;

/**
 * Show the dialog.
 * @param {import("./files.js").OpenFile} file
 * @param {import("./drafts.js").Draft[]} drafts
 */
export function showVersions(file, drafts) {
  const dialog = byId("versions");
  byId("close-versions").onclick = () => dialog.close();
  byId("version-list").replaceChildren(...drafts.map((draft) => entryFor(file, draft)));
  dialog.showModal();
}

/**
 * Make the dialog's entry for one draft.
 * @param {import("./files.js").OpenFile} file
 * @param {import("./drafts.js").Draft} draft
 */
function entryFor(file, draft) {
  const dialog = byId("versions");
  const when = new Date(draft.time).toLocaleString();

  const turnTo = () => {
    dialog.close();
    file.turnTo(draft);
  };
  const remove = async () => {
    if (await ask(`Delete the unsaved text of ${when} for good?`, "Delete it")) {
      dialog.close();
      await file.deleteDraft(draft);
    }
  };
  const buttons = [
    button("Edit this one", turnTo),
    button("Download", () => download(file.name, draft.text)),
    button("Delete…", remove),
  ];
  const origin = note(draft.closed ? "from a tab that has left it" : "from a tab that may still be open");
  const heading = element("div", { class: "bar" }, element("strong", {}, when), origin, buttons);
  return element("section", {}, heading, element("pre", {}, differences(draft.text, file.text)));
}

/**
 * Describe a text by the lines that it has and the editor's lacks, marked +, and the reverse, marked −.
 * @param {string} text
 * @param {string} editorsText
 */
function differences(text, editorsText) {
  const added = linesOnlyIn(text, editorsText).map((line) => `+ ${line}`);
  const removed = linesOnlyIn(editorsText, text).map((line) => `− ${line}`);
  const lines = [...added, ...removed];
  if (lines.length === 0) {
    return "The same lines, arranged differently.";
  }
  if (lines.length > MOST_LINES_SHOWN) {
    return [...lines.slice(0, MOST_LINES_SHOWN), `and ${lines.length - MOST_LINES_SHOWN} more`].join("\n");
  }
  return lines.join("\n");
}

/**
 * Return the lines of a text, other than blank ones, that another text does not have.
 * @param {string} text
 * @param {string} other
 */
function linesOnlyIn(text, other) {
  const othersLines = new Set(other.split("\n"));
  return text.split("\n").filter((line) => line.trim() && !othersLines.has(line));
}
