"""What the user says about a file, where the file itself leaves it open."""

from typing import NamedTuple, Self

from regenpoint.data.cells import COMMA, POINT
from regenpoint.data.dates import Order, order_named
from regenpoint.data.units import model_unit
from regenpoint.dsl.diagnostics import wrong_call

_MARKS = {"point": POINT, "comma": COMMA}


class Options(NamedTuple):
    """How to read a file. What is not given is found from the file, or asked for."""

    sheet: str | None = None
    """The title of a worksheet."""
    decimal: str | None = None
    """The decimal mark itself."""
    unit: str | None = None
    """The model's unit of time, by its usual name."""
    dates: Order | None = None
    until: str | None = None
    """When the records end, written like the cells that it is compared with."""

    @classmethod
    def checked(
        cls, *, sheet: str | None, decimal: str | None, unit: str | None, dates: str | None, until: str | None
    ) -> Self:
        """Return the options that the user's words mean."""
        if decimal is not None and decimal not in _MARKS:
            raise wrong_call("the decimal mark is `point` or `comma`")
        mark = None if decimal is None else _MARKS[decimal]
        return cls(sheet, mark, model_unit(unit), order_named(dates), until)

    @property
    def mark(self) -> str:
        """The decimal mark, which is the point unless it is known to be the comma."""
        return self.decimal or POINT
