"""The state diagram. Shapes and line styles carry all its meaning, so it survives black and white.

`drawing.py` takes it through these steps:

1. `content.py` says what the diagram shows, whatever the format.
2. `dot_source.py` writes that in Graphviz's language, with the labels of `labels.py`.
3. `laying_out.py` gives everything a position: by Graphviz's `dot`, or by `placing.py` and `routing.py`.
4. Graphviz draws the result, or `tikz.py` writes it as TikZ.
"""

from regenpoint.render.diagram.drawing import FORMATS, PRINT_SCALE, check_drawable, diagram

__all__ = ["FORMATS", "PRINT_SCALE", "check_drawable", "diagram"]
