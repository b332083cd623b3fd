"""The sizes of a diagram's parts: an outline around the text of each state, and room for the label of each arrow."""

import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from regenpoint.dsl.syntax import Status
from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.content import Content, State, Transition
from regenpoint.render.diagram.layout.sketch import Edge, Node, Shape, Sketch
from regenpoint.render.diagram.typesetting import FORMULA_SIZE, NAME_SIZE, SMALL_SIZE, Block, Line, set_blocks
from regenpoint.render.labels import Label, Scripted, Text, name_label

SHAPES = {
    Status.UP: Shape.ELLIPSE,
    Status.DEGRADED: Shape.HEXAGON,
    Status.PAUSED: Shape.DIAMOND,
    Status.DOWN: Shape.BOX,
    None: Shape.CIRCLE,
}
BRANCH_POINT_HALF = (4.5, 4.5)

# The least half size of each shape. They differ, so that the shapes look equally large.
_LEAST_HALVES = {Shape.ELLIPSE: (19, 19), Shape.HEXAGON: (21, 18), Shape.DIAMOND: (23, 22), Shape.BOX: (17, 16)}
_PADDINGS = {Shape.ELLIPSE: (3, 0.5), Shape.HEXAGON: (4, 3), Shape.DIAMOND: (2, -1), Shape.BOX: (6, 4.5)}
_WIDER_FONT = 1.05  # TikZ sets the text in the manuscript's font, which is often wider than Times.
_ASPECTS = np.linspace(1, 2.2, 13)  # The widths of an outline that are tried, over its height.
_ALIKE = 1.5  # States whose texts are at most so many times as wide as the median one get the same size.
_OUTLINE_PER_ARROW = 12  # A state with less of its outline for each arrow grows, by at most the factor below.
_MOST_GROWTH = 1.6

_NUMBER_ALONE = re.compile(r"[\d.]{1,6}")
_DECIMAL = re.compile(r"\d\.\d{1,3}(?!\d)")


class Sized(NamedTuple):
    """The texts of the states and the transitions, and the sketch that has room for them."""

    state_texts: list[Block]
    transition_texts: list[Block]
    sketch: Sketch


def sized(content: Content) -> Sized:
    """Set the texts of a diagram, and find how large its parts must be."""
    state_texts = set_blocks([_state_lines(state) for state in content.states])
    lines = [_transition_lines(transition) for transition in content.transitions]
    transition_texts = set_blocks(lines)
    stand_ins = set_blocks([[Line(_with_room_for_digits(label), size) for label, size in text] for text in lines])

    halves = _with_room_for_arrows(content, _outline_halves(content.states, state_texts))
    nodes = [
        Node(SHAPES[state.status], half, state.pin, state.variables)
        for state, half in zip(content.states, halves, strict=True)
    ]
    edges = []
    for transition, text, stand_in in zip(content.transitions, transition_texts, stand_ins, strict=True):
        width, height = np.maximum(text.half, stand_in.half)
        edges.append(Edge(transition.source, transition.target, (math.ceil(_WIDER_FONT * width), math.ceil(height))))
    return Sized(state_texts, transition_texts, Sketch(tuple(nodes), tuple(edges), content.initial))


def _state_lines(state: State) -> list[Line]:
    """Return the name of a state above its remarks. An instant state has no text."""
    if state.status is None:
        return []
    return [Line(name_label(state.name), NAME_SIZE), *(Line(remark, SMALL_SIZE) for remark in state.remarks)]


def _transition_lines(transition: Transition) -> list[Line]:
    """Return the formula of a transition above its remarks."""
    formula = [Line(label, FORMULA_SIZE) for label in transition.formula]
    return formula + [Line(remark, SMALL_SIZE) for remark in transition.remarks]


def _with_room_for_digits(label: Label) -> Label:
    """Return a label whose short numbers are all equally long, so that typing another number moves nothing."""
    match label:
        case (Text(text),) if _NUMBER_ALONE.fullmatch(text):
            return (Text("0.0000"),)
        case (Scripted((Text("10"),), (), _),):
            return (Text("0.0000"),)
    return tuple(Text(_DECIMAL.sub("0.000", piece.text)) if isinstance(piece, Text) else piece for piece in label)


def _outline_halves(states: list[State], texts: list[Block]) -> list[tuple[float, float]]:
    """Return half the width and height of each state. Those of one shape are equally large, but for outsized texts."""
    halves = [
        BRANCH_POINT_HALF if state.status is None else _outline_half(SHAPES[state.status], _corners(text))
        for state, text in zip(states, texts, strict=True)
    ]
    usual_width = _ALIKE * np.median([half[0] for half in halves if half != BRANCH_POINT_HALF] or [0])
    for status in Status:
        alike = [
            number for number, state in enumerate(states) if state.status is status and halves[number][0] <= usual_width
        ]
        if alike:
            shared = _outline_half(SHAPES[status], np.vstack([_corners(texts[number]) for number in alike]))
            for number in alike:
                halves[number] = shared
    return halves


def _with_room_for_arrows(content: Content, halves: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return the half sizes, enlarged for the states whose outlines are too short for all their arrows."""
    ends = Counter(state for transition in content.transitions for state in (transition.source, transition.target))
    enlarged = []
    for number, (width, height) in enumerate(halves):
        outline = math.pi * (width + height)
        growth = np.clip(_OUTLINE_PER_ARROW * ends[number] / outline, 1, _MOST_GROWTH)
        enlarged.append((width, height) if growth == 1 else (round(growth * width), round(growth * height)))
    return enlarged


def _corners(text: Block) -> Array:
    """Return how far the outermost corner of each line is from the centre of its block, shaped (line, 2)."""
    return np.array(
        [
            (_WIDER_FONT * line.width / 2, max(line.ascent - line.baseline, line.baseline + line.descent))
            for line in text.lines
        ]
    )


def _outline_half(shape: Shape, corners: Array) -> tuple[float, float]:
    """Return half the size of the outline with the least width plus height that holds these corners."""
    proportions = np.stack([_ASPECTS, np.ones(len(_ASPECTS))], axis=1)
    heights = shape.gauge((corners + _PADDINGS[shape]) / proportions[:, None]).max(axis=1)
    halves = np.maximum(proportions * heights[:, None], _LEAST_HALVES[shape])
    width, height = halves[halves.sum(axis=1).argmin()]
    return math.ceil(width), math.ceil(height)
