"""Which failed units a crew is working on, and whom it takes next."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from regenpoint.compiler.names.inventory import CrewEntry
from regenpoint.compiler.plants.terms import BEFORE, Event, Sheet, Term, joined
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Span, fault
from regenpoint.dsl.syntax import Discipline, Op


class Client(NamedTuple):
    """A part that a crew repairs."""

    name: str
    units: int
    failed: Term
    """The variable that counts its failed units."""


class Workshop(ABC):
    """A crew at work. Its clients are numbered from 0, in the order in which they were declared."""

    interrupts = False
    """Whether a repair that has begun may have to wait."""

    def __init__(self, size: int, clients: list[Client]) -> None:
        self.size = size
        self.clients = clients

    @property
    @abstractmethod
    def has_work(self) -> Term:
        """The condition that some client has a failed unit."""

    @abstractmethod
    def attended(self, client: int) -> Term:
        """Return how many of a client's units are being worked on."""

    @abstractmethod
    def begun(self, client: int, event: Event) -> Term:
        """Return how many of a client's units need a repair clock after an event, running or held."""

    @abstractmethod
    def receive(self, event: Event, client: int, count: Term) -> None:
        """Add to an event that so many of a client's units arrive."""

    @abstractmethod
    def release(self, event: Event, client: int) -> list[int]:
        """Add to an event that one repair ends. Return the other clients for which one may begin."""


def workshop_of(sheet: Sheet, crew: CrewEntry, span: Span, clients: list[Client]) -> Workshop:
    """Return the simplest workshop that follows a crew's discipline."""
    units = sum(client.units for client in clients)
    if len(clients) == 1 or units <= crew.size or crew.discipline is Discipline.PREEMPTIVE:
        return Ranked(sheet, crew.name, crew.size, clients)
    if crew.discipline is Discipline.PRIORITY:
        return _Priority(sheet, crew, span, clients)
    if units > limits.QUEUED_UNITS:
        message = f"{units:,} units share this queue, more than the limit of {limits.QUEUED_UNITS}"
        raise fault(message, span, "add `priority` to the crew, or divide the work among several crews")
    return _Queue(sheet, crew, span, clients)


class Ranked(Workshop):
    """The members always work on the first failed units, in the order of the clients. So nothing need be remembered."""

    def __init__(self, sheet: Sheet, name: str, size: int, clients: list[Client]) -> None:
        super().__init__(size, clients)
        self._is_ample = sum(client.units for client in clients) <= size
        self.interrupts = len(clients) > 1 and not self._is_ample
        self._ahead = [Term.number(0, clients[0].failed.expr.span)]
        """For each client, how many failed units go before its own."""
        for client in clients[:-1] if self.interrupts else []:
            self._ahead.append(sheet.let(f"{name}.through.{client.name}", self._ahead[-1] + client.failed))

    @property
    def has_work(self) -> Term:
        conditions = [client.failed > 0 for client in self.clients]
        return joined(Op.OR, conditions, conditions[0].expr.span)

    def attended(self, client: int) -> Term:
        if not self.interrupts:
            return self.begun(client, BEFORE)
        free = (self.size - self._ahead[client]).at_least(0)
        return self.clients[client].failed.at_most(free)

    def begun(self, client: int, event: Event) -> Term:
        """Count the units that would be attended if this client came first. A clock that never ran is held at zero."""
        failed = event.now(self.clients[client].failed)
        return failed if self._is_ample else failed.at_most(self.size)

    def receive(self, event: Event, client: int, count: Term) -> None:
        """Do nothing: the counts of failed units say it all."""

    def release(self, event: Event, client: int) -> list[int]:
        return []


class _Dispatching(Workshop):
    """A member finishes each repair before he takes another, so variables say where the members are."""

    def __init__(self, sheet: Sheet, crew: CrewEntry, span: Span, clients: list[Client]) -> None:
        super().__init__(crew.size, clients)
        self._units = sum(client.units for client in clients)
        self._load = sheet.variable(f"{crew.name}.load", span, self._units)
        """The failed units of all the clients."""
        self._attended = []
        for client in clients:
            self._attended.append(sheet.variable(f"{client.name}.attended", span, min(client.units, crew.size)))

    @property
    @abstractmethod
    def _next(self) -> Term:
        """The client whose unit a free member would take, counting from 1. It is no client's if none waits."""

    @property
    def has_work(self) -> Term:
        return self._load > 0

    def attended(self, client: int) -> Term:
        return self._attended[client]

    def begun(self, client: int, event: Event) -> Term:
        return event.now(self._attended[client])

    def receive(self, event: Event, client: int, count: Term) -> None:
        free = (self.size - event.now(self._load)).at_least(0)
        event.add(self._attended[client], free.at_most(count))
        event.add(self._load, count)

    def release(self, event: Event, client: int) -> list[int]:
        event.set(self._load, self._load - 1)
        event.set(self._attended[client], self._attended[client] - 1)
        for other, attended in enumerate(self._attended):
            event.add(attended, self._next.equals(other + 1))
        return [other for other in range(len(self.clients)) if other != client]


class _Priority(_Dispatching):
    """A free member takes a unit of the first client that has one waiting."""

    def __init__(self, sheet: Sheet, crew: CrewEntry, span: Span, clients: list[Client]) -> None:
        super().__init__(sheet, crew, span, clients)
        # On average half of the clients have a failed unit, and a member may be at any of those.
        sheet.spreads[self._load.expr.name] = max(1, (len(clients) - crew.size) // 2)
        nobody = len(clients) + 1
        bids = []
        for number, (client, attended) in enumerate(zip(clients, self._attended, strict=True), 1):
            bids.append((client.failed > attended).picks(number, nobody))
        self._first_waiting = sheet.let(f"{crew.name}.next", bids[0].at_most(*bids[1:]))

    @property
    def _next(self) -> Term:
        return self._first_waiting


class _Queue(_Dispatching):
    """A free member takes the unit that has waited longest. A row of variables holds the clients of those that wait."""

    def __init__(self, sheet: Sheet, crew: CrewEntry, span: Span, clients: list[Client]) -> None:
        super().__init__(sheet, crew, span, clients)
        self._places = sheet.row(f"{crew.name}.queue", span, len(clients), self._units - crew.size)
        # The clients can wait in any order. Their being failed or not has been counted already.
        orders = math.factorial(max(0, len(clients) - crew.size))
        sheet.spreads[self._load.expr.name] = max(1, orders // 2 ** len(clients))

    @property
    def _next(self) -> Term:
        return self._places[0]

    def receive(self, event: Event, client: int, count: Term) -> None:
        load_before = event.now(self._load)
        super().receive(event, client, count)
        load_after = event.now(self._load)
        for load_that_fills_it, place in enumerate(self._places, self.size + 1):
            is_filled_now = (load_before < load_that_fills_it) & (load_after >= load_that_fills_it)
            event.set(place, is_filled_now.picks(client + 1, event.now(place)))

    def release(self, event: Event, client: int) -> list[int]:
        for place, place_behind in zip(self._places, self._places[1:], strict=False):
            event.set(place, place_behind)
        event.set(self._places[-1], 0)
        return super().release(event, client)
