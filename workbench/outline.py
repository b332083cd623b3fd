"""What the page needs to know of a model's text: where its faults, states and arrows stand, and what can be changed."""

from typing import TYPE_CHECKING, Any

from regenpoint.dsl.diagnostics import Diagnostic, Span
from regenpoint.dsl.syntax import DefinitionKind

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

    Of a model that is too large to draw, the arrows are left out, and so are the states if rules made them.
    """
    structure = model._compiled.structure.written
    program = model._compiled.program
    has_rules = bool(structure.space)

    states = []
    if is_drawn or not has_rules:
        for state in range(structure.layout.size):
            state_name = f"S{state}" if has_rules else structure.name(state)
            states.append({"name": state_name, **_place(structure.state_span(state), name)})

    arrows = []
    if is_drawn:
        for arrow in range(len(structure.layout.source)):
            arrows.append({"name": structure.arrow(arrow), **_place(structure.group(arrow).span, name)})

    parameters = []
    for parameter in program.named(DefinitionKind.PARAM)[:_MOST_INPUTS]:
        definition = program.definitions[parameter]
        value = definition.value.span.text if definition.value else ""
        parameters.append({"name": definition.name, "value": value, "meaning": definition.description})

    clocks = []
    for clock in structure.clocks[:_MOST_INPUTS]:
        clocks.append({"name": clock.name, "value": clock.declaration.law.span.text})

    measures = ["mtsf", "availability", "unavailability", *program.named(DefinitionKind.MEASURE)]
    measures += [f"busy({tag})" for tag in structure.tags]
    measures += [f"frequency({count})" for count in structure.counts]
    return {
        "title": model.title,
        "hasRules": has_rules,
        "states": states,
        "arrows": arrows,
        "parameters": parameters,
        "clocks": clocks,
        "measures": measures,
    }


def _place(span: Span, name: str) -> Message:
    """Return the line of a declaration in the text called `name`, or else the file and line that it comes from."""
    if span.source.name == name:
        return {"line": span.line}
    return {"elsewhere": f"{span.source.name}:{span.line}"}
