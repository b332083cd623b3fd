"""Setting labels as runs of plain text and rules, each with its position, so that no platform need know of scripts.

Lengths are in points, with y downwards. The proportions are shares of the type size, and near to those of TeX.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from regenpoint.render.diagram.graphs import POINTS_PER_INCH, quoted, using_graphviz
from regenpoint.render.labels import Barred, Label, Letter, Scripted, Text

FONT = "Times New Roman,Liberation Serif,DejaVu Serif,serif"
NAME_SIZE = 14
FORMULA_SIZE = 13
SMALL_SIZE = 12
"""Of descriptions, remarks and the legend."""
SMALLEST_PRINTED = 8
"""The smallest type that journals usually accept in a figure."""

_ASCENT = 0.74
_DESCENT = 0.24
_LINE_GAP = 0.1
_SCRIPT_SIZE = 0.72
_SUBSCRIPT_DROP = 0.2
_STACKED_DROP = 0.28  # Of a subscript below a superscript.
_SUPERSCRIPT_RISE = 0.38
_BAR_HEIGHT = 0.8
_LOW_BAR_HEIGHT = 0.58
_LOW_LETTERS = set("acegmnopqrsuvwxyzαγεηικμνπρστυφχω")
_SLANT = 0.07  # What the top of an italic letter stands to the right.
_ITALIC_BEARING = 0.03  # On either side of an italic letter, which mathematics sets more widely than words.
_MEASURING_SIZE = 500  # So large that the rounding of widths to pixels does not matter.
_MOST_WIDTHS = 10_000  # The workbench would otherwise remember every text that was ever typed.

_widths: dict["Glyphs", float] = {}
"""The widths that Graphviz has measured so far, at the size 1."""


class Glyphs(NamedTuple):
    """Some text in one style."""

    text: str
    is_italic: bool

    @property
    def font(self) -> str:
        """The name of its font for Graphviz."""
        return f"{FONT} Italic" if self.is_italic else FONT


class Run(NamedTuple):
    """Glyphs of one size, with the left end of their baseline."""

    glyphs: Glyphs
    size: float
    x: float
    y: float
    width: float


class Bar(NamedTuple):
    """An overbar."""

    left: float
    right: float
    y: float


class Line(NamedTuple):
    """A label at a type size."""

    label: Label
    size: int


@dataclass
class SetLine:
    """A line that has been set. Its runs and bars are measured from the left end of its baseline."""

    line: Line
    runs: list[Run] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)
    width: float = 0.0
    baseline: float = 0.0
    """Below the centre of its block."""

    @property
    def ascent(self) -> float:
        """How far it reaches above its baseline."""
        tops = [run.y - _ASCENT * run.size for run in self.runs] + [bar.y for bar in self.bars]
        return -min(tops, default=0)

    @property
    def descent(self) -> float:
        """How far it reaches below its baseline."""
        return max([_DESCENT * self.line.size, *(run.y + _DESCENT * run.size for run in self.runs)])


class Block(NamedTuple):
    """Lines that are centred one below the other."""

    lines: list[SetLine]
    half: tuple[float, float]
    """Half its width and height."""


def set_blocks(texts: Sequence[Sequence[Line]]) -> list[Block]:
    """Return a block for each list of lines. Many are set in one call, as it takes Graphviz to measure new text."""
    wanted = {glyphs for lines in texts for line in lines for glyphs in _glyphs_in(line.label)}
    widths = _measured(wanted)
    return [_block([_Compositor(line, widths).result for line in lines]) for lines in texts]


def _block(lines: list[SetLine]) -> Block:
    """Return the block of these lines, and give each its baseline."""
    height = 0.0
    for line in lines:
        if height:
            height += _LINE_GAP * line.line.size
        line.baseline = height + line.ascent
        height = line.baseline + line.descent
    for line in lines:
        line.baseline -= height / 2
    width = max((line.width for line in lines), default=0)
    return Block(lines, (width / 2, height / 2))


def _glyphs_of(piece: Text | Letter) -> Glyphs:
    """Return a piece in its style. Letters are italic, but for the Greek capitals."""
    return Glyphs(piece.text, isinstance(piece, Letter) and (piece.text.isascii() or piece.text.islower()))


def _glyphs_in(label: Label) -> Iterator[Glyphs]:
    """Yield all the glyphs of a label."""
    for piece in label:
        match piece:
            case Text() | Letter():
                yield _glyphs_of(piece)
            case Barred(body):
                yield from _glyphs_in(body)
            case Scripted(base, subscript, superscript):
                yield from _glyphs_in(base + subscript + superscript)


def _measured(wanted: Iterable[Glyphs]) -> dict[Glyphs, float]:
    """Return the width of each at the size 1. Graphviz measures those that are new, as the labels of nodes."""
    with using_graphviz() as parse:
        if len(_widths) > _MOST_WIDTHS:
            _widths.clear()
        new = [glyphs for glyphs in wanted if glyphs not in _widths]
        if new:
            nodes = [
                f'{name} [label={quoted(glyphs.text)} fontname="{glyphs.font}"]' for name, glyphs in enumerate(new)
            ]
            graph = parse(f"graph {{ node [shape=plain fontsize={_MEASURING_SIZE}] {' '.join(nodes)} }}")
            graph.layout("dot")
            for name, glyphs in enumerate(new):
                _widths[glyphs] = POINTS_PER_INCH * float(graph.get_node(str(name)).attr["width"]) / _MEASURING_SIZE
        return {glyphs: _widths[glyphs] for glyphs in wanted}


class _Compositor:
    """Sets one line, from left to right."""

    def __init__(self, line: Line, widths: dict[Glyphs, float]) -> None:
        self._widths = widths
        self.result = SetLine(line)
        self.result.width = self._set(line.label, line.size, x=0, y=0)

    def _set(self, label: Label, size: float, x: float, y: float) -> float:
        """Set a label from this point of a baseline on, and return where it ends."""
        for piece in label:
            match piece:
                case Text() | Letter():
                    x = self._set_glyphs(_glyphs_of(piece), size, x, y)
                case Barred():
                    x = self._set_barred(piece, size, x, y)
                case Scripted():
                    x = self._set_scripted(piece, size, x, y)
        return x

    def _set_glyphs(self, glyphs: Glyphs, size: float, x: float, y: float) -> float:
        """Add one run, and return where it ends."""
        bearing = _ITALIC_BEARING * size if glyphs.is_italic else 0
        if glyphs == Glyphs("f", is_italic=True):
            bearing *= 5  # It overhangs far on both sides.
        width = size * self._widths[glyphs]
        self.result.runs.append(Run(glyphs, size, x + bearing, y, width))
        return x + width + 2 * bearing

    def _set_barred(self, piece: Barred, size: float, x: float, y: float) -> float:
        """Set something with a bar just above it, and return where it ends."""
        end = self._set(piece.body, size, x, y)
        glyphs = list(_glyphs_in(piece.body))
        is_low = all(set(text) <= _LOW_LETTERS for text, _ in glyphs)
        height = _LOW_BAR_HEIGHT if is_low else _BAR_HEIGHT
        slant = _SLANT * size if all(is_italic for _, is_italic in glyphs) else 0
        self.result.bars.append(Bar(x + 1.5 * slant, end + slant / 2, y - height * size))
        return end

    def _set_scripted(self, piece: Scripted, size: float, x: float, y: float) -> float:
        """Set something with its scripts one above the other, and return where the longer ends."""
        x = self._set(piece.base, size, x, y)
        drop = _STACKED_DROP if piece.superscript else _SUBSCRIPT_DROP
        below = self._set(piece.subscript, _SCRIPT_SIZE * size, x - _ITALIC_BEARING * size, y + drop * size)
        above = self._set(piece.superscript, _SCRIPT_SIZE * size, x, y - _SUPERSCRIPT_RISE * size)
        return max(below, above)
