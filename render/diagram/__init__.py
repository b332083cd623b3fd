"""The state diagram. Shapes and line styles carry all its meaning, so it survives black and white.

`drawing.py` takes it through these steps:

1. `content.py` says what the diagram shows, with the arrows' labels from `formulas.py`.
2. `typesetting.py` sets each text, and `sizing.py` gives each state an outline that holds its own.
3. `layout/` gives everything a position.
4. `composing.py` puts that and the legend of `legend.py` into one `picture.py`.
5. Graphviz draws the picture from `dot_source.py`, to which `svg.py` adds the text; or `tikz.py` writes it as TikZ.

`logic/` makes the pictures of the other `kinds.py`: the block diagram and the fault tree of a model of parts.
"""

from regenpoint.render.diagram.drawing import (
    FORMATS,
    PRINT_SCALE,
    cautions_about,
    check_drawable,
    diagram,
    diagram_cautions,
    image_of,
    picture_for,
)

__all__ = [
    "FORMATS",
    "PRINT_SCALE",
    "cautions_about",
    "check_drawable",
    "diagram",
    "diagram_cautions",
    "image_of",
    "picture_for",
]
