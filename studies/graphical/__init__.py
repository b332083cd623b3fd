"""The graphical study of a report: measures against a failure rate, for several values of a repair rate.

`choosing.py` finds those two parameters in a model, and `families.py` gives them ranges and computes the curves.
`trends.py` says what a family of curves shows beyond doubt, so that the report can put it into words.
"""
