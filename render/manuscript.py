"""The algebra of a report. All its sections share one derivation, so a symbol has one meaning and is defined once."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import sympy
from sympy.core.relational import Relational

from regenpoint.algebra.closed_forms.formulas import ClosedForm, Formulas
from regenpoint.algebra.closed_forms.inverses import inverted
from regenpoint.algebra.kernels.derivation import Derivation, symbolic_values, with_names
from regenpoint.algebra.kernels.expressions import Symbolic
from regenpoint.algebra.kernels.notation import Notation, Role, t
from regenpoint.algebra.kernels.renewal import EquationSet, System, equations_of, first_derivation
from regenpoint.algebra.state_equations import FORMS, derive_state_equations
from regenpoint.algebra.sympy_types import names_in
from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.render.derivations import introduced, measure_symbol, state_blocks, subscript_table
from regenpoint.render.document import SLOT, Block, Heading, Maths, Paragraph
from regenpoint.render.wording import Wording, wording_for

_MOST_STATES = 40  # A rough limit on the work, and on the pages that the equations would fill.


def attempt(part: Callable[[], list[Block]]) -> list[Block]:
    """Return the blocks of a part of a report or, if it cannot be made, a sentence that says why."""
    try:
        return part()
    except RelError as error:
        return [_left_out(error)]


def _left_out(error: RelError) -> Paragraph:
    """Return the sentence that stands in the place of a part that could not be made."""
    return Paragraph(f"Left out: {error.diagnostics[0].message}.")


class _Algebra(NamedTuple):
    """A derivation, and the equations that it gives."""

    derivation: Derivation
    equations: EquationSet


def _derive(values: Symbolic) -> _Algebra:
    """Return the first derivation that suits a model, with its equations."""
    derivation = first_derivation(values)
    return _Algebra(derivation, equations_of(derivation))


class Derived:
    """Writes the algebraic sections of one report.

    Ask for them in the order in which they will stand, since each leaves out the equations that earlier ones have
    shown. `sections` names all those of the report, so that the closed forms need not define what another one does.
    """

    def __init__(self, compiled: Compiled, structure: Structure, sections: list[str]) -> None:
        self._compiled = compiled
        self._structure = structure
        self._sections = sections
        self._shown: set[Relational] = set()

    def section(self, name: str) -> list[Block]:
        """Return the blocks of a section, without its heading."""
        size = self._structure.layout.size
        if size > _MOST_STATES:
            raise fault(f"a report shows the algebra of up to {_MOST_STATES} states, and the model has {size:,}")
        if name in FORMS:
            return state_blocks(derive_state_equations(self._structure, name))
        writers = {
            "kernels": self._kernels,
            "sojourn": self._sojourn_times,
            "systems": self._systems,
            "transforms": self._transformed_systems,
            "formulas": self._formulas,
            "exponentials": self._inverses,
        }
        return writers[name]()

    def case(self, compiled: Compiled) -> list[Block]:
        """Return what the transforms and integrals in the closed forms come to under the laws of another model.

        There is nothing to say where the derivation has a remark, for it then rests on the model's own laws.
        """
        if self._structure.layout.size > _MOST_STATES or self._equations.remark:
            return []
        # The same symbols, with the other model's laws behind them.
        transforms = copy.copy(self._values.transforms)
        transforms.law = symbolic_values(compiled.for_algebra()).transforms.law

        defined = []
        for form in self._closed_forms.values():
            if isinstance(form, ClosedForm):
                defined += [definition.lhs for definition in form.where]
        lines = [
            (symbol, transforms.closed(symbol)) for symbol in dict.fromkeys(defined) if symbol in transforms.meanings
        ]
        return introduced(Paragraph("The closed forms then hold with"), lines)

    @cached_property
    def _algebra(self) -> _Algebra:
        """The one derivation, which is made when a section first needs it."""
        return with_names(self._structure, _derive)

    @property
    def _equations(self) -> EquationSet:
        """The kernels, the sojourn times and the renewal systems."""
        return self._algebra.equations

    @property
    def _values(self) -> Symbolic:
        """The model's rates and laws as symbols."""
        return self._algebra.derivation.values

    @property
    def _notation(self) -> Notation:
        """The letters that the derivation uses."""
        return self._values.notation

    @cached_property
    def _closed_forms(self) -> dict[str, ClosedForm | RelError]:
        """The closed form of each measure that has a system, or the reason why it has none."""
        formulas = Formulas(self._values, general=False, derivation=self._algebra.derivation)
        forms: dict[str, ClosedForm | RelError] = {}
        for measure in self._equations.systems:
            # With brackets it is the built-in measure, even if the model has given that name to something else.
            call = measure if "(" in measure else f"{measure}()"
            try:
                forms[measure] = formulas.of(self._compiled.measure(call))
            except RelError as error:
                forms[measure] = error
        return forms

    def _show(self, lead: Paragraph, equations: Sequence[Relational]) -> list[Block]:
        """Return the equations that have not been shown yet, if any, after the words that lead into them."""
        new = [equation for equation in equations if equation not in self._shown]
        self._shown.update(new)
        return introduced(lead, new)

    def _define_names_in(self, equations: Sequence[Relational], also: Sequence[Relational] = ()) -> list[Block]:
        """Return the definitions that some equations need, and any others in `also`, unless they have been shown.

        A name and its transform count as one, because a race's transform needs its density.
        """
        needed = _unstarred_names(equation.rhs for equation in equations) - {"t", "s"}
        definitions = [
            definition
            for definition in self._equations.where
            if definition in also or _unstarred_names([definition.lhs]) & needed
        ]
        return self._show(Paragraph("where"), definitions)

    def _kernels(self) -> list[Block]:
        """Return the section with the kernels, the transition probabilities and their sums."""
        equations = self._equations
        sentences = [
            f"The kernel {SLOT} is the density of the time from a regeneration in the state i to the next one, in j.",
            *_superscript_legend(equations.kernels),
            equations.remark,
            "The kernels are",
        ]
        kernel_lead = Paragraph(" ".join(filter(None, sentences)), [self._notation.function(Role.KERNEL, "ij", "", t)])
        probability_lead = Paragraph(
            f"Their integrals are the transition probabilities {SLOT}. With a star for a Laplace transform,",
            [self._notation.named(Role.PROBABILITY, "ij")],
        )
        return [
            *subscript_table(equations.states),
            *self._show(kernel_lead, equations.kernels),
            *self._show(probability_lead, equations.probabilities),
            *self._define_names_in(equations.kernels + equations.probabilities, also=_of_sums(equations.where)),
            *self._show(Paragraph("From each state they add up to one:"), _of_sums(equations.row_sums)),
        ]

    def _sojourn_times(self) -> list[Block]:
        """Return the section with the mean times in a state and to the next regeneration."""
        lead = Paragraph(
            f"The mean stay in a regeneration state is {SLOT}. "
            f"Where the next regeneration can come later, the mean time to that is {SLOT}:",
            [self._notation.named(Role.SOJOURN, "i"), self._notation.named(Role.PERIOD, "i")],
        )
        times = self._equations.sojourn_times
        return self._show(lead, times) + self._define_names_in(times)

    def _systems(self) -> list[Block]:
        """Return the section with the renewal system of each measure."""
        lead = "Conditioning on the first regeneration gives one system for each measure. The sign © is a convolution."
        blocks: list[Block] = [Paragraph(lead)]
        for measure, system in self._equations.systems.items():
            wording = wording_for(measure)
            blocks.append(Heading(wording.title, level=2))
            if wording.subject:
                blocks += self._terms_of_system(system, wording)
            else:
                blocks += self._whole_system(system, wording)
            blocks += self._define_names_in(system.terms)
        return blocks

    def _whole_system(self, system: System, wording: Wording) -> list[Block]:
        """Return the equations of a system, and then its terms."""
        unknown = self._notation.function(wording.unknown_role, "i", "", t)
        lead = Paragraph(f"{_meaning_of_unknown(wording)} Then", [unknown])
        terms_lead = Paragraph("where the terms for the time before the next regeneration are")
        return self._show(lead, system.convolution) + self._show(terms_lead, system.terms)

    def _terms_of_system(self, system: System, wording: Wording) -> list[Block]:
        """Return the terms of a busy period's or an event's system, which is otherwise that of the availability."""
        symbols = [
            self._notation.function(wording.unknown_role, "i", wording.subject, t),
            self._notation.function(wording.term_role, "i", wording.subject, t),
            self._notation.function(wording_for("availability").term_role, "i", "", t),
        ]
        lead = (
            f"{_meaning_of_unknown(wording)} "
            f"It obeys the system for the availability, with the terms {SLOT} in place of {SLOT}."
        )
        terms = self._show(Paragraph(f"{lead} Those that are not zero are", symbols), system.terms)
        return terms or [Paragraph(f"{lead} All are zero.", symbols)]

    def _transformed_systems(self) -> list[Block]:
        """Return the section with the Laplace transforms of the kernels and of each system."""
        transforms = self._equations.kernel_transforms
        blocks = self._show(Paragraph("The transforms of the kernels are"), transforms)
        blocks += self._define_names_in(transforms)
        for measure, system in self._equations.systems.items():
            equations = [*system.laplace, *system.term_transforms, system.result]
            blocks.append(Heading(wording_for(measure).title, level=2))
            blocks += self._show(Paragraph("Transformed, the system is"), equations)
            blocks += self._define_names_in(equations)
        return blocks

    def _formulas(self) -> list[Block]:
        """Return the section with the closed forms. What the laws give, and the conditions, stand once at its end."""
        lead = f"Solving the transformed systems and letting {SLOT} tend to 0 gives the measures."
        blocks: list[Block] = [Paragraph(lead, [self._notation.s])]
        defined_elsewhere = self._defined_in_other_sections()
        from_laws: list[Relational] = []
        conditions: list[Relational] = []
        remarks: list[str] = []

        for measure, form in self._closed_forms.items():
            if isinstance(form, RelError):
                blocks.append(_left_out(form))
                continue
            definitions = [definition for definition in form.where if definition.lhs not in defined_elsewhere]
            from_laws += filter(self._depends_on_law, definitions)
            conditions += form.conditions
            remarks += form.remarks
            own_definitions = [definition for definition in definitions if not self._depends_on_law(definition)]

            symbol = measure_symbol("MTSF" if measure == "mtsf" else measure)
            blocks += [Paragraph(wording_for(measure).result_lead), Maths([(symbol, form.value)])]
            blocks += self._show(Paragraph("where"), own_definitions)

        blocks += self._show(Paragraph("Under the laws of the model,"), list(dict.fromkeys(from_laws)))
        blocks += self._show(Paragraph("The formulas need"), list(dict.fromkeys(conditions)))
        blocks += [Paragraph(remark) for remark in dict.fromkeys(remarks) if remark != self._equations.remark]
        return blocks

    def _depends_on_law(self, definition: Relational) -> bool:
        """Tell whether a definition gives the value of a transform or an integral under the model's own laws."""
        return definition.lhs in self._values.transforms.meanings

    def _defined_in_other_sections(self) -> set[sympy.Basic]:
        """Return the symbols of the closed forms that the report's other sections define, whether before or after."""
        symbols: set[sympy.Basic] = set()
        if "kernels" in self._sections:
            symbols.update(equation.lhs for equation in self._equations.probabilities)
        if "sojourn" in self._sections:
            symbols.update(equation.lhs for equation in self._equations.sojourn_times)
        if "notation" in self._sections:
            symbols.update(self._values.lets)
        return symbols

    def _inverses(self) -> list[Block]:
        """Return the section with R(t) and A(t). A remark or a refusal that both have stands only after the second."""
        blocks = attempt(partial(self._inverse, Role.RELIABILITY)) + attempt(partial(self._inverse, Role.AVAILABILITY))
        return [block for position, block in enumerate(blocks) if block not in blocks[position + 1 :]]

    def _inverse(self, curve: Role) -> list[Block]:
        """Return the reliability or the availability as a function of time, at the values of the parameters."""
        form = inverted(self._structure, self._compiled.measure(f"{curve}(t)"), in_numbers=True)
        letter = symbolic_values(self._structure).notation.letter[curve]
        return [
            Paragraph(f"Inverting its transform gives the {curve} as"),
            Maths([(sympy.Function(letter)(t), form.value)]),
            *map(Paragraph, form.remarks),
        ]


def _meaning_of_unknown(wording: Wording) -> str:
    """Return the sentence that introduces the unknown of a system, with a slot for its symbol."""
    return f"Let {SLOT} be {wording.meaning}, after a regeneration in the state i."


def _superscript_legend(kernels: Sequence[Relational]) -> list[str]:
    """Return a sentence for each kind of superscript that some kernel has."""
    names = [kernel.lhs.name for kernel in kernels]
    sentences = []
    if any("^(" in name for name in names):
        sentences.append(
            "A superscript in round brackets lists the states that are passed without regeneration, in order."
        )
    if any("^[" in name for name in names):
        sentences.append("One in square brackets stands for all paths within those states.")
    return sentences


def _of_sums(equations: Iterable[Relational]) -> list[Relational]:
    """Return the equations whose left side is a sum."""
    return [equation for equation in equations if equation.lhs.is_Add]


def _unstarred_names(expressions: Iterable[sympy.Expr]) -> set[str]:
    """Return the names of the symbols and functions in some expressions, without the star of a transform."""
    names: set[str] = set()
    for expression in expressions:
        names.update(symbol.name.partition("^*")[0] for symbol in names_in(expression))
    return names
