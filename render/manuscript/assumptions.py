"""The numbered list of assumptions: what the model says, in words, and then what the author adds with `assume`."""

from collections.abc import Iterator

import numpy as np
import sympy

from regenpoint.algebra.kernels.notation import t
from regenpoint.algebra.paper.laws import ParticularLaw
from regenpoint.algebra.paper.own_measures import as_condition
from regenpoint.compiler.names.vocabulary import Needs
from regenpoint.compiler.processes.features import SEMI_MARKOV_FEATURES, Feature, layout_features
from regenpoint.compiler.states.layout import INSTANT, KERNEL, RATE
from regenpoint.compiler.states.structure import Group
from regenpoint.dsl.syntax import STATUSES, Equipment, MarkingKind, Status
from regenpoint.numerics.arrays import Array, among
from regenpoint.render.diagram.content import has_memory
from regenpoint.render.document import Block, Inline, Items, Paragraph, Words, prose
from regenpoint.render.manuscript import families
from regenpoint.render.manuscript.laws import law_with_arguments
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.part_assumptions import PartAssumptions
from regenpoint.render.manuscript.words import in_brackets, in_readers_words, joined, listed
from regenpoint.render.names import name_in_words, time_in_words
from regenpoint.stdlib.laws import LAWS

STATUS_WORDS = {
    Status.UP: "operative",
    Status.DEGRADED: "operative at reduced capacity",
    Status.PAUSED: "stopped but not failed",
    Status.DOWN: "failed",
}

_FEATURES_IN_WORDS = SEMI_MARKOV_FEATURES | {
    Feature.STEPS,
    Feature.VIRTUAL_AGE,
    Feature.VIRTUAL_AGE_OF_GAINS,
    Feature.TIMED_WEIGHTS,
    Feature.CORRELATION,
    Feature.LAWS_OF_STATES,
}

_MOST_NAMED_MOVES = 4  # With more, a sentence speaks of changes of state in general.
_MOST_LISTED = 12  # Of rates, variables or probabilities in one sentence.


def assumption_blocks(paper: Paper) -> list[Block]:
    """Return the section with the assumptions."""
    stated = [prose("{}", Words(text)) for text in paper.program.stated_assumptions if text not in paper.glossary]
    items = [*_Assumptions(paper).derived(), *stated]
    lead = Paragraph("The system is analysed under the following assumptions.")
    return [lead, Items(items), *families.joint_density_blocks(paper)]


class _Assumptions:
    """Reads the assumptions off a model as it is written."""

    def __init__(self, paper: Paper) -> None:
        self._paper = paper
        self._structure = paper.structure.written
        self._layout = self._structure.layout

    def derived(self) -> Iterator[Paragraph]:
        """Yield the items of the list."""
        paper = self._paper
        unknown = layout_features(self._layout) - _FEATURES_IN_WORDS
        if unknown:  # What follows need not be true of such a model, so it is left to the author.
            yield prose("The model has {}.", listed([in_readers_words(feature) for feature in sorted(unknown)]))
            return
        yield from families.on_steps(paper)
        if paper.program.inventory:
            yield from PartAssumptions(paper, paper.program.inventory).derived()
        elif paper.is_listed:
            yield from self._of_states()
        else:
            yield from self._variables()
            yield self._start()
            yield from map(self._law, paper.laws)
        yield from families.on_the_date(paper)
        yield from families.on_correlations(paper)
        yield from families.on_vague_parameters(paper)
        yield self._independence()

    def _of_states(self) -> Iterator[Paragraph]:
        """Yield the items on a model whose states and transitions are known one by one."""
        yield from self._variables()
        yield self._start()
        yield self._statuses()
        yield from self._rates()
        for law in self._paper.laws:
            if law.clock.number in self._layout.running_clocks:
                yield joined([self._law(law), *self._outcomes(law), *self._ages(law), *self._virtual_ages(law)])
        yield from self._kernels_and_instants()

    def _variables(self) -> Iterator[Paragraph]:
        """Yield what the state of a model with rules consists of."""
        variables = list(self._paper.program.variables.values())
        if not variables or len(variables) > _MOST_LISTED:
            return
        write = self._paper.writer.value
        phrases = []
        for variable in variables:
            name = prose("“{}”", name_in_words(variable.name))
            if variable.indices:
                first, last = map(write, variable.indices)
                name = prose("{} for each index from {} to {}", name, first, last)
            phrases.append(prose("{} (with values from {} to {})", name, write(variable.low), write(variable.high)))
        noun = "variables" if len(variables) > 1 or variables[0].indices else "variable"
        yield prose(f"The state of the system is given by the {noun} {{}}.", listed(phrases))

    def _start(self) -> Paragraph:
        """Return where the system starts."""
        initial = self._layout.initial
        if not self._paper.lists_states:
            variables = self._paper.program.variables.values()
            starts = [
                prose("“{}” at {}", name_in_words(variable.name), self._paper.writer.value(variable.start))
                for variable in variables
            ]
            if starts:
                return prose("The system starts with {}.", listed(starts))
        state = in_brackets(self._paper.state(initial), self._structure.label(initial))
        return prose("Initially the system is in state {}.", state)

    def _statuses(self) -> Paragraph:
        """Return in which states the system works, and in which it has failed."""
        clauses = []
        for position, status in enumerate(STATUSES):
            states = np.flatnonzero((self._layout.status == position) & ~self._layout.is_instant)
            if len(states):
                verb = "has" if status == Status.DOWN else "is"
                where = self._paper.states(states.tolist())
                clauses.append(prose("{} {} in {}", verb, STATUS_WORDS[Status(status)], where))
        sentences = [prose("It {}.", joined(clauses, "; it "))]

        failures = [marking for marking in self._paper.program.markings if marking.kind is MarkingKind.DOWN]
        if failures and not any(marking.loops for marking in failures):
            conditions = [as_condition(self._paper.writer.value(marking.condition)) for marking in failures]
            if all(isinstance(condition, sympy.Rel) and not condition.has(sympy.Piecewise) for condition in conditions):
                sentences.append(prose("The condition for failure is {}.", listed(conditions, "or")))
        return joined(sentences)

    def _rates(self) -> Iterator[Paragraph]:
        """Yield that the transitions with a rate take exponential times, and which parameters those rates have."""
        scope = self._structure.scope
        groups = [group for group in self._structure.groups if group.trigger == RATE and not group.is_timed]
        if not groups:
            return
        used = scope.parameters(group.weight for group in groups)
        names = [name for name in self._paper.program.definitions if name in used]
        others = self._layout.running_clocks or KERNEL in self._layout.trigger or len(self._layout.timed)
        subject = "Some transitions" if others else "All transitions"
        nouns = "probabilities" if self._layout.in_steps else "rates"
        if any(Needs.STATE in scope.needs_at(group.weight, group.counters) for group in groups):
            pace = f"{nouns} that depend only on the state"
        else:
            pace = f"constant {nouns}"
        if self._layout.in_steps:
            sentences = [Paragraph(f"{subject} occur with {pace}, so the times to them are geometrically distributed.")]
        else:
            sentences = [Paragraph(f"{subject} occur at {pace}, so the times to them are exponentially distributed.")]
        if 0 < len(names) <= _MOST_LISTED:
            parameters = [in_brackets(self._paper.symbol(name), self._paper.meaning(name)) for name in names]
            sentences.append(prose(f"These {nouns} are set by {{}}.", listed(parameters)))
        yield joined(sentences)

    def _law(self, law: ParticularLaw) -> Paragraph:
        """Return how a clock's time is distributed."""
        time = time_in_words(law.clock.name)
        functions = self._paper.notation.functions(law.clock.number)
        if self._structure.scope.depends_on_state(law.clock.declaration):
            template = (
                "The distribution of the {} depends on the state in which that time begins, and then stays as it is. "
                "It is {}."
            )
            return prose(template, time, law_with_arguments(self._paper, law.clock.declaration.law, law.clock.counters))
        if LAWS[law.name].is_discrete:
            template = "The {} is a random whole number, with probability mass function {}."
            return prose(template, time, functions.density)
        if law.name == "deterministic" and self._paper.notation.in_steps:
            return prose("The {} is fixed, so that {} is 1 at one step and 0 at all others.", time, functions.density)
        if law.name == "exponential" and len(law.arguments) == 1:
            return prose("The {} is exponentially distributed, with density {}.", time, functions.density)
        if law.name == "deterministic":
            template = "The {} is fixed, so that its density {} is a Dirac delta function."
            return prose(template, time, functions.density)
        return prose("The {} has a general distribution, with density {}.", time, functions.density)

    def _outcomes(self, law: ParticularLaw) -> Iterator[Paragraph]:
        """Yield that chance decides what follows a clock's firing, if it does."""
        groups = [group for group in self._structure.groups if group.trigger == law.clock.number]
        chances = self._chances(groups)
        if 1 < len(chances) <= _MOST_LISTED:
            yield prose("When it ends, the outcome is decided by chance, with the probabilities {}.", listed(chances))

    def _chances(self, groups: list[Group]) -> list[Inline]:
        """Return the probabilities other than 1 that some transitions have, each once and with its meaning."""
        weights = [self._paper.writer.value(group.weight, group.counters) for group in groups]
        meanings = {self._paper.symbol(name): name for name in self._paper.program.definitions}
        return [
            in_brackets(weight, self._paper.meaning(meanings[weight]) if weight in meanings else "")
            for weight in dict.fromkeys(weights)
            if weight != 1
        ]

    def _ages(self, law: ParticularLaw) -> Iterator[Paragraph]:
        """Yield what becomes of a clock's age when the state changes. An exponential time has none that matters."""
        layout = self._layout
        clock = law.clock.number
        has_no_memory = law.name in ("exponential", "geometric") and len(law.arguments) == 1
        if has_no_memory and clock not in layout.dependent_clocks:
            return

        def rows_of(keys: Array) -> Array:
            return layout.key_rows(keys[layout.key_clocks(keys) == clock])

        holding = rows_of(layout.held)
        holding = holding[~layout.is_instant[holding]]
        minimal = layout.minimal_repairs[layout.trigger[layout.minimal_repairs] == clock]
        scaled = rows_of(layout.scaled)
        kept = np.setdiff1d(rows_of(layout.kept), np.union1d(minimal, scaled))
        minimal = np.setdiff1d(minimal, scaled)
        running_on = kept[~np.isin(layout.source[kept], holding) & ~np.isin(layout.target[kept], holding)]
        restarted = rows_of(layout.surviving[among(layout.surviving, layout.resets)])

        if len(running_on) > _MOST_NAMED_MOVES and not len(restarted):
            yield Paragraph("Once begun, it runs on when the system passes between states in which it is in progress.")
        elif len(running_on):
            yield prose("Once begun, it runs on without interruption {}.", self._during(running_on))
        if len(holding):
            where = self._paper.states(holding.tolist())
            yield prose("It is suspended in {}, and is afterwards resumed from where it stopped.", where)
        if len(restarted) and not self._paper.program.is_regenerative:
            yield prose("It starts afresh {}.", self._during(restarted))
        if len(minimal):
            yield prose("When it ends {}, the age is not renewed: the repair is minimal.", self._during(minimal))

    def _virtual_ages(self, law: ParticularLaw) -> Iterator[Paragraph]:
        """Yield where a clock's age is multiplied by a factor, as in Kijima's two models of imperfect repair."""
        layout = self._layout
        clock = law.clock.number
        rejuvenating = layout.key_rows(layout.rejuvenated[layout.key_clocks(layout.rejuvenated) == clock])
        transitions_of: dict[tuple[sympy.Expr, bool], list[int]] = {}
        for number, group in enumerate(self._structure.groups):
            own = np.intersect1d(rejuvenating, self._structure.transitions_of(number)).tolist()
            for scaling in group.scalings:
                if own and scaling.clock == clock:
                    factor = self._paper.writer.value(scaling.factor, group.counters)
                    transitions_of.setdefault((factor, scaling.of_gain), []).extend(own)

        for (factor, of_gain), transitions in list(transitions_of.items())[:_MOST_LISTED]:
            age = "The age that it has gained since the last such change" if of_gain else "Its age"
            template = f"{age} is multiplied by {{}} {{}} (Kijima’s {'first' if of_gain else 'second'} model)."
            yield prose(template, factor, self._during(np.array(transitions)))
        if transitions_of:
            yield Paragraph("It then goes on with the hazard rate of that virtual age.")

    def _during(self, transitions: Array) -> Paragraph:
        """Return "when the system passes from S1 to S3", or a general phrase for many transitions."""
        ends = zip(self._layout.source[transitions].tolist(), self._layout.target[transitions].tolist(), strict=True)
        moves = list(dict.fromkeys(ends)) if self._paper.lists_states else []
        if not 0 < len(moves) <= _MOST_NAMED_MOVES:
            if self._paper.lists_states:
                targets = np.unique(self._layout.target[transitions]).tolist()
                is_every_entry = np.isin(self._layout.target, targets).sum() == len(transitions)
                entries = "on entering" if is_every_entry else "on some of the transitions into"
                return prose(f"{entries} {{}}", self._paper.states(targets))
            return prose("at {} of the transitions", f"{len(transitions):,}")
        state = self._paper.state
        phrases = [prose("from {} to {}", state(source), state(target)) for source, target in moves]
        return prose("when the system passes {}", listed(phrases, "or"))

    def _kernels_and_instants(self) -> Iterator[Paragraph]:
        """Yield the states that are left by densities which the author gives, and those that are left at once."""
        layout = self._layout
        by_kernel = np.unique(layout.source[layout.trigger == KERNEL]).tolist()
        if by_kernel:
            template = "The transitions out of {} are given directly by their densities in the time {} since the entry."
            yield prose(template, self._paper.states(by_kernel), t)
        instant = np.unique(layout.source[layout.trigger == INSTANT]).tolist()
        if instant:
            yield prose("No time is spent in {}: the next state is chosen at once.", self._paper.states(instant))

    def _independence(self) -> Paragraph:
        """Return that the random times are independent, and when they start afresh."""
        layout = self._layout
        program = self._paper.program
        has_shares = any(isinstance(part.kind, Equipment) and part.kind.beta for part in program.parts.values())
        is_coupled = program.correlations or program.common_causes or has_shares or len(layout.rejuvenated)
        opening = "Apart from that, all" if is_coupled else "All"
        sentences = [f"{opening} random variables are mutually independent."]
        if self._paper.program.inventory or has_memory(self._structure):
            return Paragraph(sentences[0])
        if self._paper.program.is_regenerative:
            sentences.append(
                "Every time in progress starts afresh at each change of state, so all states are regenerative."
            )
        elif layout.running_clocks and not (len(layout.minimal_repairs) or layout.by_state):
            sentences.append("A time that has ended has the same distribution when it next begins.")
        return Paragraph(" ".join(sentences))
