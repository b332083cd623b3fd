"""Reading the values of options: assignments, lists and ranges. The command and the workbench share them."""

import re
from decimal import Decimal, InvalidOperation

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import wrong_call
from regenpoint.dsl.lines import mend

_ASSIGNMENT = re.compile(r"\s*(?P<name>[^=~(]+?)\s*[=~](?P<value>.+)", re.DOTALL)
_START_OF_LAW = re.compile(r"[A-Za-z_]+\s*\(")
_BETWEEN_LAWS = re.compile(r"(?<=\))\s*[,;](?=\s*[a-z_]+\s*\()")
_BEFORE_ASSIGNMENT = re.compile(r";(?=\s*[^\s=~(;]+\s*[=~])")
_LEADING_ZERO = re.compile(r"0\d+")
_WHOLE_NUMBERS = re.compile(r"\s*(?P<first>[-+]?\d{1,15})\s*\.\.\s*(?P<last>[-+]?\d{1,15})\s*")
_LOGARITHMIC = ":log"


def assignments(texts: list[str], option: str, example: str) -> dict[str, str]:
    """Read texts of the form NAME=VALUE. A name may stand twice only after `--set`, where the last one wins."""
    values = {}
    for text in texts:
        assignment = _ASSIGNMENT.fullmatch(text)
        if not assignment:
            raise wrong_call(f"{option} takes a name and a value, not `{text}`", f"write `{option} {example}`")
        name = assignment["name"]
        if name in values and option != "--set":
            hint = "to compare several values or laws, list them in one `--vary` of `rel sweep`"
            raise wrong_call(f"{option} names `{name}` twice", hint)
        values[name] = assignment["value"].strip()
    return values


def _number(text: str, whole: str) -> Decimal:
    """Read one number of the option's `whole` value. As a decimal, it keeps the steps of a range round."""
    try:
        value = Decimal(mend(text).strip())
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite() or abs(value.adjusted()) > limits.EXPONENT:
        hint = "write a list as 0.1,0.2,0.5 and a range as 0.1:0.5:9, with decimal points"
        raise wrong_call(f"`{text}` in `{whole}` is not a number", hint)
    return value


def grid(text: str) -> list[float]:
    """Read a list such as `1,2,5`, or FROM..TO, or FROM:TO:POINTS, or that with `:log` for equal ratios.

    >>> grid("0:0.3:4"), grid("1:100:3:log"), grid("1..3")
    ([0.0, 0.1, 0.2, 0.3], [1.0, 10.0, 100.0], [1.0, 2.0, 3.0])
    """
    if ".." in text:
        numbers = _whole_numbers(text)
        if numbers.stop - numbers.start > limits.GRID_POINTS:
            raise wrong_call(f"`{text}` has more points than the limit of {limits.GRID_POINTS:,}")
        return [float(number) for number in numbers]
    if ":" in text:
        return _range(text)
    return _list(text)


def _whole_numbers(text: str) -> range:
    """Read FROM..TO."""
    match = _WHOLE_NUMBERS.fullmatch(text)
    if not match or int(match["first"]) > int(match["last"]):
        hint = "write 1..8 for the whole numbers from 1 to 8; other ranges take a colon"
        raise wrong_call(f"`{text}` is not a rising range of whole numbers", hint)
    return range(int(match["first"]), int(match["last"]) + 1)


def _list(text: str) -> list[float]:
    """Read numbers between commas. Refuse `0,1,0,2,0,5` and `1,05`, whose commas are meant as decimal ones."""
    items = text.split(",")
    repeats_zero = items[1:].count("0") > 1
    has_leading_zero = any(_LEADING_ZERO.fullmatch(item) for item in items)
    if repeats_zero or has_leading_zero:
        raise wrong_call(f"`{text}` seems to have decimal commas", "write 0.1,0.2 with decimal points")
    return [float(_number(item, text)) for item in items]


def _range(text: str) -> list[float]:
    """Read FROM:TO:POINTS, with or without `:log`."""
    items = text.removesuffix(_LOGARITHMIC).split(":")
    if len(items) != 3:
        raise wrong_call(f"`{text}` is not FROM:TO:POINTS", "write 0:100:51 for 51 points from 0 to 100")
    first, last, points = (_number(item, text) for item in items)
    fewest_points = 1 if first == last else 2
    if not fewest_points <= points <= limits.GRID_POINTS or points != int(points):
        message = f"the last number of `{text}` is how many points, from 2 to {limits.GRID_POINTS:,}"
        raise wrong_call(message, "it is not the step")

    steps = max(1, int(points) - 1)
    if not text.endswith(_LOGARITHMIC):
        return [float(first + (last - first) * step / steps) for step in range(int(points))]
    if min(first, last) <= 0:
        raise wrong_call(f"the ends of `{text}` must be more than 0")
    return [_geometric_mean(float(first), float(last), step / steps) for step in range(int(points))]


def _geometric_mean(first: float, last: float, share_of_last: float) -> float:
    """Return a weighted geometric mean to 15 digits, so that 10 is not written as 10.000000000000002."""
    mean = first ** (1 - share_of_last) * last**share_of_last
    return float(f"{mean:.15g}")


def grid_or_laws(text: str) -> list[float] | list[str]:
    """Read what follows a name after `--vary`: values as in `grid`, or laws between commas or semicolons."""
    if not _START_OF_LAW.match(text):
        return grid(text)
    return [law.strip() for law in _BETWEEN_LAWS.split(text)]


def ends(text: str) -> tuple[float, float] | range:
    """Read LOW:HIGH, or LOW..HIGH for whole numbers."""
    if ".." in text:
        return _whole_numbers(text)
    if text.count(":") != 1:
        raise wrong_call(f"`{text}` is not LOW:HIGH", "write a range as 0.01:1, and whole numbers as 1..8")
    low, high = text.split(":")
    return float(_number(low, text)), float(_number(high, text))


def parts(text: str) -> list[str]:
    """Cut a text at each semicolon that a name and `=` follow."""
    return _BEFORE_ASSIGNMENT.split(text)


def sweep(text: str, option: str) -> tuple[str, dict[str, list[float] | list[str]]]:
    """Read a measure, and what it is varied over.

    >>> sweep("mtsf; a=1,2; b=0:1:3", "--table")
    ('mtsf', {'a': [1.0, 2.0], 'b': [0.0, 0.5, 1.0]})
    """
    example = "'mtsf; lambda=0.1:0.5:9; d=1,2'"
    measure, *variations = parts(text)
    if not variations:
        raise wrong_call(f"{option} takes a measure and what varies, with `;` between", f"write `{option} {example}`")
    texts = assignments(variations, option, example)
    return measure.strip(), {name: grid_or_laws(values) for name, values in texts.items()}
