"""What a column of durations cannot estimate. A fit takes them as independent draws from one continuous law."""

from collections.abc import Iterator
from typing import NamedTuple

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.states.layout import RATE
from regenpoint.compiler.states.structure import Group
from regenpoint.compiler.values.interpreter import ClockInstance
from regenpoint.dsl.diagnostics import RelError, Span, fault
from regenpoint.dsl.syntax import Expr
from regenpoint.stdlib.laws import LAWS

_SET_IT = "estimate its parameters by other means, and give them with `--set`"


class Reason(NamedTuple):
    """Why some durations are not independent draws from one continuous law, and what to do instead."""

    cause: str
    hint: str = _SET_IT

    def refusal(self, name: str, span: Span | None) -> RelError:
        """Return the error for the column with this name."""
        return fault(f"`{name}` cannot be fitted: {self.cause}", span, self.hint)


def reason_against_clock(compiled: Compiled, clock: ClockInstance) -> Reason | None:
    """Return why a clock's durations cannot be fitted, if they cannot."""
    layout = compiled.structure.layout
    law = clock.declaration.law.name
    if LAWS[law].is_discrete:
        hint = "for `geometric`, p is the number of completed durations over all the steps seen; give it with `--set`"
        return Reason(f"the law `{law}` counts whole steps, and such laws are not fitted", hint)
    if clock.number in layout.by_state:
        return Reason(
            f"the law of `{clock.name}` depends on the state in which it starts, and the rows do not give that"
        )
    if any(clock.number in pair for pair in layout.correlated):
        hint = "its rate is 1 over the mean duration, and the correlation is that of the pairs; give both with `--set`"
        return Reason(
            f"`{clock.name}` is correlated with another clock, and a fit takes durations as independent", hint
        )
    if clock.number in layout.key_clocks(layout.rejuvenated):
        hint = "fit the first lives of new units in a model without `keep … by`, and give the result with `--set`"
        return Reason(f"`keep … by` gives `{clock.name}` a virtual age, which the rows do not show", hint)
    return None


def reason_against_group(group: Group) -> Reason | None:
    """Return why the waits for some transitions are not those of a rate that stays as it is, if they are not."""
    if group.is_step:
        hint = "that chance is the number of events over all the steps seen; give it with `--set`"
        return Reason("it is a chance in each step of discrete time, and such chances are not fitted", hint)
    if group.is_timed and group.trigger == RATE:
        return Reason("its rate changes with `t`, and the rows do not say when each duration began")
    return None


def unfittable_rates(compiled: Compiled) -> Iterator[tuple[Expr, Reason]]:
    """Yield the rates and the chances in a step whose waits cannot be fitted, each with the reason."""
    for group in compiled.structure.groups:
        reason = reason_against_group(group)
        if reason:
            yield group.weight, reason
    for clock in compiled.structure.clocks:
        reason = reason_against_clock(compiled, clock)
        if reason and clock.declaration.law.name in ("exponential", "geometric"):
            yield law_arguments(clock.declaration.law)[0], reason
