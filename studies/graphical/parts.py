"""The failure and the repair parameter of a model of parts, which are read off its `part` lines.

Where its laws have only numbers, or a value for each member of a row, a factor on all of them serves. It makes every
lifetime, or every repair, so many times shorter, which for an exponential law is a factor on its rate.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.inventory import Activity
from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.names.program import Program
from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import Expr, LawArgument, LawCall, Op
from regenpoint.stdlib.laws import LAWS

_OF_RATES = {"rate": 1, "rate1": 1, "rate2": 1}
_OF_TIMES = {"value": -1, "scale": -1, "low": -1, "high": -1, "mean": -1, "sd": -1, "shift": -1}
_FURTHER_POWERS = {"rayleigh": {"sigma": -1}, "inverse_gaussian": {"shape": -1}, "gompertz": {"shape": 1}}
"""With those above, the power of the factor that each argument of a law gets."""
_WITHOUT_A_SCALE = ("lindley", "hazard", "density", "general")


def pace_arguments(compiled: Compiled, activity: Activity) -> Iterator[tuple[Expr, str]]:
    """Yield what sets the pace of each part's failures or repairs, with the name that a copied model has for it."""
    assert compiled.program.inventory
    for part in compiled.program.inventory.parts.values():
        kind = part.declaration.kind
        if isinstance(kind, syntax.Copy):
            yield from ((value, reference.name) for reference, value in kind.changes if isinstance(value, Expr))
        elif isinstance(kind, syntax.Chance) and activity is Activity.RUNNING:
            yield kind.chance, ""
        elif isinstance(kind, syntax.Equipment):
            law = activity.law_of(kind)
            yield from ((argument, "") for argument in _setting_the_pace(law)) if law else ()


def _setting_the_pace(law: LawCall) -> list[Expr]:
    """Return the arguments that make a law slower or quicker: those with a unit of time, or else all."""
    powers = _powers_for(law)
    arguments = dict(zip(LAWS[law.name].arguments, law_arguments(law), strict=True))
    return [value for name, value in arguments.items() if name in powers or name == "mu"] or list(arguments.values())


def parameters_by_use(compiled: Compiled, arguments: list[Expr]) -> list[str]:
    """Return the parameters in some arguments that can vary by a little and are in no row, the most used first."""
    uses: Counter[str] = Counter()
    for argument in arguments:
        uses.update(sorted(compiled.scope.parameters([argument])))
    return [name for name, _ in uses.most_common() if not name.endswith("]") and not compiled.is_whole(name)]


def takes_a_factor(program: Program, activity: Activity) -> bool:
    """Tell whether some part has this activity, and a factor can be put on all that have."""
    kinds = [part.kind for part in program.parts.values()]
    if any(isinstance(kind, syntax.Copy) for kind in kinds):
        return False
    laws = [activity.law_of(kind) for kind in kinds if isinstance(kind, syntax.Equipment)]
    names = [law.name for law in [*laws, *program.part_laws.values()] if law]
    if any(name in _WITHOUT_A_SCALE or LAWS[name].is_discrete for name in names):
        return False
    return activity is Activity.RUNNING or any(laws)


def with_factor(program: Program, activity: Activity, factor: Expr) -> Program:
    """Return a program with a factor on the pace of all repairs; or on that of all failures, also in standby."""
    activities = [activity] if activity is Activity.UNDER_REPAIR else [Activity.RUNNING, Activity.STANDING_BY]
    parts = {}
    for name, part in program.parts.items():
        kind = part.kind
        if isinstance(kind, syntax.Equipment) and activity is Activity.UNDER_REPAIR:
            kind = kind._replace(repair=kind.repair and _quickened(kind.repair, factor))
        elif isinstance(kind, syntax.Equipment):
            kind = kind._replace(life=_quickened(kind.life, factor))
            kind = kind._replace(standby=kind.standby and _quickened(kind.standby, factor))
        elif isinstance(kind, syntax.Chance) and activity is Activity.RUNNING:
            kind = syntax.Chance(Expr(Op.MULTIPLY, kind.chance.span, (factor, kind.chance)))
        parts[name] = part._replace(kind=kind)

    part_laws = dict(program.part_laws)
    for clock, law in program.part_laws.items():
        if clock.partition("[")[0].rpartition("_")[2] in activities:
            part_laws[clock] = _quickened(law, factor)
    return replace(program, parts=parts, part_laws=part_laws)


def _powers_for(law: LawCall) -> dict[str, int]:
    """Return the power of the factor that each argument with a unit of time gets."""
    return _OF_RATES | _OF_TIMES | _FURTHER_POWERS.get(law.name, {})


def _quickened(law: LawCall, factor: Expr) -> LawCall:
    """Return the law of a duration that is divided by a factor."""
    values = dict(zip(LAWS[law.name].arguments, law_arguments(law), strict=True))
    shift = shift_of(law)
    if shift:
        values["shift"] = shift

    powers = _powers_for(law)
    arguments = []
    for name, value in values.items():
        span = value.span
        if name in powers:
            multiplier = factor if powers[name] > 0 else Expr(Op.INVERT, span, (factor,))
            value = Expr(Op.MULTIPLY, span, (value, multiplier))
        elif name == "mu":  # The mean of the duration's logarithm.
            logarithm = Expr(Op.CALL, span, (factor,), "log")
            value = Expr(Op.ADD, span, (value, Expr(Op.NEGATE, span, (logarithm,))))
        arguments.append(LawArgument(name, value))
    return law._replace(arguments=tuple(arguments))
