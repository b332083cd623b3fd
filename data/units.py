"""Units of time: the model's own, and those that headings name."""

from regenpoint.dsl.diagnostics import listed, suggestion, wrong_call

HOURS = "hours"
DAYS = "days"

_HOUR = 3600.0
_DAY = 24 * _HOUR
_YEAR = 365.25 * _DAY  # The Julian year, of which a month is taken as a twelfth.

_SECONDS_IN = {
    "seconds": 1.0,
    "minutes": 60.0,
    HOURS: _HOUR,
    DAYS: _DAY,
    "weeks": 7 * _DAY,
    "months": _YEAR / 12,
    "years": _YEAR,
}
_OTHER_SPELLINGS = {
    "seconds": ("second", "s", "sec", "secs"),
    "minutes": ("minute", "min", "mins", "minuten"),
    HOURS: ("hour", "h", "hr", "hrs", "std", "stunden", "heures", "horas", "h:mm", "hh:mm", "h:mm:ss", "hh:mm:ss"),
    DAYS: ("day", "d", "tage", "jours", "días"),
    "weeks": ("week", "wk", "wks"),
    "months": ("month", "mo"),
    "years": ("year", "y", "yr", "yrs"),
}


def unit_named(text: str) -> str:
    """Return the usual name of a unit of time. Any other text stays as it is.

    >>> unit_named("hrs."), unit_named("cycles")
    ('hours', 'cycles')
    """
    spelling = text.strip().casefold().removeprefix("in ").removesuffix(".")
    for unit, others in _OTHER_SPELLINGS.items():
        if spelling == unit or spelling in others:
            return unit
    return text


def seconds_in(unit: str | None) -> float | None:
    """Return the length of a unit with its usual name, or None if it is no unit of time."""
    return _SECONDS_IN.get(unit or "")


def model_unit(text: str | None) -> str | None:
    """Return the usual name of the unit that the user gives as the model's, if any."""
    if text is None:
        return None
    unit = unit_named(text)
    if unit not in _SECONDS_IN:
        hint = suggestion(text, _SECONDS_IN, f"the units are {listed(_SECONDS_IN)}")
        raise wrong_call(f"`{text}` is no unit of time", hint)
    return unit


def conversion(unit: str, wanted: str | None) -> float:
    """Return the factor from one unit to another. It is 1 unless both are known units of time."""
    given_seconds = seconds_in(unit)
    wanted_seconds = seconds_in(wanted)
    return given_seconds / wanted_seconds if given_seconds and wanted_seconds else 1.0
