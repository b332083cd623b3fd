"""The verdicts on a model's claims."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from regenpoint._results import Named, Result
from regenpoint.compiler.driver import Compiled
from regenpoint.render.document import Block, Grid, Paragraph
from regenpoint.solver.accuracy import Notes

if TYPE_CHECKING:
    from regenpoint.studies.claims import Counterexample, Verdict


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Verdicts(Result, Named["Verdict"]):
    """The result of `Model.verify`: a mapping from each claim's label to the verdict on it.

    A verdict has `holds`, the number of `points` at which the claim was tested, and, if it is refuted, a
    `counterexample`. That has the parameters' `values`, the `laws` of general clocks, the `left` and the `right` side
    of the claim there, and `at_model_values`, which tells whether those values are the model's own.
    """

    _items: dict[str, "Verdict"]

    def _grid(self) -> Grid:
        return self._table(missing_side=math.nan)

    def _blocks(self) -> list[Block]:
        if not self:
            return [Paragraph('The model has no claims. Add one as in: claim "12" mtsf == 1 / lambda')]
        labels_by_place: dict[str, list[str]] = {}
        for label, verdict in self.items():
            if verdict.counterexample:
                labels_by_place.setdefault(_place(verdict.counterexample), []).append(f'"{label}"')

        blocks: list[Block] = [self._table(missing_side="")]
        for place, labels in labels_by_place.items():
            blocks.append(Paragraph(f"Counter-example for {', '.join(labels)}, at {place}."))
        return blocks

    def _table(self, missing_side: float | str) -> Grid:
        """Return a row for each claim. One that holds has `missing_side` for its left and right sides."""
        rows: list[tuple[float | str, ...]] = []
        for label, verdict in self.items():
            example = verdict.counterexample
            if example:
                rows.append((label, "refuted", verdict.points, example.left, example.right))
            else:
                rows.append((label, "holds", verdict.points, missing_side, missing_side))
        return Grid(["claim", "verdict", "points tested", "left side", "right side"], rows)


def _place(example: "Counterexample") -> str:
    """Say at which values and laws a claim fails."""
    origin = "the model's own values" if example.at_model_values else "random values"
    choices = [f"{name} = {value:.10g}" for name, value in example.values.items()]
    choices += [f"{name} ~ {law}" for name, law in example.laws.items()]
    if not choices:
        return origin
    return f"{origin}: {', '.join(choices)}"


def verdicts(compiled: Compiled, seed: int) -> Verdicts:
    """Test each claim at the model's values and at random ones."""
    from regenpoint.studies.claims import verify

    notes = Notes()
    by_label = verify(compiled, seed, notes)
    return Verdicts(_items=by_label, warnings=tuple(notes.warnings))
