"""A process to its kernels and renewal equations, as an author derives them.

`expressions.py` gives the process its symbols, `periods.py` follows it from one regeneration to the next, `chains.py`
collects the kernels, and `renewal.py` writes the equations. `forms.py` chooses the form of the process to use,
for which `state_laws.py` and `correlation.py` restate two families. `time_scales.py` has what differs in discrete time.
"""
