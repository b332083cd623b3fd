"""Where `place` lines pin states in the diagram."""

import re

from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.compiler.values.numeric import Numeric, shown
from regenpoint.dsl.diagnostics import RelError, Report, fault, suggestion
from regenpoint.dsl.syntax import Expr, Place

# A step of 1 leaves room for an arrow between two states. Both limits are rough.
_FARTHEST = 100  # A larger coordinate is more likely meant in pixels, and would give a huge page.
_NEAREST = 0.25  # States that are closer than this in both directions overlap.

_NUMBERED_STATE = re.compile(r"S(0|[1-9][0-9]{0,8})")


def pinned(structure: Structure, values: Numeric, report: Report) -> dict[int, tuple[float, float]]:
    """Return the position of each state that has a `place` line, by the state's number."""
    points: dict[int, tuple[float, float]] = {}
    for place in structure.scope.program.places.values():
        with report.collecting():
            state = _placed_state(structure, place)
            x = _coordinate(values, place.x)
            y = _coordinate(values, place.y)
            for other, (other_x, other_y) in points.items():
                if max(abs(x - other_x), abs(y - other_y)) < _NEAREST:
                    message = f"`{place.state}` would stand on `{structure.name(other)}`"
                    raise fault(message, place.span, "move one of them, best by a whole step")
            if state < structure.layout.size:  # With rules, other values may leave fewer states.
                points[state] = (x, y)
    return points


def _placed_state(structure: Structure, place: Place) -> int:
    """Return the number of the state that a line places. With rules, they are S0, S1 and so on, as in the diagram."""
    name = place.state
    if structure.space and _NUMBERED_STATE.fullmatch(name):
        return int(name[1:])
    if name in structure.numbers:
        return structure.numbers[name]
    if name in structure.scope.program.unparsed_words:
        raise RelError  # The line that declares it has been reported.
    hint = "with rules, the diagram calls them S0, S1 and so on" if structure.space else "declare it first"
    raise fault(f"there is no state `{name}`", place.span, suggestion(name, structure.numbers, hint))


def _coordinate(values: Numeric, expr: Expr) -> float:
    """Evaluate a coordinate, and check that it is within the limits."""
    value = float(inexact(values.value(expr)))
    if not abs(value) <= _FARTHEST:
        message = f"a coordinate is {shown(value)}, but must lie between -{_FARTHEST} and {_FARTHEST}"
        raise fault(message, expr.span, "a step of 1 leaves room for an arrow between two states")
    return value
