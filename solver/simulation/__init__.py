"""Monte Carlo estimates for any model. Nothing here may import the exact solvers, for which it is a second opinion.

Start reading at `sequential.py`, which runs the experiments that `design.py` chooses until the measures are precise.
`walk.py` steps many copies of a model at once. The plain experiments are in `cycles.py`, `runs.py` and `lives.py`, and
those for rare events in `rare.py`. `estimates.py` turns their sums into values with intervals.
"""
