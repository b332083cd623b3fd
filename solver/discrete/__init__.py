"""Discrete time: models with `step` transitions, or with clocks whose durations are whole numbers of steps.

Such a model is a Markov chain once each clock's progress is made part of the state. `timers.py` says how a clock's
progress is counted, `unfolding.py` lists the nodes of that chain, and `chain.py` finds what one whole step does.
`lasting.py` answers what takes all time into account, and `finite.py`, with `powers.py` and `settling.py`, what ends
after some steps. `solving.py` puts these together for `method.py`, which alone is loaded for every model.
`timed.py` is for chances that depend on the time.
"""
