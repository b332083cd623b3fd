"""What an author adds to a report, from the words of its options."""

from typing import Any

from regenpoint import _words as words
from regenpoint._curves import Table
from regenpoint._model import Model


def report_wishes(
    model: Model, sections: str | None, figures: list[str], tables: list[str], cases: list[str]
) -> dict[str, Any]:
    """As keywords for `Model.report`."""

    def swept(text: str, option: str) -> Table:
        measure, vary = words.sweep(text, option)
        if "t" in vary:
            return model.transient(vary.pop("t"), measure, vary=vary)  # type: ignore[arg-type]
        return model.sweep(vary, measure)

    return {
        "sections": sections and [each.strip() for each in sections.split(",")],
        "figures": [swept(each, "--figure") for each in figures],
        "tables": [swept(each, "--table") for each in tables],
        "cases": [words.assignments(words.parts(each), "--case", "'repair=exponential(0.5)'") for each in cases],
    }
