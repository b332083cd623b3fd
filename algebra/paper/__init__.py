"""The mathematics of a report, in the symbols and the forms that this field's papers use.

`symbols.py` chooses the letters. `analysis.py` gives the kernels, the mean times and each measure's system, which
`solutions.py` solves as N/D. `laws.py` gives the particular cases, and `own_measures.py` the profit and its kin.
"""
