"""Rates and chances that depend on the time: the forward equations x′(t) = x(t)·G(t), integrated.

From the smallest piece to the whole:

- system.py is the form of the equations, and building.py writes a process in it, with points.py for the ages;
- radau.py takes one step of time, and marching.py chooses the steps;
- powers.py and repeating.py follow rates that repeat, for any number of periods;
- following.py puts those together for curves, lifetimes.py for the MTSF, and averages.py for the long run;
- refining.py repeats them on ever finer meshes of the ages, and solving.py turns questions into their terms;
- method.py says when all this applies.

timing/outlook.py finds from the formulas what becomes of the rates in the end.
"""
