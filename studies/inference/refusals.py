"""What a column of durations cannot estimate. A fit takes them as independent draws from one continuous law."""

from collections.abc import Iterator
from typing import NamedTuple

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.states.layout import RATE
from regenpoint.compiler.states.structure import Group
from regenpoint.compiler.values.interpreter import ClockInstance
from regenpoint.dsl.diagnostics import RelError, Span, fault
from regenpoint.dsl.syntax import Expr
from regenpoint.stdlib.laws import LAWS
from regenpoint.studies.inference.parts import PartLaw, listed_structure, other_clocks, part_laws

_LAWS_OF_ONE_RATE = ("exponential", "geometric")
_SET_IT = "estimate its parameters by other means, and give them with `--set`"


class Reason(NamedTuple):
    """Why some durations are not independent draws from one continuous law, and what to do instead."""

    cause: str
    hint: str = _SET_IT

    def refusal(self, name: str, span: Span | None) -> RelError:
        """Return the error for the column with this name."""
        return fault(f"`{name}` cannot be fitted: {self.cause}", span, self.hint)


_TIMED = Reason("its rate changes with `t`, and the rows do not say when each duration began")


def reason_against_clock(compiled: Compiled, clock: ClockInstance) -> Reason | None:
    """Return why a clock's durations cannot be fitted, if they cannot."""
    if clock.name not in other_clocks(compiled):
        hint = "head the column with a part's law, as `pump_life`; fit a copied model by itself"
        return Reason("it is the clock of a single unit or of a copy, or the model is too large to list", hint)
    layout = compiled.structure.layout
    if LAWS[clock.declaration.law.name].is_discrete:
        return _in_steps(clock.declaration.law.name)
    if clock.number in layout.by_state:
        return _by_state(clock.name)
    if any(clock.number in pair for pair in layout.correlated):
        return _correlated(clock.name)
    if clock.number in layout.key_clocks(layout.rejuvenated):
        hint = "fit the first lives of new units in a model without `keep … by`, and give the result with `--set`"
        return Reason(f"`keep … by` gives `{clock.name}` a virtual age, which the rows do not show", hint)
    return None


def reason_against_part_law(compiled: Compiled, law: PartLaw) -> Reason | None:
    """Return why the durations of a part's units cannot be fitted, if they cannot."""
    definition = LAWS[law.call.name]
    if definition.is_discrete:
        return _in_steps(law.call.name)
    needs = [compiled.scope.needs_of(argument.value) for argument in law.call.arguments]
    if any(Needs.STATE in own for own in needs):
        return _by_state(law.family)
    if any(Needs.TIME in own for own in needs) and not definition.takes_formula():
        return _TIMED
    for correlation in compiled.program.correlations.values():
        if law.family in (correlation.first.name, correlation.second.name):
            return _correlated(law.family)
    return None


def _in_steps(law: str) -> Reason:
    """Return the reason for a discrete law."""
    hint = "for `geometric`, p is the number of completed durations over all the steps seen; give it with `--set`"
    return Reason(f"the law `{law}` counts whole steps, and such laws are not fitted", hint)


def _by_state(clock: str) -> Reason:
    """Return the reason for a clock with a variable in its law."""
    return Reason(f"the law of `{clock}` depends on the state, which the rows do not give")


def _correlated(clock: str) -> Reason:
    """Return the reason for a clock of a `correlate` line."""
    hint = "its rate is 1 over the mean duration, and the correlation is that of the pairs; give both with `--set`"
    return Reason(f"`{clock}` is correlated with another clock, and a fit takes durations as independent", hint)


def reason_against_group(group: Group) -> Reason | None:
    """Return why the waits for some transitions are not those of a rate that stays as it is, if they are not."""
    if group.is_step:
        hint = "that chance is the number of events over all the steps seen; give it with `--set`"
        return Reason("it is a chance in each step of discrete time, and such chances are not fitted", hint)
    if group.is_timed and group.trigger == RATE:
        return _TIMED
    return None


def unfittable_rates(compiled: Compiled) -> Iterator[tuple[Expr, Reason]]:
    """Yield the rates and the chances in a step whose waits cannot be fitted, each with the reason."""
    for law in part_laws(compiled).values():
        reason = reason_against_part_law(compiled, law)
        if reason and law.call.name in _LAWS_OF_ONE_RATE:
            yield law_arguments(law.call)[0], reason

    structure = listed_structure(compiled)
    if not structure:
        return
    for group in structure.groups:
        reason = reason_against_group(group)
        if reason:
            yield group.weight, reason
    names = set(other_clocks(compiled))
    for clock in structure.clocks:
        if clock.name in names and clock.declaration.law.name in _LAWS_OF_ONE_RATE:
            reason = reason_against_clock(compiled, clock)
            if reason:
                yield law_arguments(clock.declaration.law)[0], reason
