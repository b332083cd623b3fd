// The grid that `place` lines refer to, as far as it can be read from a drawn diagram.

// These are in the drawing's units. Where Graphviz chose the layout, states nearer than this share a column or a row.
const ALIGNED = { x: 30, y: 15 };
// The size of a cell beyond the outermost states, where there are no neighbours to measure it by.
const USUAL_STEP = { x: 125, y: 105 };

/** @typedef {{x: number, y: number}} Point */

/** Where each state is, both in the drawing and on the grid. */
export class Grid {
  /** @param {SVGGElement[]} nodes The states' shapes, in their order. */
  constructor(nodes) {
    /** @type {Point[]} */
    this.centres = nodes.map(centreOf);
    const columns = lineStarts(this.centres, "x");
    const rows = lineStarts(this.centres, "y");
    /** @type {Point[]} */
    this.cells = nodes.map((node, state) => {
      const { x, y } = this.centres[state];
      const column = columns.findLastIndex((start) => start <= x);
      const row = rows.findLastIndex((start) => start <= y);
      return placedCell(node) ?? { x: column, y: row };
    });
  }

  /**
   * Return the cell that is nearest to a point of the drawing.
   * @param {Point} point
   * @returns {Point}
   */
  cellAt(point) {
    return { x: Math.round(this.#onGrid(point, "x")), y: Math.round(this.#onGrid(point, "y")) };
  }

  /**
   * Return every state's cell after one has moved, or null if it is there already. One in its way changes places.
   * @param {number} moved
   * @param {Point} target
   * @returns {?Point[]}
   */
  afterMove(moved, target) {
    const origin = this.cells[moved];
    if (origin.x === target.x && origin.y === target.y) {
      return null;
    }
    const isAtTarget = ({ x, y }) => Math.abs(x - target.x) < 0.5 && Math.abs(y - target.y) < 0.5;
    const displaced = this.cells.findIndex((cell, state) => state !== moved && isAtTarget(cell));
    const cells = [...this.cells];
    cells[moved] = target;
    if (displaced >= 0) {
      cells[displaced] = origin;
    }
    return cells;
  }

  /**
   * Return one coordinate of a point on the grid, by interpolating between the states on either side of it.
   * @param {Point} point
   * @param {"x" | "y"} axis
   */
  #onGrid(point, axis) {
    const position = point[axis];
    const marks = this.centres.map((centre, state) => ({ position: centre[axis], cell: this.cells[state][axis] }));
    marks.sort((a, b) => a.position - b.position);
    const before = marks.findLast((mark) => mark.position <= position);
    const after = marks.find((mark) => mark.position > position);
    if (before && after) {
      const share = (position - before.position) / (after.position - before.position);
      return before.cell + share * (after.cell - before.cell);
    }
    const outermost = before ?? after;
    return outermost.cell + (position - outermost.position) / USUAL_STEP[axis];
  }
}

/**
 * Return the centre of a state's shape.
 * @param {SVGGElement} node
 */
function centreOf(node) {
  const { x, y, width, height } = node.querySelector("ellipse, polygon").getBBox();
  return { x: x + width / 2, y: y + height / 2 };
}

/**
 * Return the cell that a `place` line gave a state, which the drawing has as a class `at:X:Y`, or else null.
 * @param {SVGGElement} node
 */
function placedCell(node) {
  const match = node.getAttribute("class").match(/at:(\S+):(\S+)/);
  return match && { x: Number(match[1]), y: Number(match[2]) };
}

/**
 * Return where each column or row of states starts, in rising order.
 * @param {Point[]} centres
 * @param {"x" | "y"} axis
 */
function lineStarts(centres, axis) {
  const positions = centres.map((centre) => centre[axis]).sort((a, b) => a - b);
  const starts = [];
  for (const position of positions) {
    if (starts.length === 0 || position - starts.at(-1) > ALIGNED[axis]) {
      starts.push(position);
    }
  }
  return starts;
}
