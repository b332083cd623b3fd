"""Simulation of a model's rules, for models whose states are too many to list.

Start reading at `sequential.py`, which runs the experiments that `planning.py` chooses until the measures are precise.

- `reading.py` turns expressions into the shared `terms.py`, and `programs.py` evaluates those for many states at once.
- `machine.py` holds the rules in that form, and `walk.py` takes many copies of the model from event to event.
- `runs.py` and `lives.py` are the experiments.
- For rare events, `splitting.py` forces failures and copies the runs that come close. How close a state is comes from
  `guide.py`, which is built from the condition itself (`gates.py`) and from each variable's moves (`chains.py`).
"""
