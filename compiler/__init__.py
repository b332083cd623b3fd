"""Private: from syntax trees to a process that the solvers can read. Each stage has a folder.

| Stage | Takes | Gives |
| --- | --- | --- |
| `names/` | syntax trees | a Program with `extends` merged, and a Scope of checked names |
| `values/` | an expression and the parameters | a number, an array over states, or a function of time |
| `states/` | `state` lines or rules | a checked Structure, which does not change with the rates |
| `processes/` | a Structure and values | a Process, with weights and laws |

driver.py runs the stages in order. measures.py then says which quantities of a process each measure needs;
quantities.py lists their kinds, and subjects.py finds the states or transitions that they are about.
"""
