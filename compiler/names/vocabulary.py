"""The built-in names of expressions: what each takes, and where it may stand."""

import math
from enum import Enum, Flag, auto
from typing import NamedTuple


class Needs(Flag):
    """What an expression depends on besides the parameters."""

    NOTHING = 0
    STATE = auto()
    """The values of the state variables."""
    TIME = auto()
    """The time `t`."""
    DENSITY = auto()
    """A clock's `pdf`, `cdf` or `sf`, for which `t` is the clock's age."""
    SOLUTION = auto()
    """A measure of the model."""
    MARKS = auto()
    """Tags, states and statuses, as 0 or 1."""
    MENDING = auto()
    """It has a fault, which has been reported. Whatever uses it is then passed over in silence."""


class Takes(Enum):
    """What may stand as one argument of a built-in."""

    NUMBER = auto()
    CONSTANT = auto()
    """A number that is the same at all times."""
    INTEGRAND = auto()
    """A function of `t`."""
    CLOCK = auto()
    PARAMETER = auto()
    COUNT = auto()
    """The name of a counted event."""
    STATE = auto()
    """The name of one state."""
    STATES = auto()
    """A tag, a state, a status or a condition."""
    REWARD = auto()
    """An expression of the state."""
    TIME = auto()
    TSF = auto()
    """Just the word `tsf`, the time to the first failure."""
    TIME_OR_TSF = auto()
    MEASURE = auto()
    TOTALS = auto()
    """A weighted sum of totals up to `t`."""


Signature = tuple[Takes, ...]


class Builtin(NamedTuple):
    """A built-in function or measure."""

    signatures: tuple[Signature, ...]
    """The ways to call it."""
    examples: tuple[str, ...]
    """How it is written, for hints."""
    needs: Needs = Needs.NOTHING
    repeats_last: bool = False
    """Whether it takes any number of further arguments like its last."""

    @property
    def stands_alone(self) -> bool:
        """Whether it may be written as a plain name, as `mtsf` is."""
        return () in self.signatures

    @property
    def usage(self) -> str:
        """The hint that says how it is written."""
        return "write " + " or ".join(f"`{example}`" for example in self.examples)

    def signature(self, count: int) -> Signature | None:
        """Return the kinds of the arguments in a call with so many, or None if there is no such call."""
        for signature in self.signatures:
            further = count - len(signature)
            if further == 0:
                return signature
            if further > 0 and self.repeats_last:
                return signature + signature[-1:] * further
        return None


def _function(example: str, *signature: Takes, needs: Needs = Needs.NOTHING, repeats_last: bool = False) -> Builtin:
    """Describe a function that is called in one way."""
    return Builtin((signature,), (example,), needs, repeats_last)


def _measure(calls: dict[str, Signature], repeats_last: bool = False) -> Builtin:
    """Describe a measure by an example of each way to call it, with the kinds of its arguments."""
    return Builtin(tuple(calls.values()), tuple(calls), Needs.SOLUTION, repeats_last)


def _functions() -> dict[str, Builtin]:
    """Return the built-ins that need no solution of the model."""
    functions = {}
    for name in ("exp", "log", "sqrt", "abs", "floor", "ceil", "gamma", "sin", "cos"):
        functions[name] = _function(f"{name}(x)", Takes.NUMBER)
    for name in ("min", "max"):
        functions[name] = _function(f"{name}(a, b)", Takes.NUMBER, Takes.NUMBER, repeats_last=True)
    functions["mod"] = _function("mod(a, b)", Takes.NUMBER, Takes.NUMBER)
    functions["mean"] = _function("mean(CLOCK)", Takes.CLOCK)
    functions["lst"] = _function("lst(CLOCK, x)", Takes.CLOCK, Takes.NUMBER)
    functions["integral"] = _function("integral(exp(-t) * pdf(CLOCK))", Takes.INTEGRAND)
    corners = ((Takes.CONSTANT,) * 3, (Takes.CONSTANT,) * 4)
    functions["fuzzy"] = Builtin(corners, ("fuzzy(LOW, LIKELY, HIGH)", "fuzzy(LOW, FROM, TO, HIGH)"))
    for name in OF_AGE:
        functions[name] = _function(f"{name}(CLOCK)", Takes.CLOCK, needs=Needs.TIME | Needs.DENSITY)
    return functions


def _measures() -> dict[str, Builtin]:
    """Return the built-in measures."""
    measures = {}
    for name in ("mtsf", "failure_frequency", "mut", "mdt"):
        measures[name] = _measure({name: ()})
    for name in ("availability", "unavailability"):
        measures[name] = _measure({name: (), f"{name}(T)": (Takes.TIME_OR_TSF,)})
    for name in ("reliability", "unreliability"):
        measures[name] = _measure({f"{name}(T)": (Takes.TIME,), f"{name}(T, x)": (Takes.TIME, Takes.TIME)})
    for name in ("uptime", "downtime"):
        measures[name] = _measure({f"{name}(T)": (Takes.TIME_OR_TSF,)})
    paths = {"p(FROM, TO)": (Takes.STATE,) * 2, "p(FROM, THROUGH, …, TO)": (Takes.STATE,) * 3}
    discounts = {
        "discounted(uptime(t), RATE)": (Takes.TOTALS, Takes.CONSTANT),
        "discounted(uptime(t), RATE, T)": (Takes.TOTALS, Takes.CONSTANT, Takes.TIME),
    }
    return measures | {
        "busy": _measure({"busy(TAG)": (Takes.STATES,), "busy(TAG, T)": (Takes.STATES, Takes.TIME_OR_TSF)}),
        "busy_time": _measure({"busy_time(TAG, T)": (Takes.STATES, Takes.TIME_OR_TSF)}),
        "frequency": _measure({"frequency(COUNT)": (Takes.COUNT,)}),
        "events": _measure({"events(COUNT, T)": (Takes.COUNT, Takes.TIME_OR_TSF)}),
        "average": _measure({"average(EXPR)": (Takes.REWARD,), "average(EXPR, T)": (Takes.REWARD, Takes.TIME_OR_TSF)}),
        "accumulated": _measure({"accumulated(EXPR, T)": (Takes.REWARD, Takes.TIME_OR_TSF)}),
        "variance": _measure({"variance(tsf)": (Takes.TSF,)}),
        "quantile": _measure({"quantile(tsf, 0.1)": (Takes.TSF, Takes.CONSTANT)}),
        "discounted": _measure(discounts),
        "derivative": _measure({"derivative(mtsf, PARAMETER)": (Takes.MEASURE, Takes.PARAMETER)}),
        "p": _measure(paths, repeats_last=True),
        "p_next": _measure({"p_next(FROM, TO)": (Takes.STATE, Takes.STATE)}),
        "sojourn": _measure({"sojourn(STATE)": (Takes.STATE,)}),
        "period": _measure({"period(STATE)": (Takes.STATE,)}),
    }


OF_AGE = ("pdf", "cdf", "sf")
"""The functions of a clock's age. A law has a method of each name."""
LONG_RUN = ("availability", "unavailability", "failure_frequency", "mut", "mdt", "busy", "frequency", "average")
"""Without a time, these measures are averages over all time."""
TOTALS = ("uptime", "downtime", "busy_time", "events", "accumulated")
"""These measures add up from time 0 to their last argument."""
CONSTANTS = {"inf": math.inf, "pi": math.pi, "true": 1, "false": 0}
BUILTINS = _functions() | _measures()
PLAIN_MEASURES = tuple(name for name, builtin in BUILTINS.items() if builtin.stands_alone)
"""The measures that may be written without brackets."""
