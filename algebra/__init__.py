"""All that is done in symbols rather than numbers. Imported only on demand, since sympy is slow to load.

There are three results. `kernels/renewal.py` gives an `EquationSet`, `closed_forms/formulas.py` a `ClosedForm`, and
`state_equations.py` a `StateSet`. They hold sympy objects, which `render/` prints.
"""
