"""The analysis of each measure: its recursion, its Laplace transform as N(s)/D(s), and its limit."""

from typing import NamedTuple

import numpy as np
import sympy

from regenpoint.algebra.kernels.notation import Role, t
from regenpoint.algebra.paper.solutions import Solved
from regenpoint.algebra.paper.symbols import Measure, MeasureKind
from regenpoint.algebra.sympy_types import Equation
from regenpoint.compiler.states.layout import DOWN
from regenpoint.dsl.diagnostics import RelError
from regenpoint.render.document import Block, Heading, Maths, Paragraph, Reference, Setting, prose
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import capitalised, joined, left_out
from regenpoint.render.names import name_in_words

_I = sympy.Symbol("i")
_LONGEST_REPEATED_SYSTEM = 12  # A longer one is printed for the availability only, and is then referred to.
_MOST_NAMED_MOVES = 6
_MOST_DEFINED_MEASURES = 12  # Without formulas, so many busy periods and counts get a sentence of their own.


class _Roles(NamedTuple):
    """The letters of a system's unknown and of its term."""

    unknown: Role
    term: Role


_ROLES = {
    MeasureKind.MTSF: _Roles(Role.RELIABILITY, Role.SURVIVING),
    MeasureKind.AVAILABILITY: _Roles(Role.AVAILABILITY, Role.UP),
    MeasureKind.BUSY: _Roles(Role.BUSY, Role.WORKING),
    MeasureKind.COUNT: _Roles(Role.EVENTS, Role.COUNTED),
}
_TERM_MEANINGS = {
    MeasureKind.MTSF: "the probability that, by time {}, the system has neither failed nor regenerated again",
    MeasureKind.AVAILABILITY: "the probability that the system is operative at time {} and has not regenerated again",
    MeasureKind.BUSY: "the probability that the system is in such a state at time {} and has not regenerated again",
    MeasureKind.COUNT: "the expected number of those events by time {} that come no later than the next regeneration",
}


def analysis_blocks(paper: Paper, kind: MeasureKind) -> list[Block]:
    """Return the section on the measures of one kind. If there are several, each has a subsection."""
    writers = [MeasureAnalysis(paper, measure) for measure in paper.measures if measure.kind is kind]
    blocks: list[Block] = []
    for writer in writers:
        if len(writers) > 1:
            blocks.append(Heading(capitalised(name_in_words(writer.measure.subject)), level=2))
        blocks += [*writer.recursion(), *writer.transform(), *writer.limit()]
    return blocks


def system_blocks(paper: Paper) -> list[Block]:
    """Return the section that has only the recursions."""
    blocks: list[Block] = []
    for measure in paper.measures:
        writer = MeasureAnalysis(paper, measure)
        blocks += [writer.heading(), *writer.recursion()]
    return blocks


def formula_blocks(paper: Paper) -> list[Block]:
    """Return the section that has only the limits."""
    blocks: list[Block] = []
    for measure in paper.measures:
        blocks += MeasureAnalysis(paper, measure).limit()
    return blocks


def definition_blocks(paper: Paper, refusal: RelError) -> list[Block]:
    """Return what stands for all the analysis where there are no formulas: why not, and what the measures are."""
    if paper.is_static:
        return [prose("The availability {} is the probability that the system works.", paper.measures[1].symbol)]
    blocks: list[Block] = [left_out("Explicit expressions for the measures are not given", refusal)]
    first_of_row = {(measure.kind, measure.subject.partition("[")[0]): measure for measure in reversed(paper.measures)}
    defined = [measure for measure in paper.measures if measure in first_of_row.values()][:_MOST_DEFINED_MEASURES]
    for measure in defined:
        blocks += MeasureAnalysis(paper, measure).definition()
    if len(defined) < len(paper.measures):
        blocks.append(Paragraph("The other busy periods and numbers of events are defined in the same way."))
    return blocks


class MeasureAnalysis:
    """Writes the steps of the analysis of one measure."""

    def __init__(self, paper: Paper, measure: Measure) -> None:
        self.measure = measure
        self._paper = paper
        self._roles = _ROLES[measure.kind]
        self._subject = name_in_words(measure.subject)
        self._number = paper.measures.index(measure) + 1
        self._mark = ""
        if measure.subject:
            self._mark = paper.notation.of_subject(measure.subject, is_count=measure.kind is MeasureKind.COUNT)

    def heading(self) -> Heading:
        """Return the heading of a subsection on the measure."""
        titles = {
            MeasureKind.MTSF: "Reliability",
            MeasureKind.AVAILABILITY: "Availability",
            MeasureKind.BUSY: f"Busy period: {self._subject}",
            MeasureKind.COUNT: f"Expected number of events: {self._subject}",
        }
        return Heading(titles[self.measure.kind], level=2)

    def definition(self) -> list[Block]:
        """Return the measure as the integral or the limit of its curve."""
        curve = self._function(self._roles.unknown, "0")
        time = self._paper.notation.time
        if self.measure.kind is MeasureKind.MTSF:
            value = time.over_all_time(curve)
        elif self.measure.kind is MeasureKind.COUNT:
            value = sympy.Limit(curve / t, t, sympy.oo)
        elif self._may_never_settle():
            earlier = self._paper.notation.symbol("u")
            value = sympy.Limit(time.so_far(curve.xreplace({t: earlier}), earlier) / t, t, sympy.oo)
        else:
            value = sympy.Limit(curve, t, sympy.oo)
        lead = prose("Let {} be {}. Then {} is", curve, self._meaning_of_unknown(), self._meaning_of_limit())
        return [lead, Maths([(self.measure.symbol, value)], self._key("limit"))]

    def _may_never_settle(self) -> bool:
        """Tell whether the model has seasons, steps or fixed times, with which a curve may swing for ever."""
        paper = self._paper
        has_fixed_times = any(clock.declaration.law.name == "deterministic" for clock in paper.structure.clocks)
        return has_fixed_times or paper.notation.in_steps or len(paper.structure.layout.timed) > 0

    def recursion(self) -> list[Block]:
        """Return the recursive relations, and their terms."""
        paper = self._paper
        system = paper.analysis.equations.systems[self.measure.key]
        unknown = self._function(self._roles.unknown, "i")
        term = self._function(self._roles.term, "i")
        template = "Let {} be {}, given that it entered the regenerative state {} at time 0."
        sentences = [prose(template, unknown, self._meaning_of_unknown(), _I)]
        failed = np.flatnonzero(paper.structure.layout.status == DOWN).tolist()
        if self.measure.kind is MeasureKind.MTSF and failed:
            subject = "states, {}, are" if len(failed) > 1 else "state, {}, is"
            sentences.append(prose(f"The failed {subject} regarded as absorbing.", paper.states(failed)))

        has_availability = "availability" in paper.sections or "systems" in paper.sections
        if self.measure.subject and has_availability and len(system.convolution) > _LONGEST_REPEATED_SYSTEM:
            availability = [paper.notation.function(role, "i", "", t) for role in _ROLES[MeasureKind.AVAILABILITY]]
            template = "It satisfies the relations {}, with {} and {} in place of {} and {},"
            blocks: list[Block] = [
                joined([*sentences, prose(template, Reference("recursion-2"), unknown, term, *availability)])
            ]
        else:
            sentences.append(Paragraph("Conditioning on the next regeneration gives the recursive relations"))
            blocks = [joined(sentences), Maths(system.convolution, self._key("recursion"))]

        meaning = prose(_TERM_MEANINGS[self.measure.kind], t)
        non_zero = "The only non-zero one is" if len(system.terms) == 1 else "The non-zero ones are"
        blocks += paper.show(prose("where {} is {}. {}", term, meaning, non_zero), system.terms)
        return blocks + paper.define_names_in(system.terms)

    def transform(self) -> list[Block]:
        """Return the Laplace transform of the unknown for the initial state."""
        paper = self._paper
        solved = paper.analysis.transform(self.measure)
        unknown = paper.analysis.equations.systems[self.measure.key].unknown
        source = prose(" of {}", Reference(self._key("recursion")))
        lead = prose("Taking {}s{} and solving for {} gives", paper.wording.transform, source, unknown)
        blocks: list[Block] = [lead, Maths([(unknown, solved.value)], self._key("transform"))]
        return blocks + self._parts_of(solved, "transform", prose("where, omitting the argument {},", paper.notation.s))

    def limit(self) -> list[Block]:
        """Return the long-run value, or the MTSF, in the transition probabilities and the mean times."""
        paper = self._paper
        solved = paper.analysis.limit(self.measure)
        as_limit = paper.analysis.equations.systems[self.measure.key].result.rhs
        lead = prose("{} is", capitalised(self._meaning_of_limit()))
        if self.measure.kind is MeasureKind.AVAILABILITY and solved.totals and paper.analysis.is_irreducible:
            lead = joined([*self._by_lhopital(), lead])
        blocks: list[Block] = [lead, Maths([(self.measure.symbol, as_limit, solved.value)], self._key("limit"))]
        blocks += self._parts_of(solved, "limit", Paragraph("where"))

        amounts = [amount for amount in solved.amounts if not self._is_defined_elsewhere(amount)]
        blocks += paper.show(self._lead_for_amounts(amounts), amounts)
        return blocks + paper.define_names_in(amounts)

    def _by_lhopital(self) -> list[Paragraph]:
        """Return the sentence on how the limit is taken, if the transform is printed."""
        if "availability" not in self._paper.sections:
            return []
        at_zero = self._paper.notation.function(
            Role.DENOMINATOR, str(self._number), "", self._paper.notation.time.origin
        )
        return [
            prose(
                "Since {}, the limit of {} follows by L’Hôpital’s rule.", Setting(at_zero, 0), self._scaled_transform()
            )
        ]

    def _scaled_transform(self) -> sympy.Expr:
        """Return s·A_0*(s)."""
        scaled: sympy.Expr = self._paper.analysis.equations.systems[self.measure.key].result.rhs.args[0]
        return scaled

    def _parts_of(self, solved: Solved, step: str, lead: Paragraph) -> list[Block]:
        """Return the N, the D and the weights that have not been shown, and where to find those that have."""
        paper = self._paper
        is_new = not any(map(paper.has_shown, solved.totals))
        blocks = paper.show(lead, solved.totals, self._key(f"{step}-totals"))
        noun = "weight" if len(solved.weights) == 1 else "weights"
        weights = paper.show(Paragraph(f"with the {noun}"), solved.weights, self._key(f"{step}-weights"))
        if solved.totals and not is_new and not weights:
            blocks += self._as_before(solved)
        return blocks + weights

    def _as_before(self, solved: Solved) -> list[Block]:
        """Return the sentence that points to the denominator and the weights of the availability."""
        denominator = solved.totals[-1]
        place = Reference(self._paper.key_of(denominator), only_last=True)
        if not solved.weights:
            return [prose("and {} is given by {}.", denominator.lhs, place)]
        of_weights = Reference(self._paper.key_of(solved.weights[0]))
        noun = "weight" if len(solved.weights) == 1 else "weights"
        return [prose("with {} as in {} and the {} as in {}.", denominator.lhs, place, noun, of_weights)]

    def _is_defined_elsewhere(self, amount: Equation) -> bool:
        """Tell whether another section of the report defines a p_ij or a mean time, whether before or after."""
        equations = self._paper.analysis.equations
        defined = []
        if "kernels" in self._paper.sections:
            defined += equations.probabilities
        if "sojourn" in self._paper.sections:
            defined += equations.sojourn_times
        return any(amount.lhs == definition.lhs for definition in defined)

    def _lead_for_amounts(self, amounts: list[Equation]) -> Paragraph:
        """Return the words before what each regeneration state adds to the measure."""
        letter = self._paper.notation.letter[self._roles.term]
        if not all(amount.lhs.name.startswith(letter) for amount in amounts):
            return Paragraph("Here")
        amount = self._paper.notation.named(self._roles.term, "i", self._mark)
        term = self._function(self._roles.term, "i")
        if self.measure.kind is MeasureKind.COUNT:
            return prose("Here {} is the limit of {} as {} grows:", amount, term, t)
        return prose("Here {} is the {} of {} over all time:", amount, self._paper.wording.total, term)

    def _meaning_of_unknown(self) -> Paragraph:
        """Return what the unknown of the system is."""
        paper = self._paper
        match self.measure.kind:
            case MeasureKind.MTSF:
                return prose("the probability that the system does not fail up to time {}", t)
            case MeasureKind.AVAILABILITY:
                return prose("the probability that the system is operative at time {}", t)
            case MeasureKind.BUSY if paper.is_crew(self.measure.subject):
                return prose("the probability that “{}” is busy at time {}", self._subject, t)
            case MeasureKind.BUSY if not paper.is_listed:
                return prose("the probability that at time {} the system is in a state marked “{}”", t, self._subject)
            case MeasureKind.BUSY:
                states = paper.states(paper.structure.tags[self.measure.subject].tolist(), "or")
                return prose(
                    "the probability that at time {} the system is in a state marked “{}” ({})",
                    t,
                    self._subject,
                    states,
                )
            case MeasureKind.COUNT:
                events = paper.events(self.measure.subject)
                return prose("the expected number of {}{} up to time {}", events, self._moves(), t)

    def _moves(self) -> Paragraph:
        """Return the transitions that count as the measure's event, in brackets, if they are few."""
        written = self._paper.structure.written
        transitions = written.counts[self.measure.subject]
        if not 0 < len(transitions) <= _MOST_NAMED_MOVES or not self._paper.lists_states:
            return Paragraph("")
        ends = zip(
            written.layout.source[transitions].tolist(), written.layout.target[transitions].tolist(), strict=True
        )
        state = self._paper.state
        moves = [prose("{}\u00a0→\u00a0{}", state(source), state(target)) for source, target in dict.fromkeys(ends)]
        return prose(" ({})", joined(moves, ", "))

    def _meaning_of_limit(self) -> str:
        """Return what the measure is."""
        subject = self.measure.subject
        when = (
            f"for which “{self._subject}” is busy"
            if self._paper.is_crew(subject)
            else f"in the “{self._subject}” states"
        )
        meanings = {
            MeasureKind.MTSF: "the mean time to system failure",
            MeasureKind.AVAILABILITY: "the steady-state availability",
            MeasureKind.BUSY: f"the long-run fraction of time {when}",
            MeasureKind.COUNT: f"the expected number of {self._paper.events(subject)} per unit time in the long run",
        }
        return meanings[self.measure.kind]

    def _function(self, role: Role, subscript: str) -> sympy.Expr:
        """Return the unknown or the term as a function of time."""
        return self._paper.notation.function(role, subscript, self._mark, t)

    def _key(self, step: str) -> str:
        """Return what a reference calls the equations of one step."""
        return f"{step}-{self._number}"
