"""The renewal equations solved, as the closed form of a measure.

`measures.py` takes a measure apart into quantities, and `outline.py` writes each as sums over the visits to states.
`readable.py` solves these as N/D, or `substitution.py` as one ratio of polynomials. `formulas.py` puts it together.
"""
