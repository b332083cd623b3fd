"""Exact measures of a model that is kept as independent modules.

Each module is solved by the ordinary methods (`modules.py`). A condition or a reward is cut into `blocks.py`, whose
inputs are independent. Each block is a decision diagram (`diagrams.py`), which comes from a convolution if its inputs
share nothing (`convolving.py`), and else from OxiDD (`deciding.py`). `findings.py` answers quantities from those, with
`curves.py` for what must be integrated over time, and `survival.py` for the first failure.

`importance.py` and `cuts.py` rank the parts of a plant, from the chances that `census.py` finds for them.
"""
