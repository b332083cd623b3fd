"""Sympy's expressions in every notation that we write. Diagrams and documents share these modules.

`text.py` prints them as plain text and as Python, and `latex.py` as LaTeX, both in the order that `terms.py` gives.
`lines.py` breaks LaTeX into lines. `mathml.py` translates it for browsers, and `omml.py` translates that for Word.
"""

from regenpoint.render.mathematics.text import plain, python

__all__ = ["plain", "python"]
