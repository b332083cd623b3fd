"""Models that are written with parts, and models that are too large to list.

`lowering.py` writes parts as rules, so that every later stage takes them as it takes any rules. `modules.py` finds the
groups of rules that share nothing, and `plant.py` holds a model as such modules. `composing.py` turns a condition or a
reward into the gates and sums of `logic.py`, over those modules or over the parts.
"""
