"""From what a diagram shows to its finished picture."""

import numpy as np

from regenpoint.render.diagram.content import Content
from regenpoint.render.diagram.layout.choosing import laid_out
from regenpoint.render.diagram.layout.geometry import length
from regenpoint.render.diagram.layout.sketch import Drawing, Shape
from regenpoint.render.diagram.legend import keys_of, legend_below
from regenpoint.render.diagram.picture import Caption, Connection, Outline, Picture
from regenpoint.render.diagram.sizing import sized
from regenpoint.render.diagram.typesetting import Block

START = "start"
"""The name of the dot from which an arrow points at the initial state."""

_BESIDE = 0.7  # An arrow is beside a label if it is nearest beyond this share of its half width.
_SLACK_KEPT = 1.0  # In points.
_EQUALLY_NEAR = 0.3  # In points. All of an arrow that runs along a label is nearest to it.


def picture_of(content: Content) -> Picture:
    """Return the picture. The workbench finds state 3 in it by the name `s3`, and transition 3 by `t3`."""
    state_texts, transition_texts, sketch = sized(content)
    drawing = laid_out(sketch)

    outlines = []
    for number, (state, text) in enumerate(zip(content.states, state_texts, strict=True)):
        outline = Outline(
            name=f"s{number}",
            shape=sketch.nodes[number].shape,
            centre=drawing.centres[number],
            half=sketch.halves[number],
            block=text,
            tooltip=state.name if state.status is None else "",
            cell=None if drawing.cells is None else drawing.cells[number],
            is_shaded=sketch.nodes[number].shape is Shape.BOX,
        )
        outlines.append(outline)

    connections = [Connection("", START, f"s{content.initial}", drawing.arrows[-1])]
    for number, (transition, text) in enumerate(zip(content.transitions, transition_texts, strict=True)):
        connection = Connection(
            name=f"t{number}",
            tail=f"s{transition.source}",
            head=f"s{transition.target}",
            arrow=drawing.arrows[number],
            is_regenerative=transition.is_regenerative,
            caption=_beside_arrow(drawing, number, text),
        )
        connections.append(connection)

    legend = legend_below(keys_of(content), drawing.frame)
    return Picture(outlines + legend.outlines, connections + legend.connections, drawing.frame, legend.frame)


def _beside_arrow(drawing: Drawing, edge: int, text: Block) -> Caption:
    """Return an edge's label. One that is narrower than the room kept for it moves in that room towards its arrow."""
    centre = drawing.labels[edge]
    half = drawing.sketch.label_halves[edge]
    trace = drawing.arrows[edge].trace
    gaps = length(np.maximum(np.abs(trace - centre) - half, 0))
    nearest = trace[gaps < gaps.min() + _EQUALLY_NEAR].mean(axis=0)
    pull = (nearest[0] - centre[0]) / half[0]
    if abs(pull) < _BESIDE:
        return Caption(text, centre)
    side = 1 if pull > 0 else -1
    slack = max(0, half[0] - text.half[0] - _SLACK_KEPT)
    return Caption(text, centre + np.array([side * slack, 0]), fixed_side=side)
