"""The layout of a reliability block diagram: members in series side by side, and the others one below another."""

import math

from regenpoint.render.diagram.layout.sketch import PAGE, Pair, Shape
from regenpoint.render.diagram.logic.cutouts import Cutout, box_half, leaf_text, room_for, text_of
from regenpoint.render.diagram.logic.elements import Element, Folded, Gate, Leaf, leaves_of

_LEAD = 10  # The wire on either side of a block.
_BETWEEN_BRANCHES = 8
_BETWEEN_ROWS = 30
_TERMINAL_RADIUS = 3
_END = 2 * _TERMINAL_RADIUS + _LEAD
_COMFORTABLE_WIDTH = 560  # It prints at the usual scale. A series is folded at it, unless the page is then full.
_ALIKE = 1.6  # Boxes that are at most so many times as wide as the median one get the same size.


def block_diagram(top: Element) -> Cutout:
    """Return the whole diagram, between two terminals. A long series goes on in further rows."""
    layout = _Layout(top)
    in_series = top.members if isinstance(top, Gate) and _is_series(top) else (top,)
    blocks = [layout.of(member) for member in in_series]
    diagram = _in_rows(blocks, _COMFORTABLE_WIDTH)
    if diagram.height > PAGE[1]:
        diagram = _in_rows(blocks, PAGE[0])
    return diagram


def _is_series(gate: Gate) -> bool:
    """Tell whether every member is needed."""
    return gate.needed == gate.total and not gate.condition


class _Layout:
    """Lays out the elements of one diagram."""

    def __init__(self, top: Element) -> None:
        halves = sorted(box_half(leaf_text(leaf)) for leaf in leaves_of(top))
        median_width = halves[len(halves) // 2][0]
        self._least_half_width = max(width for width, _ in halves if width <= _ALIKE * median_width)

    def of(self, element: Element) -> Cutout:
        """Return an element, which is entered at its left edge and left at its right."""
        if not isinstance(element, Gate):
            return self._leaf(element)
        members = [self.of(member) for member in element.members]
        if _is_series(element):
            return _series(members)
        if element.condition:
            return _series([_parallel(members), _voter(element.condition, Shape.BOX)])
        if element.needed > 1:
            return _series([_parallel(members), _voter(f"{element.needed}/{element.total}", Shape.ELLIPSE)])
        return _parallel(members)

    def _leaf(self, leaf: Leaf | Folded) -> Cutout:
        """Return one box. It is shaded if it stands for several."""
        text = leaf_text(leaf)
        half_width, half_height = box_half(text)
        half = (max(half_width, self._least_half_width), half_height)
        block = _between_leads(half)
        block.draw(Shape.BOX, (block.width / 2, block.port), half, text, is_shaded=isinstance(leaf, Folded))
        return block


def _between_leads(half: Pair) -> Cutout:
    """Return the room for an outline of this half size, with a short wire on either side."""
    half_width, half_height = half
    block = Cutout(2 * (half_width + _LEAD), 2 * half_height, port=half_height)
    block.join((0, block.port), (_LEAD, block.port))
    block.join((block.width - _LEAD, block.port), (block.width, block.port))
    return block


def _voter(condition: str, shape: Shape) -> Cutout:
    """Return the node after some branches, which says how many of them are needed."""
    text = text_of(condition)
    half = box_half(text)
    if shape is Shape.ELLIPSE:
        radius = math.hypot(*room_for(text)) + 2
        half = (radius, radius)
    block = _between_leads(half)
    block.draw(shape, (block.width / 2, block.port), half, text)
    return block


def _series(blocks: list[Cutout]) -> Cutout:
    """Return blocks side by side on one wire."""
    port = max(block.port for block in blocks)
    below = max(block.height - block.port for block in blocks)
    series = Cutout(0, port + below, port)
    for block in blocks:
        series.paste(block, series.width, port - block.port)
        series.width += block.width
    return series


def _parallel(branches: list[Cutout]) -> Cutout:
    """Return blocks one below another, between two upright wires."""
    left = _LEAD
    right = left + max(branch.width for branch in branches)
    parallel = Cutout(right + _LEAD, -_BETWEEN_BRANCHES, port=0)
    ports = []
    for branch in branches:
        top = parallel.height + _BETWEEN_BRANCHES
        start = (left + right - branch.width) / 2
        y = top + branch.port
        parallel.paste(branch, start, top)
        parallel.join((left, y), (start, y))
        parallel.join((start + branch.width, y), (right, y))
        parallel.height = top + branch.height
        ports.append(y)

    parallel.port = ports[len(ports) // 2] if len(ports) % 2 else (ports[0] + ports[-1]) / 2
    for upright, edge in ((left, 0), (right, parallel.width)):
        parallel.join((upright, ports[0]), (upright, ports[-1]))
        parallel.join((edge, parallel.port), (upright, parallel.port))
    return parallel


def _in_rows(blocks: list[Cutout], room: float) -> Cutout:
    """Return blocks in series, in rows that each read from left to right. A wire leads back between two rows."""
    rows = [_series(row) for row in _even_rows(blocks, room - 2 * _END)]
    diagram = Cutout(max(row.width for row in rows) + 2 * _END, -_BETWEEN_ROWS, port=0)
    far_left = _TERMINAL_RADIUS
    far_right = diagram.width - _TERMINAL_RADIUS

    way: list[Pair] = [(2 * _TERMINAL_RADIUS, rows[0].port)]
    diagram.draw(Shape.ELLIPSE, (far_left, rows[0].port), (_TERMINAL_RADIUS, _TERMINAL_RADIUS))
    for number, row in enumerate(rows):
        top = diagram.height + _BETWEEN_ROWS
        y = top + row.port
        if number:
            between = top - _BETWEEN_ROWS / 2
            way += [(far_right, way[0][1]), (far_right, between), (far_left, between), (far_left, y)]
        diagram.join(*way, (_END, y))
        diagram.paste(row, _END, top)
        diagram.height = top + row.height
        way = [(_END + row.width, y)]

    x, y = way[0]
    diagram.join((x, y), (x + _LEAD, y))
    diagram.draw(Shape.ELLIPSE, (x + _LEAD + _TERMINAL_RADIUS, y), (_TERMINAL_RADIUS, _TERMINAL_RADIUS))
    return diagram


def _even_rows(blocks: list[Cutout], room: float) -> list[list[Cutout]]:
    """Return the blocks in as few rows of this width as they need, and those about equally long."""
    rows = _filled_rows(blocks, room)
    while len(rows) > 1:
        widest = max(sum(block.width for block in row) for row in rows)
        narrower = _filled_rows(blocks, widest - 1)
        if len(narrower) > len(rows) or narrower == rows:
            break
        rows = narrower
    return rows


def _filled_rows(blocks: list[Cutout], room: float) -> list[list[Cutout]]:
    """Return the blocks in rows, of which each takes as many as fit, and at least one."""
    rows = [[blocks[0]]]
    for block in blocks[1:]:
        if sum(other.width for other in rows[-1]) + block.width <= room:
            rows[-1].append(block)
        else:
            rows.append([block])
    return rows
