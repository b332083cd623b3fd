"""Private: everything that turns results into something to read, or into another program's input.

- Documents. `document.py` has the blocks of which results and reports are made. `derivations.py` and `manuscript/`
  compose blocks, and `text.py`, `html.py`, `latex.py` and `word.py` write them, the last three with `typesetting.py`.
- Pictures. `diagram/` draws the state diagram, and `plots.py` draws curves. Neither knows of documents.
- Mathematics, for both of these, is printed by `mathematics/`, and found in users' labels by `labels.py`.
- Exports. `exports.py` writes the graph, and `prism/` the model.
"""
