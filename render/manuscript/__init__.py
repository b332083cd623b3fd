"""The report, as a paper of this field would have it. Everything here composes blocks, and knows no file format.

`sections.py` lists the sections and puts them together. They all draw on one `paper.py`, which holds the symbols and
the derivation, and on `words.py` and `naming.py`, which say things in the reader's words. A new section needs a row in
`SECTIONS` and a writer in `Manuscript._writers`; what only the API can compute comes in through `Material`.

| Sections | Are written in |
| --- | --- |
| assumptions; notation, states and diagram | `assumptions.py`; `description.py` |
| the assumptions of the families, and of parts | `families.py`; `part_assumptions.py` |
| the structure of a model of parts; importance and cuts | `parts.py`; `importance.py` |
| fuzzy and uncertain parameters | `spreads.py` |
| transition probabilities and mean times; further equations | `transitions.py`; `further.py` |
| MTSF, availability, busy periods and counts; profit | `measures.py`; `profit.py` |
| particular cases; numerical results and claims; conclusion | `cases.py`; `results.py`; `conclusion.py` |
| graphical study; the author's figures; other models | `study.py`; `additions.py`; `comparison.py` |

Those three draw with `charts.py`, and say what each figure shows with `findings.py`.
"""
