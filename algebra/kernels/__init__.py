"""A process to its kernels and renewal equations, as an author derives them.

`expressions.py` gives the process its symbols, `periods.py` follows it from one regeneration to the next, `chains.py`
collects the kernels, and `renewal.py` writes the equations. `derivation.py` chooses the form of the process to use.
"""
