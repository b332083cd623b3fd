"""From a process to numbers, each with its error. This package is private.

Start at `evaluation.py`. It has `findings.py` sort what the measures need into questions, which go to the exact methods
that `methods.py` lists. What they leave open goes to `simulation/`. `measuring.py` then works out each measure from
the answers.
"""
