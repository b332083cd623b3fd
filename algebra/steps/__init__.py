"""Kernels in discrete time, where a sum takes the place of an integral, and a generating function that of a transform.

`outcomes.py` lists what one whole step can do, `periods.py` follows that from one regeneration to the next, in the
sequences of `sequences.py`, and `sums.py` takes their generating functions. `derivation.py` chooses which clocks keep
their laws. From there on, the equations and closed forms are those of continuous time, in `kernels/time_scales.py`.
"""
