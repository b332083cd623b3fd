"""Positions for the states, arrows and labels of a diagram, of which only the sizes are known here.

Lengths are in points, with y downwards. A *cell* is a column and a row of a grid, and a *link* is a pair of different
states with one or more arrows between them. The distances and costs are matters of taste, which were tuned by eye.

`choosing.py` turns a `Sketch` into a `Drawing`, both of `sketch.py`. It tries several layouts and keeps the best:

1. A cell for each state. `annealing.py` searches a `board.py` for the least of the `costs.py`, from the `starts.py`.
   If that leaves a crossing in a planar graph, `planar.py` finds positions without one.
2. The way of each link, by `routing.py`, and its arrows, by `arrows.py`.
3. A spot for each label, by `labelling.py`.
4. The flaws of the result, counted by `flaws.py`.

A graph that is too large or dense for this is left to Graphviz's `dot`, in `ranked.py`.
"""
