"""The rules by which the units of a part fail and are repaired.

One variable counts a part's failed units, and how many run or stand by follows from it. An exponential law then gives
one rule, at its rate times a count. Any other law gives a pool of clocks, with a rule for each.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from regenpoint.compiler.names.inventory import Activity, PartEntry
from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.compiler.plants.crews import Client, Ranked, Workshop
from regenpoint.compiler.plants.pools import Pool
from regenpoint.compiler.plants.terms import BEFORE, Event, Sheet, Term, joined, trigger
from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import Span, fault
from regenpoint.dsl.syntax import MarkingKind, Op, TriggerKind

_MOST_CREWS = 8
"""Of the parts of one common cause. It needs a rule for each set of crews that it can call out."""


def rate_of(law: syntax.LawCall) -> Term | None:
    """Return the rate of an exponential law, or None for any other."""
    if law.name != "exponential" or shift_of(law):
        return None
    return Term(law_arguments(law)[0])


class Service(NamedTuple):
    """Who repairs some units."""

    workshop: Workshop
    client: int
    """Their number among the workshop's clients."""
    all_clients: list["Units"]
    crew: Term | None
    """The name under which the crew's visits are counted. It is None if the units need no crew."""


class Units:
    """The identical units of a part, or one of them where they are independent and must be told apart."""

    def __init__(self, sheet: Sheet, part: PartEntry, unit: int | None = None) -> None:
        equipment = part.declaration.kind
        assert isinstance(equipment, syntax.Equipment)
        self.equipment = equipment
        self.part = part
        self.span = part.declaration.span
        self.name = part.name if unit is None else f"{part.name}.unit{unit}"
        self.total = part.units if unit is None else 1
        self.failed = sheet.variable(f"{self.name}.failed", self.span, self.total)
        self.service: Service | None = None
        self.causes: list[CommonCause] = []
        self._sheet = sheet
        self._most_running = part.needs if equipment.has_spares else self.total
        self._indices = part.indices if unit is None else (*part.indices, unit)
        self._pools: dict[Activity, Pool] = {}
        if equipment.repair and not part.crew:
            own_repairs = Ranked(sheet, self.name, self.total, [self.as_client()])
            self.service = Service(own_repairs, 0, [self], None)

    def as_client(self) -> Client:
        """Return what a crew needs to know of these units."""
        return Client(self.name, self.total, self.failed)

    def count(self, activity: Activity, event: Event = BEFORE) -> Term:
        """Return how many units run, stand by, or have a repair that has begun, after an event."""
        if activity is Activity.UNDER_REPAIR:
            assert self.service
            return self.service.workshop.begun(self.service.client, event)
        sound = self.total - event.now(self.failed)
        has_spares = self._most_running < self.total
        if activity is Activity.RUNNING:
            return sound.at_most(self._most_running) if has_spares else sound
        return (sound - self._most_running).at_least(0) if has_spares else Term.number(0, self.span)

    @property
    def attended(self) -> Term:
        """How many units are being worked on."""
        if self.service is None:
            return Term.number(0, self.span)
        return self.service.workshop.attended(self.service.client)

    def declare_clocks(self) -> None:
        """Make a pool for each activity whose law is not exponential. The service must be known by now."""
        for activity in Activity:
            law = activity.law_of(self.equipment)
            slots = self._most_in(activity)
            if law is None or rate_of(law) or not slots:
                continue
            if slots > limits.TIMED_UNITS:
                message = f"{slots:,} units would need a clock each, more than the limit of {limits.TIMED_UNITS}"
                raise fault(message, law.span, "with an exponential law they are only counted")
            family = activity.clock_of(self.part.declaration.named.name)
            slot_indices = [()] if slots == 1 else [(slot,) for slot in range(1, slots + 1)]
            clocks = [self._sheet.clock(family, (*self._indices, *slot), law) for slot in slot_indices]
            self._pools[activity] = Pool(
                self._sheet,
                f"{self.name}.{activity}",
                clocks,
                partial(self.count, activity),
                filled=activity is not Activity.UNDER_REPAIR,
                is_ordered=self._is_order_needed(activity),
            )

    def write_rules(self, is_frozen: Term) -> None:
        """Write the failures and the repairs. Where the condition `is_frozen` holds, no unit ages or fails."""
        for activity in (Activity.RUNNING, Activity.STANDING_BY):
            if activity.law_of(self.equipment) and self._most_in(activity):
                self._write_failures(activity, is_frozen)
        if self.service:
            self._write_repairs(self.service)

    def fail(self, event: Event, count: Term, fired: dict[Activity, int]) -> None:
        """Add to an event that some units fail. `fired` has the slot whose clock caused that, if one did."""
        event.add(self.failed, count)
        if self.service:
            self.service.workshop.receive(event, self.service.client, count)
        self._follow(event, fired)

    def _follow(self, event: Event, fired: dict[Activity, int]) -> None:
        """Let every pool follow the counts that an event has changed."""
        for activity, pool in self._pools.items():
            pool.follow(event, fired.get(activity))

    def _most_in(self, activity: Activity) -> int:
        """Return how many units can be in an activity at once."""
        if activity is Activity.RUNNING:
            return self._most_running
        if activity is Activity.STANDING_BY:
            return self.total - self._most_running
        return min(self.total, self.service.workshop.size) if self.service else 0

    def _is_order_needed(self, activity: Activity) -> bool:
        """Tell whether it matters which unit came first: for switching a spare in, and for interrupting a repair."""
        if activity is Activity.UNDER_REPAIR:
            return bool(self.service and self.service.workshop.interrupts)
        return activity is Activity.STANDING_BY

    def _write_failures(self, activity: Activity, is_frozen: Term) -> None:
        """Write the failures of single units that run, or of those that stand by."""
        one = Term.number(1, self.span)
        pool = self._pools.get(activity)
        if pool is None:
            event = Event()
            self.fail(event, one, {})
            count = self.count(activity)
            cause = trigger(TriggerKind.RATE, count * self._rate_of_one(activity))
            _write_failure(self._sheet, self.span, (count > 0) & ~is_frozen, event, cause, [(self, one)])
            return

        for slot, clock in enumerate(pool.clocks):
            event = Event()
            self.fail(event, one, {activity: slot})
            cause = trigger(TriggerKind.ON, one, clock)
            _write_failure(self._sheet, self.span, pool.is_taken(slot), event, cause, [(self, one)])
            if not is_frozen.is_number(0):
                self._sheet.mark(MarkingKind.HOLD, clock, pool.is_taken(slot) & is_frozen)

    def _rate_of_one(self, activity: Activity) -> Term:
        """Return the rate at which one unit fails by itself, without what its common causes take of it."""
        law = activity.law_of(self.equipment)
        rate = rate_of(law) if law else None
        assert rate, "only exponential laws have no pool"
        if activity is Activity.STANDING_BY:
            return rate
        return _share_left(Term.number(1, self.span), self.causes) * rate

    def _write_repairs(self, service: Service) -> None:
        """Write the ends of repairs, which count under the part's name."""
        assert self.equipment.repair
        counts = (Term.named(self.part.declaration.named.name, self.span, *self.part.indices).expr,)
        rate = rate_of(self.equipment.repair)
        if rate:
            cause = trigger(TriggerKind.RATE, self.attended * rate)
            self._sheet.rule(self.span, self.attended > 0, self._repaired(service, {}), cause._replace(counts=counts))
            return

        pool = self._pools[Activity.UNDER_REPAIR]
        for slot, clock in enumerate(pool.clocks):
            event = self._repaired(service, {Activity.UNDER_REPAIR: slot})
            cause = trigger(TriggerKind.ON, Term.number(1, self.span), clock)
            self._sheet.rule(self.span, pool.is_taken(slot), event, cause._replace(counts=counts))
            if service.workshop.interrupts:
                self._sheet.mark(MarkingKind.HOLD, clock, pool.is_taken(slot) & pool.is_beyond(slot, self.attended))

    def _repaired(self, service: Service, fired: dict[Activity, int]) -> Event:
        """Return the event in which one repair ends, and the repairman takes the next unit."""
        event = Event()
        event.set(self.failed, self.failed - 1)
        others = service.workshop.release(event, service.client)
        self._follow(event, fired)
        for other in others:
            repairs = service.all_clients[other]._pools.get(Activity.UNDER_REPAIR)
            if repairs:
                repairs.follow(event)
        return event


class CommonCause:
    """The share β of some units' failure rate λ: at the rate βλ, all of them that are running fail together.

    While only one runs, that is a failure like any other. So the rate is not split there, and no two rules give the
    same transition.
    """

    def __init__(self, span: Span, beta: Term, members: list[Units]) -> None:
        self.span = span
        self.beta = beta
        self._members = members
        running = [units.count(Activity.RUNNING) for units in members]
        self.strikes_several = joined(Op.ADD, running, span) > 1

    def write_rules(self, sheet: Sheet, is_frozen: Term) -> None:
        """Write the common failure. The units reach their crews in the order in which the parts were declared."""
        event = Event()
        struck = [(units, units.count(Activity.RUNNING)) for units in self._members]
        for units, count in struck:
            units.fail(event, count, {})
        rate = rate_of(self._members[0].equipment.life)
        assert rate, "only exponential lives have a common cause"
        cause = trigger(TriggerKind.RATE, self.beta * rate)._replace(chance=self.beta.expr)
        _write_failure(sheet, self.span, self.strikes_several & ~is_frozen, event, cause, struck)


def _share_left(share: Term, causes: list[CommonCause]) -> Term:
    """Return what is left of a share of a failure rate, once each cause that can strike several has taken its own."""
    if not causes:
        return share
    first, *others = causes
    return first.strikes_several.picks(_share_left(share - first.beta, others), _share_left(share, others))


def _write_failure(
    sheet: Sheet, span: Span, guard: Term, event: Event, cause: syntax.Trigger, struck: list[tuple[Units, Term]]
) -> None:
    """Write a failure of some units, each with their number. It counts as a visit of every crew that was idle."""
    is_called: dict[Term, Term] = {}
    for units, count in struck:
        if units.service and units.service.crew:
            is_idle = ~units.service.workshop.has_work
            calls = is_idle if count.is_number(1) else is_idle & (count > 0)
            is_called[units.service.crew] = is_called.get(units.service.crew, Term.number(0, span)) | calls
    if len(is_called) > _MOST_CREWS:
        message = f"these parts have more crews than the limit of {_MOST_CREWS} for one common cause"
        raise fault(message, span, "make the common cause a part of its own, in series with them")
    for case, visits in _cases(guard, list(is_called.items())):
        sheet.rule(span, case, event, cause._replace(counts=visits))


def _cases(guard: Term, calls: list[tuple[Term, Term]]) -> Iterator[tuple[Term, tuple[syntax.Expr, ...]]]:
    """Split a guard by which crews are called out. Yield each case, with the names of those crews."""
    if not calls:
        yield guard, ()
        return
    (crew, is_called), *others = calls
    for case, visits in _cases(guard, others):
        yield case & is_called, (crew.expr, *visits)
        yield case & ~is_called, visits
