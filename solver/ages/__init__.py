"""Clocks of different ages: a density over the ages in each state, as a product of piecewise polynomials.

From the smallest piece to the whole:

- cells.py cuts one clock's age into cells, and axis.py makes a linear system of them;
- stays.py solves one state, whose tensor (tensors.py) has an axis for each clock;
- scaling.py makes a clock younger, as imperfect repair does;
- network.py joins the states, in the order that order.py finds;
- stationary.py solves that network for the long run, and inversion.py over time;
- long_run.py and curves.py repeat those on the ever finer meshes of meshes.py;
- method.py says when all this applies.
"""
