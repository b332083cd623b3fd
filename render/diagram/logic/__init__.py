"""The reliability block diagram and the fault tree of a model of parts.

`elements.py` says what both show, and `reading.py` finds that in a model. `composing.py` takes the fullest view of
`folding.py` that fits a page, as `blocks.py` or `tree.py` lay it out by pasting together `cutouts.py`.
"""
