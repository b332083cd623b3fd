"""What the page needs to know of a model's text: where its faults, states and arrows stand, and what can be changed."""

from typing import TYPE_CHECKING, Any

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.names.program import Program
from regenpoint.dsl.diagnostics import Diagnostic, Span
from regenpoint.dsl.syntax import DefinitionKind, LawCall
from regenpoint.studies.inference.parts import distinct_part_laws

if TYPE_CHECKING:
    from regenpoint._model import Model

# A JSON object, as the page and the server send them to each other.
Message = dict[str, Any]
# The page makes an input for each parameter and each clock. This is a rough limit on what is of use there.
_MOST_INPUTS = 200


def problem(diagnostic: Diagnostic, name: str = "") -> Message:
    """Return an error or a warning as the page shows it.

    One that stands in the text called `name` has its line and characters. Any other says which file or option it is in.
    """
    message: Message = {"severity": diagnostic.severity, "message": diagnostic.message, "hint": diagnostic.hint}
    span = diagnostic.span
    if span is None:
        return message
    if span.source.from_call:
        message["elsewhere"] = f"in `{span.source.text}`"
    elif span.source.name != name:
        message["elsewhere"] = repr(span)
    else:
        message["line"] = span.line
        message["start"] = _length_in_browser(span.source.text[: span.start])
        message["end"] = _length_in_browser(span.source.text[: span.end])
    return message


def _length_in_browser(text: str) -> int:
    """Return a text's length as JavaScript counts it, for which a character outside the basic plane is two."""
    return len(text.encode("utf-16-le", "replace")) // 2


def outline(model: "Model", name: str, *, is_drawn: bool) -> Message:
    """Return the names in a model whose text is called `name`. States and arrows are in the diagram's order.

    Unless its state diagram `is_drawn`, the arrows are left out, and so are the states if rules or parts made them.
    """
    compiled = model._compiled
    program = compiled.program
    has_rules = compiled.is_modular or bool(compiled.structure.written.space)

    states = []
    if is_drawn or not has_rules:
        structure = compiled.structure.written
        for state in range(structure.layout.size):
            state_name = f"S{state}" if has_rules else structure.name(state)
            states.append({"name": state_name, **_place(structure.state_span(state), name)})

    arrows = []
    if is_drawn:
        structure = compiled.structure.written
        for arrow in range(len(structure.layout.source)):
            arrows.append({"name": structure.arrow(arrow), **_place(structure.group(arrow).span, name)})

    parameters = []
    for parameter in _own_parameters(program)[:_MOST_INPUTS]:
        definition = program.definitions[parameter]
        value = definition.value.span.text if definition.value else ""
        parameters.append({"name": definition.name, "value": value, "meaning": definition.description})

    laws = list(laws_by_name(compiled).items())[:_MOST_INPUTS]
    measures = ["mtsf", "availability", "unavailability", *program.named(DefinitionKind.MEASURE)]
    measures += [f"busy({tag})" for tag in compiled.tags]
    measures += [f"frequency({count})" for count in compiled.usual_counts]
    return {
        "title": model.title,
        "hasRules": has_rules,
        "hasParts": program.inventory is not None,
        "states": states,
        "arrows": arrows,
        "parameters": parameters,
        "clocks": [{"name": clock, "value": law.span.text} for clock, law in laws],
        "measures": measures,
    }


def _own_parameters(program: Program) -> list[str]:
    """Return the parameters, without those that its parts have added to a model."""
    added = program.inventory.added if program.inventory else frozenset()
    return [name for name in program.named(DefinitionKind.PARAM) if name not in added]


def laws_by_name(compiled: Compiled) -> dict[str, LawCall]:
    """Return the laws that `--clock` can replace: those of the parts, or else those of the clocks."""
    if not compiled.program.inventory:
        return {name: clock.declaration.law for name, clock in compiled.values().clocks.items()}
    return {name: law.call for name, law in distinct_part_laws(compiled).items()}


def _place(span: Span, name: str) -> Message:
    """Return the line of a declaration in the text called `name`, or else the file and line that it comes from."""
    if span.source.name == name:
        return {"line": span.line}
    return {"elsewhere": f"{span.source.name}:{span.line}"}
