"""Rates and chances that depend on the time: the forward equations x′(t) = x(t)·G(t), integrated.

From the smallest piece to the whole:

- system.py is the form of the equations, and building.py writes a process in it;
- radau.py takes one step of time, and marching.py chooses the steps;
- powers.py follows rates that repeat for any number of periods;
- curves.py and limits.py put those together, for measures over time and for the long run and MTSF;
- method.py says when all this applies.

timing/outlook.py finds from the formulas what becomes of the rates in the end.
"""
