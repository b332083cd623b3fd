"""What an author adds to a report, from the words of its options."""

from typing import TypedDict

from regenpoint import _words as words
from regenpoint._arguments import time_axis
from regenpoint._curves import Table
from regenpoint._model import Model


class ReportWishes(TypedDict):
    """Keywords for `Model.report`."""

    sections: list[str] | None
    figures: list[Table]
    tables: list[Table]
    cases: list[dict[str, str]]


def report_wishes(
    model: Model, sections: str | None, figures: list[str], tables: list[str], cases: list[str]
) -> ReportWishes:
    """Read the options of `rel report`, and compute the figures and tables that they ask for."""
    return ReportWishes(
        sections=[name.strip() for name in sections.split(",")] if sections else None,
        figures=[_swept(model, text, "--figure") for text in figures],
        tables=[_swept(model, text, "--table") for text in tables],
        cases=[_laws(text) for text in cases],
    )


def _swept(model: Model, text: str, option: str) -> Table:
    """Compute what a text such as `mtsf; lambda=0.1:0.5:9` asks for. If `t` varies, it is a family of curves."""
    measure, vary = words.sweep(text, option)
    if "t" in vary:
        times = time_axis(vary.pop("t"))
        return model.transient(times, measure, vary=vary)
    return model.sweep(vary, measure)


def _laws(text: str) -> dict[str, str]:
    """Read the laws of one particular case."""
    return words.assignments(words.parts(text), "--case", "'repair=exponential(0.5)'")
