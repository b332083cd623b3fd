// The page, which joins its parts together.
//
// Every edit marks all answers as out of date, and after a pause brings the faults, the diagram and the measures anew.
// A change in any file that an answer depends on does the same.

import { addState, addTransition } from "./adding.js";
import { showDiagram } from "./diagram.js";
import { Editor } from "./editor.js";
import { button, byId, setSuggestions } from "./elements.js";
import { OpenFile } from "./files.js";
import { Gallery } from "./gallery.js";
import { hideBanner, showBanner, Topic } from "./notices.js";
import { call, timesOf } from "./server.js";
import { Tabs } from "./tabs.js";
import { Trials } from "./trials.js";
import { takeAway } from "./views.js";

// A pause in typing this long renews the answers. A shorter one would start more jobs that the next key ends.
const PAUSE_MILLISECONDS = 100;
// How often the files are checked. A window beside another program's gets no event when that one saves.
const GLANCE_MILLISECONDS = 2000;
const DIAGRAM_FORMATS = ["svg", "png", "pdf", "tikz"];

const start = await call("start");
const editor = new Editor(start, textEdited);
const file = new OpenFile(start.folder, editor, outdateAnswers);
const trials = new Trials(editor, outdateAnswers);
const gallery = new Gallery(file, openModel);
const model = {
  folder: start.folder,
  request: () => ({ name: file.name, text: editor.text, ...trials.request() }),
  onOvertaken: (subjects) => trials.endOvertaken(subjects),
};
const tabs = new Tabs(model, hearOfText);

/** The names in the last text that had no error, as outline.py gives them. */
let outline = null;
/** For each file that the model extends, when the version that the answers used was written. */
let extendedTimes = {};
let renewalTimer = 0;

/** Keep the text, and renew what depends on it. */
function textEdited() {
  file.edited();
  outdateAnswers();
}

/** Mark every answer as out of date, and renew the diagram and the measures after a pause. */
function outdateAnswers() {
  tabs.outdate();
  byId("drawing").classList.add("outdated");
  clearTimeout(renewalTimer);
  renewalTimer = setTimeout(renew, PAUSE_MILLISECONDS);
}

/** Bring the faults, the diagram and the measures anew. An empty text has no faults. */
function renew() {
  if (editor.text.trim()) {
    tabs.measures.submit();
  } else {
    editor.showProblems([]);
  }
}

/**
 * Show what the server has found in the text.
 * @param {object} message One from `_live` in views.py.
 */
function hearOfText(message) {
  if (message.read) {
    extendedTimes = message.read;
    return;
  }
  editor.showProblems(message.problems);
  if (message.outline) {
    outline = message.outline;
    showDrawing(message.diagram, message.command);
    allowAdding(!outline.hasRules);
    tabs.offer(outline);
    trials.offer(outline);
  }
}

/**
 * Show the diagram and its tools.
 * @param {?string} svg Null if the model is too large to draw.
 * @param {string} command
 */
function showDrawing(svg, command) {
  const drawing = byId("drawing");
  drawing.classList.remove("outdated");
  showDiagram(svg, outline, editor, () => !drawing.classList.contains("outdated"));

  const zoom = button("Zoom", () => byId("diagram").classList.toggle("whole"));
  const take = (format) => tabs.measures.run({ view: "diagram", format });
  const tools = svg ? [zoom, ...takeAway(command, DIAGRAM_FORMATS, take)] : [];
  byId("diagram-tools").replaceChildren(...tools);
}

/**
 * Switch the buttons that add a state or a transition on or off.
 * @param {boolean} isAllowed
 */
function allowAdding(isAllowed) {
  for (const id of ["add-state", "add-transition"]) {
    byId(id).disabled = !isAllowed;
    byId(id).title = isAllowed ? "" : "This model's states come from its rules or parts";
  }
}

/**
 * Open a model, and clear away all that belonged to the one before. While none is open, show the gallery.
 * @param {string} name
 * @param {string} [startText] For a file that does not exist yet.
 */
async function openModel(name, startText) {
  const isOpen = await file.open(name, startText);
  if (!isOpen) {
    if (!file.name) {
      gallery.show();
    }
    return;
  }
  outline = null;
  extendedTimes = {};
  byId("diagram").replaceChildren();
  byId("diagram-tools").replaceChildren();
  allowAdding(true);
  tabs.reset();
  trials.endAll();
  editor.focus();
}

/** Return the name of the model in the page's address, or "" if there is none. */
function nameInAddress() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return "";
  }
}

/** Act on a change in the model's file, in one that it extends, or in the data. */
async function glanceAtFiles() {
  await Promise.all([file.glance(), glanceAtExtended(), tabs.estimate.glance()]);
}

/** Renew the answers if a file that the model extends has changed. */
async function glanceAtExtended() {
  const used = extendedTimes;
  const paths = Object.keys(used);
  if (paths.length === 0) {
    return;
  }
  const times = await timesOf(paths);
  if (times && used === extendedTimes && paths.some((path) => times[path] !== used[path])) {
    extendedTimes = times;
    outdateAnswers();
  }
}

/** Check the files now and then, for as long as the page is open. */
async function watchFiles() {
  await glanceAtFiles();
  setTimeout(watchFiles, GLANCE_MILLISECONDS);
}

/**
 * Save on Ctrl+S, and let Ctrl+Z reach the text from the diagram and the buttons too.
 * @param {KeyboardEvent} event
 */
function handleShortcut(event) {
  if (!event.ctrlKey && !event.metaKey) {
    return;
  }
  const key = event.key.toLowerCase();
  const isInDialog = Boolean(document.querySelector("dialog[open]"));
  if (key === "s") {
    event.preventDefault();
    if (!isInDialog) {
      file.save();
    }
  } else if (key === "z" && !isInDialog && !event.target.closest("#editor, input, textarea")) {
    event.preventDefault();
    if (event.shiftKey) {
      editor.redo();
    } else {
      editor.undo();
    }
  }
}

/**
 * Let a file be dropped anywhere on the page.
 * @param {DragEvent} event
 */
function allowDrop(event) {
  if (event.dataTransfer.types.includes("Files")) {
    event.preventDefault();
  }
}

/**
 * Estimate from a dropped data file. A model cannot be opened so, since the browser hides where it lies.
 * @param {DragEvent} event
 */
function handleDrop(event) {
  const { files } = event.dataTransfer;
  if (files.length === 0) {
    return;
  }
  event.preventDefault();
  if (/\.rel$/i.test(files[0].name)) {
    const dismiss = button("OK", () => hideBanner(Topic.OPENING));
    showBanner(
      Topic.OPENING,
      "To open a model, put it in the workbench's folder, and choose “Open or start”.",
      dismiss,
    );
  } else {
    tabs.select("estimate").drop(files);
  }
}

/** Give the buttons outside the views their work. */
function connectButtons() {
  byId("show-gallery").onclick = () => gallery.show();
  byId("save").onclick = () => file.save();
  byId("save-as").onclick = () => file.saveAs();
  byId("go-report").onclick = () => tabs.select("report").form.querySelector("button").focus();
  byId("add-state").onclick = () => addState(editor, outline);
  byId("add-transition").onclick = () => addTransition(editor, outline);
  byId("forget-changes").onclick = () => trials.endAll();
}

/** Listen to what happens to the window as a whole. */
function connectWindow() {
  addEventListener("keydown", handleShortcut);
  // Captured, since the editor would otherwise take these for dragged text.
  addEventListener("dragover", allowDrop, { capture: true });
  addEventListener("drop", handleDrop, { capture: true });
  addEventListener("focus", () => {
    file.look();
    glanceAtFiles();
  });
  addEventListener("hashchange", () => {
    const name = nameInAddress();
    if (name && name !== file.name) {
      openModel(name);
    }
  });
  addEventListener("beforeunload", (event) => {
    if (!file.isSafe) {
      event.preventDefault();
    }
  });
  addEventListener("pagehide", () => file.leave());
  addEventListener("pageshow", (event) => {
    if (event.persisted) {
      file.resume();
    }
  });
}

setSuggestions("law-names", start.laws);
connectButtons();
connectWindow();
watchFiles();
const firstName = nameInAddress() || start.name;
if (firstName) {
  await openModel(firstName);
} else {
  await gallery.show();
}
