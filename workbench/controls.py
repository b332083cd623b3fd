"""Naming the page's own controls in messages that name a command's options."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from regenpoint.dsl.diagnostics import RelError

# How the label of each option's control starts, in the forms of page/forms.js.
_LABELS = {
    "at": "At the time",
    "column": "Columns",
    "unit": "Unit of time",
    "dates": "Order in dates",
    "until": "Records end",
    "decimal": "Decimal mark",
    "sheet": "Sheet",
    "interval": "Intervals",
    "times": "Under minimal repair",
    "fix": "Hold",
    "rank": "Rank the laws for",
}
_OPTION = re.compile(r"""`--(?P<name>[a-z-]+)(?: (?P<quote>['"]?)(?P<value>[^`]*)(?P=quote))?`""")


def with_controls(text: str) -> str:
    """Return a message in which each option that has a control is replaced by that.

    >>> with_controls("say `--column 'count=N'`, or pick one with `--sheet`")
    'say `count=N` under “Columns”, or pick one with “Sheet”'
    """
    return _OPTION.sub(_control, text)


def _control(option: re.Match[str]) -> str:
    """Return the words for one option."""
    label = _LABELS.get(option["name"])
    if label is None:
        return option[0]
    return f"`{option['value']}` under “{label}”" if option["value"] else f"“{label}”"


@contextmanager
def naming_controls() -> Iterator[None]:
    """Name the controls in any fault that the block raises."""
    try:
        yield
    except RelError as error:
        diagnostics = [
            diagnostic._replace(message=with_controls(diagnostic.message), hint=with_controls(diagnostic.hint))
            for diagnostic in error.diagnostics
        ]
        raise RelError(*diagnostics) from None
