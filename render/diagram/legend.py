"""The legend: a key for each shape and kind of arrow that the diagram uses, and its notes, in rows within a frame."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.content import Content
from regenpoint.render.diagram.layout.arrows import HEAD_LENGTH
from regenpoint.render.diagram.layout.sketch import PAGE, Arrow, Shape
from regenpoint.render.diagram.picture import Connection, Outline
from regenpoint.render.diagram.sizing import BRANCH_POINT_HALF, SHAPES
from regenpoint.render.diagram.typesetting import SMALL_SIZE, Block, Line, set_blocks
from regenpoint.render.labels import Label, Text

_SAMPLE_HALVES = {
    Shape.ELLIPSE: (7, 7),
    Shape.HEXAGON: (8, 7),
    Shape.DIAMOND: (8, 8),
    Shape.BOX: (6.5, 6.5),
    Shape.CIRCLE: BRANCH_POINT_HALF,
}
_SAMPLE_ARROW = 32
_AFTER_SAMPLE = 6
_BETWEEN_KEYS = 16
_WIDER_FONT = 1.08  # As in `sizing.py`, but these texts are longer and have no padding.
_ROW_HEIGHT = 19
_PADDING = np.array([9, 4])
_ABOVE_LEGEND = 16
_NARROWEST = 330  # A legend may be this wide below any diagram.


class Legend(NamedTuple):
    """The parts of a legend, and its upper left and lower right corner."""

    outlines: list[Outline]
    connections: list[Connection]
    frame: Array


class Key(NamedTuple):
    """A meaning, after a sample of a shape, a sample of an arrow, or nothing."""

    name: str
    meaning: Label
    shape: Shape | None = None
    is_regenerative: bool | None = None

    @property
    def indent(self) -> float:
        """Where the meaning starts."""
        if self.shape:
            return 2 * _SAMPLE_HALVES[self.shape][0] + _AFTER_SAMPLE
        return 0 if self.is_regenerative is None else _SAMPLE_ARROW + _AFTER_SAMPLE


class _Entry(NamedTuple):
    """A key whose meaning has been set."""

    key: Key
    text: Block

    @property
    def width(self) -> float:
        """That of the sample and the meaning."""
        return self.key.indent + 2 * _WIDER_FONT * self.text.half[0]


def legend_below(groups_of_keys: list[list[Key]], frame: Array) -> Legend:
    """Return the legend with some keys, centred below the diagram that has this frame."""
    groups = [_entries(keys) for keys in groups_of_keys if keys]
    room = np.clip(frame[1, 0] - frame[0, 0], _NARROWEST, PAGE[0]) - 2 * _PADDING[0]
    rows = _rows(groups, room)
    size = np.array([max(map(_width, rows)), _ROW_HEIGHT * len(rows)]) + 2 * _PADDING
    middle = frame[:, 0].mean()
    corner = np.array([middle - size[0] / 2, frame[1, 1] + _ABOVE_LEGEND])

    legend = Legend([], [], np.array([corner, corner + size]))
    for number, row in enumerate(rows):
        left = middle - _width(row) / 2
        for entry in row:
            _add(legend, entry, np.array([left, corner[1] + _PADDING[1] + _ROW_HEIGHT * (number + 0.5)]))
            left += entry.width + _BETWEEN_KEYS
    return legend


def keys_of(content: Content) -> list[list[Key]]:
    """Return a state diagram's keys of the shapes, those of the arrows, and the notes."""
    shapes = [Key(status.value, (Text(status.value),), SHAPES[status]) for status in content.statuses]
    if content.has_instant_states:
        shapes.append(Key("branch", (Text("instant choice"),), Shape.CIRCLE))
    arrows = []
    for is_regenerative in content.kinds_of_entry:
        if content.has_memory:
            meaning = "no time runs on" if is_regenerative else "a time runs on"
        else:
            meaning = "regenerative entry" if is_regenerative else "non-regenerative entry"
        arrows.append(Key(f"entry{int(is_regenerative)}", (Text(meaning),), is_regenerative=is_regenerative))
    numbers = itertools.count()
    notes = [[Key(f"note{next(numbers)}", note) for note in group] for group in content.notes]
    return [shapes, arrows, *notes]


def _entries(keys: list[Key]) -> list[_Entry]:
    """Set the meanings of some keys."""
    texts = set_blocks([[Line(key.meaning, SMALL_SIZE)] for key in keys])
    return [_Entry(key, text) for key, text in zip(keys, texts, strict=True)]


def _width(row: list[_Entry]) -> float:
    """Return the width of some entries side by side."""
    return sum(entry.width for entry in row) + _BETWEEN_KEYS * (len(row) - 1)


def _rows(groups: list[list[_Entry]], room: float) -> list[list[_Entry]]:
    """Return the entries in rows of at most this width. A group joins the row before only if it all fits."""
    rows: list[list[_Entry]] = []
    for group in groups:
        if rows and _width(rows[-1] + group) <= room:
            rows[-1] += group
            continue
        for count in range(1, len(group) + 1):
            per_row = math.ceil(len(group) / count)
            parts = [group[first : first + per_row] for first in range(0, len(group), per_row)]
            if max(map(_width, parts)) <= room:
                break
        rows += parts
    return rows


def _add(legend: Legend, entry: _Entry, start: Array) -> None:
    """Add an entry, given the middle of its left edge."""
    key = entry.key
    right = np.array([1, 0])
    if key.shape:
        half = np.array(_SAMPLE_HALVES[key.shape])
        is_shaded = key.shape is Shape.BOX
        legend.outlines.append(Outline(key.name, key.shape, start + half[0] * right, half, is_shaded=is_shaded))
    elif key.is_regenerative is not None:
        shaft = start + np.linspace(0, _SAMPLE_ARROW - HEAD_LENGTH, 4)[:, None] * right
        arrow = Arrow(shaft, tip=start + _SAMPLE_ARROW * right)
        tail = f"tail{int(key.is_regenerative)}"
        head = f"head{int(key.is_regenerative)}"
        legend.outlines.extend([Outline(tail, None, start, np.zeros(2)), Outline(head, None, arrow.tip, np.zeros(2))])
        legend.connections.append(Connection("", tail, head, arrow, key.is_regenerative))

    centre = start + (key.indent + entry.text.half[0]) * right
    meaning = Outline(f"{key.name}_meaning", None, centre, np.array(entry.text.half), entry.text, fixed_side=-1)
    legend.outlines.append(meaning)
