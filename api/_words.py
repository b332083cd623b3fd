"""Reading the values of options: assignments, lists and ranges."""

import re
from decimal import Decimal, InvalidOperation

from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import wrong_call
from regenpoint.dsl.lines import mend


def assignments(texts: list[str], option: str, example: str) -> dict[str, str]:
    """With `--set`, the last one for a name wins."""
    found = {}
    for text in texts:
        parts = re.fullmatch(r"\s*([^=~(]+?)\s*[=~](.+)", text, re.DOTALL)
        if not parts:
            raise wrong_call(f"{option} takes a name and a value, not `{text}`", f"write `{option} {example}`")
        if option != "--set" and parts[1] in found:
            hint = "to compare several values or laws, list them in one `--vary` of `rel sweep`"
            raise wrong_call(f"{option} names `{parts[1]}` twice", hint)
        found[parts[1]] = parts[2].strip()
    return found


def _number(text: str, whole: str) -> Decimal:
    try:
        if (value := Decimal(mend(text).strip())).is_finite() and abs(value.adjusted()) <= limits.EXPONENT:
            return value
    except InvalidOperation:
        pass
    hint = "write a list as 0.1,0.2,0.5 and a range as 0.1:0.5:9, with decimal points"
    raise wrong_call(f"`{text}` in `{whole}` is not a number", hint)


def grid(text: str) -> list[float]:
    """`1,2,5`, or FROM:TO:POINTS, or that with `:log` for equal ratios.

    >>> grid("0:0.3:4"), grid("1:100:3:log")
    ([0.0, 0.1, 0.2, 0.3], [1.0, 10.0, 100.0])
    """
    if ":" not in text:
        parts = text.split(",")
        if parts[1:].count("0") > 1 or any(re.fullmatch(r"0\d+", part) for part in parts):
            raise wrong_call(f"`{text}` seems to have decimal commas", "write 0.1,0.2 with decimal points")
        return [float(_number(part, text)) for part in parts]
    parts = text.removesuffix(":log").split(":")
    if len(parts) != 3:
        raise wrong_call(f"`{text}` is not FROM:TO:POINTS", "write 0:100:51 for 51 points from 0 to 100")
    low, high, count = (_number(part, text) for part in parts)
    if not 1 + (low != high) <= count <= limits.GRID_POINTS or count != int(count):
        raise wrong_call(
            f"the last number of `{text}` is how many points, from 2 to {limits.GRID_POINTS:,}", "it is not the step"
        )
    steps = max(1, int(count) - 1)
    if not text.endswith(":log"):
        return [float(low + (high - low) * at / steps) for at in range(int(count))]
    if min(low, high) <= 0:
        raise wrong_call(f"the ends of `{text}` must be more than 0")
    return [float(f"{float(low) ** (1 - at / steps) * float(high) ** (at / steps):.15g}") for at in range(int(count))]


def grid_or_laws(text: str) -> list[float] | list[str]:
    if not re.match(r"[A-Za-z_]+\s*\(", text):
        return grid(text)
    return [law.strip() for law in re.split(r"(?<=\))\s*[,;](?=\s*[a-z_]+\s*\()", text)]


def ends(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise wrong_call(f"`{text}` is not LOW:HIGH", "write a range as 0.01:1")
    low, high = (float(_number(part, text)) for part in text.split(":"))
    return low, high


def parts(text: str) -> list[str]:
    """Cut at each semicolon that a name and `=` follow."""
    return re.split(r";(?=\s*[^\s=~(;]+\s*[=~])", text)


def sweep(text: str, option: str) -> tuple[str, dict[str, list[float] | list[str]]]:
    """A measure, and what it is varied over.

    >>> sweep("mtsf; a=1,2; b=0:1:3", "--table")
    ('mtsf', {'a': [1.0, 2.0], 'b': [0.0, 0.5, 1.0]})
    """
    (measure, *rest), example = parts(text), "'mtsf; lambda=0.1:0.5:9; d=1,2'"
    if not rest:
        raise wrong_call(f"{option} takes a measure and what varies, with `;` between", f"write `{option} {example}`")
    return measure.strip(), {name: grid_or_laws(each) for name, each in assignments(rest, option, example).items()}
