"""Whether a model's states are listed at once, or it is kept as modules that are listed one by one."""

import math
from collections.abc import Callable
from contextlib import suppress

from regenpoint.compiler.names.law_calls import law_arguments
from regenpoint.compiler.names.scope import Scope
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.states.building import build_structure, indices_and_loop_ends
from regenpoint.compiler.states.explore import TooManyStates
from regenpoint.compiler.states.rules import shaping_expressions
from regenpoint.compiler.states.structure import Structure
from regenpoint.compiler.values.interpreter import SymbolicOnly
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.compiler.values.variables import Space
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, Report

# Up to these sizes, listing a model costs about as little as finding its modules. Rules get the higher one, since only
# a listing shows the slips that they may have.
_FEW_STATES_OF_PARTS = 500
_FEW_STATES_OF_RULES = 100_000

# Where modules cannot answer, all the parts are listed together up to these sizes. Past them, simulating is quicker.
_WORTH_LISTING = 300_000
_WORTH_LISTING_WITH_CLOCKS = 5_000

# A variable with a wider range is a counter. If rules with one have too many states, a bound has been forgotten.
_WIDEST_RANGE = 1000

_MOST_WRITTEN_OUT = 10**12  # A larger number of states is given by its order of magnitude.
_HINT_FOR_UNLISTED = (
    "numbers, sweeps, importance, cuts and the block diagram need no list; a smaller case gives the rest"
)


def structure_or_plant(
    values: Parameters, most_states: int, values_in: Callable[[Scope], Parameters], report: Report
) -> Structure | Plant:
    """Return a model's structure; or its modules, if those serve better or the states are too many.

    `values_in` gives the same values for a variant of the model.
    """
    program = values.scope.program
    is_of_rules = program.variables and not program.states and not program.transitions
    if not is_of_rules:
        return build_structure(values, most_states, report)
    report.raise_errors()
    few = min(most_states, _FEW_STATES_OF_PARTS if program.parts else _FEW_STATES_OF_RULES)
    has_parts_with_clocks = bool(program.parts and program.clocks)
    if Space(values).total <= few and not has_parts_with_clocks:
        return build_structure(values, most_states, report)

    plant = Plant(values, most_states, values_in)
    if len(plant.modules) == 1:
        return _one_module(plant, report)
    if plant.size is None:
        _require_reason_to_stay_unlisted(plant, most_states)
    elif plant.size <= few and not has_parts_with_clocks:
        return build_structure(values, most_states, report)
    return plant


def _one_module(plant: Plant, report: Report) -> Structure | Plant:
    """Return the structure of a model that does not fall apart, or the plant if it cannot be listed."""
    [module] = plant.modules
    if module.refusal:
        return plant
    try:
        return build_structure(plant.values, module.most_listed, report)
    except TooManyStates as refusal:
        module.refusal = refusal
    _require_reason_to_stay_unlisted(plant, module.most_listed)
    return plant


def _require_reason_to_stay_unlisted(plant: Plant, most_states: int) -> None:
    """Raise for rules with too many states, if the caller has asked for fewer or a variable seems to run away."""
    if plant.values.scope.program.parts:
        return
    digits = plant.rulebook.space.digits
    for module in plant.modules:
        has_counter = any(digits[digit].size > _WIDEST_RANGE for digit in module.digits)
        if module.refusal and (has_counter or most_states < limits.STATES):
            raise module.refusal


def check_numbers(plant: Plant, report: Report) -> None:
    """Report the rates, chances and laws that are not valid, as far as they can be found without a list of states."""
    values = plant.values
    for clock in values.clocks.values():
        if not values.scope.depends_on_state(clock.declaration):
            with report.collecting(), suppress(SymbolicOnly):
                values.law(clock)
    for module in plant.modules:
        if module.size and not module.chance:
            with report.collecting(), suppress(SymbolicOnly):
                module.process  # noqa: B018 - Binding checks the numbers.


def is_worth_listing(plant: Plant, most_states: int) -> bool:
    """Tell whether to list a plant's states for what its modules cannot answer."""
    if plant.size is None or plant.size > most_states:
        return False
    if not plant.values.scope.program.parts:
        return True
    if any(module.has_kernels for module in plant.modules):
        return False
    has_clocks = any(module.has_clocks for module in plant.modules)
    return plant.size <= (_WORTH_LISTING_WITH_CLOCKS if has_clocks else _WORTH_LISTING)


def require_listable(plant: Plant, most_states: int) -> None:
    """Raise unless the states of a plant can be listed, for a command that needs them."""
    if plant.size is None or plant.size > most_states:
        message = f"this needs a list of the states, and the model has {states_in_words(plant)}"
        raise TooManyStates(Diagnostic(message, None, _HINT_FOR_UNLISTED))
    if len(plant.modules) > 1 and any(module.has_kernels for module in plant.modules):
        message = "this needs a list of the states, and a model with kernels has none beside other parts"
        raise TooManyStates(Diagnostic(message, None, _HINT_FOR_UNLISTED))


def is_count(plant: Plant, parameter: str) -> bool:
    """Tell whether a parameter of a model that is not listed counts something, and so cannot change by a little.

    With no graph to compare, every whole number that could shape it is taken for a count.
    """
    scope = plant.values.scope
    program = scope.program
    erlang_laws = [clock.law for clock in program.clocks.values() if clock.law.name == "erlang"]
    exprs = [law_arguments(law)[0] for law in erlang_laws]
    exprs += [*shaping_expressions(plant.rulebook), *indices_and_loop_ends(program)]
    if parameter not in program.sizes | scope.parameters(exprs):
        return False
    with suppress(SymbolicOnly):
        return isinstance(plant.values.definition(parameter), int)
    return False


def states_in_words(plant: Plant) -> str:
    """Word the number of a plant's states, as in `43,046,721 states` or `about 1e30 states`."""
    if plant.size is None:
        return "too many states to list"
    if plant.size < _MOST_WRITTEN_OUT:
        return f"{plant.size:,} states"
    exponent = math.floor(math.log10(plant.size))
    return f"about {plant.size // 10**exponent}e{exponent} states"
