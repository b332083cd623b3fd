"""The assumptions of a model of parts, read off its `part` and `crew` lines."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby

from regenpoint.compiler.names.inventory import Activity, CrewEntry, Inventory, PartEntry
from regenpoint.compiler.names.law_calls import law_arguments, shift_of
from regenpoint.dsl import syntax
from regenpoint.dsl.syntax import Discipline, Expr, LawCall, MarkingKind
from regenpoint.render.document import Paragraph, Reference, Words, prose
from regenpoint.render.manuscript.laws import law_with_arguments, value_in_print
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import joined, law_in_words, listed, number_word, some_names, with_article

_MOST_ITEMS = 10  # With more kinds of parts, or of crews, the table of the parts speaks for them.

_ORDERS_OF_WORK = {
    Discipline.QUEUE: "Failed units are taken in the order of their failure.",
    Discipline.PRIORITY: "A free repairman takes a waiting unit of the earliest such part, and is not interrupted.",
    Discipline.PREEMPTIVE: (
        "The earlier of these parts have preemptive priority: "
        "a repair is interrupted for one of their units, and later resumes where it stopped."
    ),
}


class PartAssumptions:
    """Puts parts and crews into words. Neighbours that differ only in their numbers share an item."""

    def __init__(self, paper: Paper, inventory: Inventory) -> None:
        self._paper = paper
        self._inventory = inventory
        self._parts = list(inventory.parts.values())

    def derived(self) -> Iterator[Paragraph]:
        """Yield the items of the list."""
        if len(self._parts) > 1:
            yield self._structure()
        kinds = [list(alike) for _, alike in groupby(self._parts, self._form_of_part)]
        if len(kinds) <= _MOST_ITEMS:
            yield from map(self._of_parts, kinds)
        crews = [crew for crew in self._inventory.crews.values() if self._clients(crew)]
        kinds_of_crew = [list(alike) for _, alike in groupby(crews, self._form_of_crew)]
        if len(kinds_of_crew) <= _MOST_ITEMS:
            yield from map(self._of_crews, kinds_of_crew)
        yield from self._common_causes()
        yield from self._general_rules()

    def _structure(self) -> Paragraph:
        """Return how many parts there are, and which of them the system needs."""
        table = prose(", which are listed in {}", Reference("parts"))
        opening = prose("The system consists of {} parts{}.", number_word(len(self._parts)), table)
        if not any(marking.kind == MarkingKind.DOWN for marking in self._inventory.own_markings):
            return joined([opening, "They are in series: it works while every one of them is available."])
        return joined([opening, prose("{} shows which of them it needs in order to work.", Reference("structure"))])

    def _form_of_part(self, part: PartEntry) -> Hashable:
        """Return all that is said of a part among others, which leaves out its numbers."""
        kind = part.declaration.kind
        if isinstance(kind, syntax.Chance):
            return None
        if isinstance(kind, syntax.Copy):
            return kind.model.span.text
        laws = [law.name if law else "" for law in (kind.life, kind.standby, kind.repair)]
        crew = self._inventory.crews[part.crew].declaration.span if part.crew else None
        return part.declaration.named.name, part.units > 1, part.units > part.needs, kind.has_spares, *laws, crew

    def _of_parts(self, parts: Sequence[PartEntry]) -> Paragraph:
        """Return the item on some parts of one form."""
        names = some_names([part.name for part in parts])
        subject = prose("The part {}", names) if len(parts) == 1 else prose("Each of the parts {}", names)
        if len(self._parts) == 1:
            subject = Paragraph("The system")
        kind = parts[0].declaration.kind
        if isinstance(kind, syntax.Equipment):
            return joined([*self._units(subject, parts, kind), *self._times(parts, kind)])
        if isinstance(kind, syntax.Chance):
            chance = value_in_print(self._paper, kind.chance)
            how = prose("the probability {}", chance) if len(parts) == 1 else Paragraph("a probability of its own")
            return prose("{} is unavailable from the start with {}, and otherwise never fails.", subject, how)
        template = "{} follows the model “{}” by itself, and is available while that is operative."
        return prose(template, subject, Words(self._paper.title_of_copy(kind)))

    def _units(
        self, subject: Paragraph, parts: Sequence[PartEntry], equipment: syntax.Equipment
    ) -> Iterator[Paragraph]:
        """Yield how many units a part has and needs, and what the others do."""
        part = parts[0]
        if part.units == 1:
            yield prose("{} is a single unit.", subject)
            return
        needed = "one is" if part.needs == 1 else f"{number_word(part.needs)} are"
        needed = "all are" if part.needs == part.units else needed
        if len({(other.units, other.needs) for other in parts}) > 1:
            yield prose("{} has several identical units.", subject)
        elif self._paper.uses_needs_of(part):
            yield prose("{} has {} identical units, of which {} needed.", subject, number_word(part.units), needed)
        else:
            yield prose("{} has {} identical units.", subject, number_word(part.units))
        spares = part.units - part.needs
        if spares and equipment.has_spares:
            has_one_spare = all(other.units - other.needs == 1 for other in parts)
            others = "One unit is" if has_one_spare else "The units that are not needed are"
            standby = "warm standby" if equipment.standby else "cold standby, in which there are no failures"
            yield Paragraph(f"{others} in {standby}.")
        elif spares:
            yield Paragraph("All sound units operate in parallel.")

    def _times(self, parts: Sequence[PartEntry], equipment: syntax.Equipment) -> Iterator[Paragraph]:
        """Yield how a part's units fail and are repaired."""
        yield self._time(parts, Activity.RUNNING, "An operating unit fails", "The lifetime of an operating unit")
        if equipment.standby and parts[0].units > parts[0].needs:
            yield self._time(parts, Activity.STANDING_BY, "A unit in standby fails", "The lifetime in standby")
        if not equipment.repair:
            yield Paragraph("A failed unit is not repaired.")
            return
        yield self._time(parts, Activity.UNDER_REPAIR, "A repair is completed", "The repair time")
        if not parts[0].crew:
            yield Paragraph("A failed unit never waits for its repair.")

    def _time(self, parts: Sequence[PartEntry], activity: Activity, event: str, time: str) -> Paragraph:
        """Return the sentence on one law: that the `event` has a rate, or how the `time` is distributed."""
        equipment = parts[0].declaration.kind
        assert isinstance(equipment, syntax.Equipment)
        law = activity.law_of(equipment)
        assert law
        if len(parts) > 1:
            return _without_numbers(law, event, time)
        if _is_exponential(law):
            rate = value_in_print(self._paper, law_arguments(law)[0])
            return prose(f"{event} at the constant rate {{}}.", rate)

        densities = self._densities(parts[0], activity)
        if densities and not self._paper.refusal and law.name != "deterministic":
            noun = self._paper.wording.density
            return prose(f"{time} has a general distribution, with {noun} {{}}.", listed(densities, "or"))
        if law.name == "deterministic" and not shift_of(law):
            return prose(f"{time} is fixed at {{}}.", value_in_print(self._paper, law_arguments(law)[0]))
        return prose(f"{time} has {{}}.", law_with_arguments(self._paper, law))

    def _densities(self, part: PartEntry, activity: Activity) -> list[Paragraph]:
        """Return the densities of a part's clocks for one activity. Units that need one each have several."""
        name = activity.clock_of(part.declaration.named.name) + "".join(f"[{index}]" for index in part.indices)
        clocks = [law.clock for law in self._paper.laws if f"{law.clock.name}[".startswith(f"{name}[")]
        return [prose("{}", self._paper.notation.functions(clock.number).density) for clock in clocks]

    def _clients(self, crew: CrewEntry) -> list[PartEntry]:
        """Return the parts that a crew repairs."""
        return [part for part in self._parts if part.crew == crew.name]

    def _form_of_crew(self, crew: CrewEntry) -> Hashable:
        """Return what crews must share to have one item: each with a single part, and alike otherwise."""
        clients = self._clients(crew)
        if len(clients) > 1:
            return crew.name
        return crew.declaration.span, crew.size, clients[0].units > crew.size

    def _of_crews(self, crews: Sequence[CrewEntry]) -> Paragraph:
        """Return the item on one crew, or on several that each serve one part."""
        crew = crews[0]
        clients = self._clients(crew)
        size = "a single repairman" if crew.size == 1 else f"a crew of {number_word(crew.size)} repairmen"
        names = some_names([other.name for other in crews])
        parts = some_names([part.name for other in crews for part in self._clients(other)])
        if len(crews) > 1:
            sentences = [prose("Each of {} has {} of its own ({}).", parts, size, names)]
        elif len(self._parts) == 1:
            sentences = [prose("Repairs are made by {} ({}).", size, names)]
        else:
            sentences = [prose("The units of {} are repaired by {} ({}).", parts, size, names)]

        if sum(part.units for part in clients) > crew.size:
            sentences.append(Paragraph(_ORDERS_OF_WORK[crew.discipline if len(clients) > 1 else Discipline.QUEUE]))
        return joined(sentences)

    def _common_causes(self) -> Iterator[Paragraph]:
        """Yield the β factors."""
        causes = list(self._causes())
        for beta, parts in causes[:_MOST_ITEMS]:
            template = (
                "The share {} of the failure rate of {} is due to a common cause, "
                "at which all operating units concerned fail together."
            )
            whose = some_names(parts) if len(self._parts) > 1 else Paragraph("a unit")
            yield prose(template, value_in_print(self._paper, beta), whose)
        if len(causes) > _MOST_ITEMS:
            yield prose("There are {} further common causes of that kind.", str(len(causes) - _MOST_ITEMS))

    def _causes(self) -> Iterator[tuple[Expr, list[str]]]:
        """Yield each common cause's share, and the names of its parts."""
        for part in self._parts:
            kind = part.declaration.kind
            if isinstance(kind, syntax.Equipment) and kind.beta:
                yield kind.beta, [part.name]
        values = self._paper.writer.numeric
        for line in self._paper.program.common_causes:
            names = []
            for _, name, ends in line.parts:
                names += [f"{name}[{index}]" for index in values.members(ends[0], ends[-1])] if ends else [name]
            yield line.beta, names

    def _general_rules(self) -> Iterator[Paragraph]:
        """Yield what holds for all units."""
        kinds = [part.declaration.kind for part in self._parts]
        equipment = [kind for kind in kinds if isinstance(kind, syntax.Equipment)]
        if any(kind.has_spares for kind in equipment):
            yield Paragraph(
                "Switching is instant and never fails. The spare that has waited longest is switched in, "
                "and its lifetime in operation begins then."
            )
        if equipment:
            repaired = ", and a repaired unit is as good as new" if any(kind.repair for kind in equipment) else ""
            yield Paragraph(f"Initially every unit is new{repaired}.")
        if self._paper.program.shutdown:
            yield Paragraph("While the system is down, no unit ages or fails, but repairs go on.")
        elif equipment and (len(self._parts) > 1 or self._parts[0].needs > 1):
            yield Paragraph("Operating units keep running, and can fail, while the system is down.")


def _is_exponential(law: LawCall) -> bool:
    """Tell whether a law is that of a constant rate."""
    return law.name == "exponential" and not shift_of(law)


def _without_numbers(law: LawCall, event: str, time: str) -> Paragraph:
    """Return the sentence on a law whose numbers differ from part to part."""
    if _is_exponential(law):
        return Paragraph(f"{event} at a constant rate.")
    if law.name == "deterministic":
        return Paragraph(f"{time} is fixed.")
    name = "general" if law.name in ("hazard", "density") else law_in_words(law.name)
    return Paragraph(f"{time} has {with_article(name)} distribution.")
