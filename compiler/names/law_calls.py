"""Matching the arguments written after a law's name to those that it takes."""

from collections.abc import Mapping
from itertools import pairwise

from regenpoint.dsl.diagnostics import fault, listed, suggestion
from regenpoint.dsl.syntax import Expr, LawCall, Op
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.laws import LAWS

_LAWS_LISTED = 25  # In a hint. It leaves room for them all.


def shift_of(call: LawCall) -> Expr | None:
    """Return the argument `shift`, which every law takes, if it is given."""
    for argument in call.arguments:
        if argument.name == "shift":
            return argument.value
    return None


def law_arguments(call: LawCall, laws: Mapping[str, type[Law]] = LAWS) -> list[Expr]:
    """Return the arguments of a law in the law's own order, without its `shift`. Raise if they do not fit it."""
    call = _without_shift(call)
    if call.name not in laws:
        hint = suggestion(call.name, laws, f"use {listed(laws, _LAWS_LISTED)}")
        raise fault(f"there is no law `{call.name}`", call.span, hint)
    names = list(laws[call.name].arguments)
    _refuse_decimal_commas(call, names)
    given = _by_name(call, names)
    missing = [name for name in names if name not in given]
    if missing:
        raise fault(f"`{call.name}` needs {listed(missing)}", call.span, _usage(call, names))
    return [given[name] for name in names]


def _without_shift(call: LawCall) -> LawCall:
    """Return a call with the law's own arguments only."""
    shift = shift_of(call)
    if shift is None:
        return call
    others = tuple(argument for argument in call.arguments if argument.name != "shift")
    if call.name == "general" or len(call.arguments) - len(others) > 1:
        raise fault("a law takes one `shift`, and `general` takes none", shift.span, "remove this one")
    return call._replace(arguments=others)


def _usage(call: LawCall, names: list[str]) -> str:
    """Return the hint that says how a law with arguments of these names is written."""
    if not names:
        return "write `general` alone"
    blanks = ", ".join(f"{name} = …" for name in names)
    return f"write `{call.name}({blanks})`"


def _refuse_decimal_commas(call: LawCall, names: list[str]) -> None:
    """Raise if a comma between two digits, as in `exponential(0,5)`, gives an argument for which there is no place."""
    has_too_many = len(call.arguments) > len(names)
    for first, second in pairwise(call.arguments):
        before = first.value.span
        after = second.value.span
        is_bare_number = not second.name and second.value.op == Op.NUMBER
        is_glued = is_bare_number and before.end + 1 == after.start and before.text[-1].isdigit()
        if not is_glued or not (first.name or has_too_many):
            continue

        joined = before.to(after)
        mended = f"`{joined.text.replace(',', '.')}`"
        is_surely_decimal = first.name or before.text == "0" or ", " in call.span.text
        if is_surely_decimal:
            raise fault(f"`{joined.text}` has a decimal comma", joined, f"write {mended}")
        noun = "argument" if len(names) == 1 else "arguments"
        hint = f"{_usage(call, names)}; if a comma is a decimal mark, write a point, as in {mended}"
        raise fault(f"`{call.name}` takes {len(names)} {noun}, not {len(call.arguments)}", call.span, hint)


def _by_name(call: LawCall, names: list[str]) -> dict[str, Expr]:
    """Return the arguments under their names. One without a name takes that of its position."""
    usage = _usage(call, names)
    given: dict[str, Expr] = {}
    for position, (name, value) in enumerate(call.arguments):
        if name is None:
            if position >= len(names) or names[position] in given:
                raise fault(f"`{call.name}` has no place for this argument", value.span, usage)
            name = names[position]
        if name not in names:
            raise fault(f"`{call.name}` has no argument `{name}`", value.span, suggestion(name, names, usage))
        if name in given:
            raise fault(f"the argument `{name}` is given twice", value.span, usage)
        given[name] = value
    return given
