"""A model with constant rates only, in the PRISM language, which Storm reads too.

Rules stay rules where PRISM can say what they do, so a million states take a few lines. Otherwise the states are listed
one by one. Parameters are written as their values.

`writing.py` writes a module that `modules.py` makes. `translator.py` turns the model's expressions into the `terms.py`
of PRISM.
"""

from regenpoint.render.prism.writing import as_prism

__all__ = ["as_prism"]
