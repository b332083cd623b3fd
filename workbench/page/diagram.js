// The diagram, in which a state or an arrow leads to its line, and a state can be dragged or moved by the arrow keys.

import { byId } from "./elements.js";
import { Grid } from "./grid.js";
import { hideBanner, showBanner, Topic } from "./notices.js";

const STEP_OF_KEY = {
  ArrowLeft: { x: -1, y: 0 },
  ArrowRight: { x: 1, y: 0 },
  ArrowUp: { x: 0, y: -1 },
  ArrowDown: { x: 0, y: 1 },
};
// A pointer that moves fewer pixels than this has clicked, and not dragged.
const LEAST_DRAG_PIXELS = 5;
// An arrow is too thin to hit, so it gets an invisible stroke this wide, in the drawing's units.
const ARROW_TARGET_WIDTH = 14;

/** @typedef {{name: string, line?: number, elsewhere?: string}} Item A state or an arrow in the outline. */

/**
 * Show a diagram in place of the one before. The part that had the focus keeps it.
 * @param {?string} svg Null if the model is too large to draw.
 * @param {{states: Item[], arrows: Item[]}} outline
 * @param {import("./editor.js").Editor} editor
 * @param {() => boolean} isCurrent Tells whether the text is still the one that was drawn.
 */
export function showDiagram(svg, outline, editor, isCurrent) {
  const frame = byId("diagram");
  if (!svg) {
    frame.replaceChildren("The model is too large to draw.");
    return;
  }
  const focusedId = frame.contains(document.activeElement) ? document.activeElement.id : "";
  const picture = new DOMParser().parseFromString(svg, "image/svg+xml").documentElement;
  // Graphviz's tooltips hold only the ids of the parts.
  picture.querySelectorAll("title").forEach((title) => title.remove());
  frame.replaceChildren(picture);
  new Diagram(picture, outline, editor, isCurrent).connect();
  if (focusedId) {
    picture.getElementById(focusedId)?.focus();
  }
}

/** One drawn picture, and what its parts do. */
class Diagram {
  #picture;
  #outline;
  #editor;
  #isCurrent;
  #nodes;

  /** `picture` is the SVG element; the rest is as for `showDiagram`. */
  constructor(picture, outline, editor, isCurrent) {
    this.#picture = picture;
    this.#outline = outline;
    this.#editor = editor;
    this.#isCurrent = isCurrent;
    this.#nodes = outline.states.map((_, state) => picture.getElementById(`s${state}`));
  }

  /** Make every arrow and state answer to the pointer and the keyboard. */
  connect() {
    for (const [index, arrow] of this.#outline.arrows.entries()) {
      const part = this.#picture.getElementById(`t${index}`);
      widen(part);
      this.#makeButton(part, arrow, "Enter finds its line");
      part.onclick = () => this.#showLine(arrow);
    }
    for (const [state, node] of this.#nodes.entries()) {
      this.#makeButton(node, this.#outline.states[state], "Enter finds its line, and the arrow keys move it");
      node.addEventListener("keydown", (event) => this.#moveByKey(state, event));
      node.onpointerdown = (event) => this.#drag(state, event);
    }
  }

  /**
   * Let Tab reach a part, and Enter find its line.
   * @param {SVGGElement} part
   * @param {Item} item
   * @param {string} help For a screen reader.
   */
  #makeButton(part, item, help) {
    part.setAttribute("tabindex", 0);
    part.setAttribute("role", "button");
    part.setAttribute("aria-label", `${item.name}. ${help}`);
    part.addEventListener("keydown", (event) => {
      if (event.key === "Enter") {
        event.preventDefault();
        this.#showLine(item);
      }
    });
  }

  /**
   * Select the line that declares a state or an arrow, or say which other file does.
   * @param {Item} item
   */
  #showLine({ name, line, elsewhere }) {
    if (!line) {
      showBanner(Topic.INHERITED, `\`${name}\` is inherited, from ${elsewhere}.`);
      return;
    }
    hideBanner(Topic.INHERITED);
    if (this.#isCurrent()) {
      this.#editor.showLine(line);
    }
  }

  /**
   * Move a state by one cell, if the key is an arrow.
   * @param {number} state
   * @param {KeyboardEvent} event
   */
  #moveByKey(state, event) {
    const step = STEP_OF_KEY[event.key];
    if (step) {
      event.preventDefault();
      const grid = new Grid(this.#nodes);
      const { x, y } = grid.cells[state];
      this.#move(grid, state, { x: x + step.x, y: y + step.y });
    }
  }

  /**
   * Let a state follow the pointer until it is released.
   * @param {number} state
   * @param {PointerEvent} press
   */
  #drag(state, press) {
    const node = this.#nodes[state];
    const pixelsPerUnit = node.parentNode.getScreenCTM().a;
    const shiftAt = (event) => ({
      x: (event.clientX - press.clientX) / pixelsPerUnit,
      y: (event.clientY - press.clientY) / pixelsPerUnit,
    });
    const follow = (event) => {
      const { x, y } = shiftAt(event);
      node.setAttribute("transform", `translate(${x},${y})`);
    };
    const release = (event) => {
      node.onpointermove = null;
      node.onpointerup = null;
      node.onpointercancel = null;
      const shift = event.type === "pointerup" ? shiftAt(event) : { x: 0, y: 0 };
      const isClick = Math.hypot(shift.x, shift.y) * pixelsPerUnit < LEAST_DRAG_PIXELS;
      if (isClick) {
        node.removeAttribute("transform");
        // Only after the click has given the state the focus can the editor take it.
        setTimeout(() => this.#showLine(this.#outline.states[state]));
      } else {
        this.#drop(state, shift);
      }
    };
    node.setPointerCapture(press.pointerId);
    node.onpointermove = follow;
    node.onpointerup = release;
    node.onpointercancel = release;
  }

  /**
   * Move a dragged state to the nearest cell. It stays where it was dropped until the new diagram comes.
   * @param {number} state
   * @param {import("./grid.js").Point} shift
   */
  #drop(state, shift) {
    const grid = new Grid(this.#nodes);
    const centre = grid.centres[state];
    const target = grid.cellAt({ x: centre.x + shift.x, y: centre.y + shift.y });
    const hasMoved = this.#move(grid, state, target);
    if (!hasMoved) {
      this.#nodes[state].removeAttribute("transform");
    }
  }

  /**
   * Write the `place` lines that move a state, and tell whether it moved. The others are pinned, so that they stay.
   * @param {Grid} grid
   * @param {number} state
   * @param {import("./grid.js").Point} target
   */
  #move(grid, state, target) {
    const cells = grid.afterMove(state, target);
    if (!cells || !this.#isCurrent()) {
      return false;
    }
    this.#outline.states.forEach(({ name }, index) => this.#editor.place(name, cells[index]));
    return true;
  }
}

/**
 * Make an arrow easier to hit, with an invisible wide copy of its line.
 * @param {SVGGElement} arrow
 */
function widen(arrow) {
  const copy = arrow.querySelector("path").cloneNode();
  copy.setAttribute("stroke", "transparent");
  copy.setAttribute("stroke-width", ARROW_TARGET_WIDTH);
  copy.setAttribute("stroke-dasharray", "none");
  arrow.append(copy);
}
