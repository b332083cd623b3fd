"""A seeded generator of small models in which the language's features meet.

It mixes calendars, kept and held clocks, instant choices, heavy tails, and rates from 1e-9 to 1. Half of the models are
arbitrary graphs of states. The others are two units written with rules, which gives independent parts and rhythms that
keep in step. A new feature of the language joins one of the two, or both.

From the seed FAMILIES_FROM on, mixed_families.py turns such a model into one of a family, or one is made of parts.
"""

import random
from typing import NamedTuple

from mixed_families import FAMILIES, of_parts

FAMILIES_FROM = 100_000

SMOOTH_LAWS = ["weibull(0.7, 1.5)", "weibull(2.5, 3)", "lognormal(0.2, 0.6)", "gamma(1.5, 1)", "gompertz(0.4, 0.1)"]
PHASED_LAWS = ["erlang(2, 1.5)", "erlang(3, 1)", "hyperexponential(0.3, 0.4, 2)", "lindley(1.2)"]
HEAVY_LAWS = ["lomax(3.5, 4)", "lomax(2.5, 2)", "loglogistic(3, 1.5)", "lognormal(0, 1.3)", "weibull(0.5, 1)"]
BOUNDED_LAWS = ["deterministic(1)", "deterministic(1.5)", "deterministic(0.25)", "uniform(0.5, 2)", "uniform(0, 0.2)"]
SHIFTED_LAWS = ["exponential(1, shift = 0.5)", "weibull(2, 1, shift = 1)"]
UNBOUNDED_LAWS = SMOOTH_LAWS + PHASED_LAWS + HEAVY_LAWS
LAWS = UNBOUNDED_LAWS + BOUNDED_LAWS + SHIFTED_LAWS

PERIODS = [2, 3, 4, 6]
WINDOWS = [0.01, 0.25, 1]

# Every model has a tag `marked` and a count `x`.
LONG_RUN_MEASURES = ["unavailability", "busy(marked)", "frequency(x)", "failure_frequency", "average(3 * marked + up)"]
FIRST_FAILURE_MEASURES = ["mtsf", "events(x, tsf)", "busy_time(marked, tsf)", "variance(tsf)", "quantile(tsf, 0.2)"]
CURVE_MEASURES = [
    "unavailability({time})",
    "unreliability({time})",
    "downtime({time})",
    "busy_time(marked, {time})",
    "events(x, {time})",
    "unreliability({time}, 1.7)",
    "discounted(downtime(t), 0.2)",
    "discounted(events(x, t), 0.05)",
]
FINITE_DISCOUNTS = ["discounted(downtime(t), 0.1, {time})", "discounted(events(x, t) + t, 0.3, {time})"]
TIMES = [0.7, 3.1, 6, 12, 13.3, 40.9]
"""Some fall on a tick of the calendars, and some between."""


class Mixed(NamedTuple):
    """A model's text, and the measure to ask of it."""

    text: str
    measure: str


def mixed_model(seed):
    """Return the model with this seed."""
    draw = random.Random(seed)
    if seed < FAMILIES_FROM:
        writer = _Graph(draw) if seed % 2 == 0 else _Units(draw)
        lines = writer.lines()
        curves = CURVE_MEASURES
    else:
        lines = _lines_of_family(draw, seed % (len(FAMILIES) + 1))
        curves = CURVE_MEASURES + FINITE_DISCOUNTS
    measures = draw.choice([LONG_RUN_MEASURES, FIRST_FAILURE_MEASURES, curves])
    return Mixed("\n".join(lines), draw.choice(measures).format(time=draw.choice(TIMES)))


def _lines_of_family(draw, number):
    """Return a model of the family with this number, and sometimes of a second one too. Past the last come parts."""
    if number == len(FAMILIES):
        return of_parts(draw, LAWS)
    lines = None
    while lines is None:
        writer = draw.choice([_Graph, _Units])(draw)
        lines = FAMILIES[number](draw, writer.lines())
    if draw.random() < 0.25:
        return draw.choice(FAMILIES)(draw, lines) or lines
    return lines


class _Writer:
    """The random choices that both kinds of model make."""

    def __init__(self, draw):
        self.draw = draw
        self.has_rare_rates = self.chance(0.4)

    def chance(self, probability):
        return self.draw.random() < probability

    def usual_rate(self):
        return self.draw.choice([0.1, 0.2, 0.5, 1])

    def failure_rate(self):
        if self.has_rare_rates:
            return f"1e-{self.draw.randint(3, 9)}"
        return self.draw.choice([0.02, 0.1, 0.3])


class _Graph(_Writer):
    """A ring of constant rates whose last state is down, with clocks that lead anywhere."""

    def __init__(self, draw):
        super().__init__(draw)
        self.states = list(range(draw.randint(3, 4)))
        self.down = self.states[-1]
        self.laws = {f"c{number}": draw.choice(LAWS) for number in range(draw.randint(1, 2))}
        self.running = {state: [clock for clock in self.laws if self.chance(0.5)] for state in self.states}
        if self.chance(0.35):
            self.laws["calendar"] = f"deterministic({draw.choice(PERIODS)})"
            for state in self.states:
                self.running[state].append("calendar")
        self.held = {state: self._clocks_to_hold(state) for state in self.states}
        self.choices = []
        """The lines of the instant states."""

    def _clocks_to_hold(self, state):
        idle = [clock for clock in self.laws if clock not in self.running[state]]
        return [clock for clock in idle if self.chance(0.25)]

    def lines(self):
        lines = [f"clock {clock} ~ {law}" for clock, law in self.laws.items()]
        lines += [self._state(state) for state in self.states]
        for state in self.states:
            lines.append(self._ring_step(state))
            lines += [self._firing(state, clock) for clock in self.running[state]]
        return lines + self.choices

    def _state(self, state):
        status = "up"
        if state == self.down:
            status = "down"
        elif state > 0:
            status = self.draw.choice(["up", "up", "degraded", "paused"])
        words = [f"state S{state} {status}"]
        if state == 1:
            words.append("tags marked")
        words += [f"holds {clock}" for clock in self.held[state]]
        return " ".join(words)

    def _ring_step(self, state):
        target = (state + 1) % len(self.states)
        rate = self.failure_rate() if target == self.down else self.usual_rate()
        count = " count x" if state == 0 else ""
        return f"S{state} -> {self._way_to(target)} rate {rate}{self._restarts(target)}{count}"

    def _firing(self, state, clock):
        # Where failure is to be rare, no clock leads to it.
        target = self.draw.choice(self.states[:-1] if self.has_rare_rates else self.states)
        count = " count x" if self.chance(0.3) else ""
        can_be_kept = self.laws[clock] in UNBOUNDED_LAWS and clock in self.running[target] + self.held[target]
        if can_be_kept and self.chance(0.3):
            return f"S{state} -> S{target} on {clock} keep {clock}{count}"
        return f"S{state} -> {self._way_to(target)} on {clock}{self._restarts(target)}{count}"

    def _restarts(self, target):
        clocks = [clock for clock in self.running[target] if clock != "calendar"]
        return "".join(f" restart {clock}" for clock in clocks if self.chance(0.3))

    def _way_to(self, target):
        """Return the target's name, or that of a new instant state which most likely leads there."""
        if not self.chance(0.15):
            return f"S{target}"
        name = f"Choice{len(self.choices)}"
        other = self.draw.choice(self.states)
        stray = self.failure_rate() if other == self.down else 0.25
        self.choices.append(f"state {name} up")
        self.choices.append(f"{name} -> S{target} instantly prob 1 - {stray}")
        self.choices.append(f"{name} -> S{other} instantly prob {stray} count x")
        return name


class _Units(_Writer):
    """Two units, `a` and `b`. Each variable is 0 while its unit works, 1 under repair, and 2 if it is out otherwise."""

    def lines(self):
        lines = []
        for unit in "ab":
            write_unit = self.draw.choice([self._repaired, self._repaired, self._tested, self._serviced, self._patched])
            lines.append(f"var {unit} : 0..2")
            lines += write_unit(unit)
        joining = self.draw.choice(["and", "and", "or"])
        lines.append(f"down when a > 0 {joining} b > 0")
        lines.append("tag marked when a > 0")

        if self.chance(0.4):
            return lines
        couplings = [self._common_cause, self._shocks]
        if any(line.startswith("clock repair_b") for line in lines):
            couplings.append(self._one_repairman)
        couple = self.draw.choice(couplings)
        return lines + couple()

    def _timed(self, name, condition, effect, laws, rate):
        """Return the lines of a rule that is driven by a new clock with one of the laws, or else by the rate."""
        if self.chance(0.6):
            return [f"when {condition} -> {effect} rate {rate}"]
        return [f"clock {name} ~ {self.draw.choice(laws)}", f"when {condition} -> {effect} on {name}"]

    def _failure(self, unit, result):
        lives = ["weibull(2, 1e4)", "lomax(3, 1e6)", "erlang(2, 1e-3)"] if self.has_rare_rates else UNBOUNDED_LAWS
        lines = self._timed(f"life_{unit}", f"{unit} == 0", f"{unit} = {result}", lives, self.failure_rate())
        lines[-1] += " count x"
        return lines

    def _repair(self, unit):
        return self._timed(f"repair_{unit}", f"{unit} == 1", f"{unit} = 0", LAWS, self.usual_rate())

    def _calendar(self, unit, effect):
        return [
            f"clock calendar_{unit} ~ deterministic({self.draw.choice(PERIODS)})",
            f"when true -> {effect} on calendar_{unit}",
        ]

    def _repaired(self, unit):
        """Fails, and is repaired."""
        return self._failure(unit, 1) + self._repair(unit)

    def _tested(self, unit):
        """Fails unseen, until a test on the calendar starts the repair."""
        return self._failure(unit, 2) + self._calendar(unit, f"{unit} = min({unit}, 1)") + self._repair(unit)

    def _serviced(self, unit):
        """Stays failed until the next service, which takes it out for a short window."""
        window = [
            f"clock window_{unit} ~ deterministic({self.draw.choice(WINDOWS)})",
            f"when {unit} == 2 -> {unit} = 0 on window_{unit}",
        ]
        return self._failure(unit, 1) + self._calendar(unit, f"{unit} = 2") + window

    def _patched(self, unit):
        """Is repaired minimally, and renewed by the calendar."""
        life = f"life_{unit}"
        lines = [
            f"clock {life} ~ {self.draw.choice(SMOOTH_LAWS + HEAVY_LAWS)}",
            f"when {unit} == 0 -> {unit} = 1 on {life} keep {life} count x",
            f"hold {life} when {unit} == 1",
            f"when {unit} == 1 -> {unit} = 0 rate {self.usual_rate()}",
        ]
        lines += self._calendar(unit, f"{unit} = 0")
        lines[-1] += f" restart {life}"
        return lines

    def _common_cause(self):
        return [f"when a == 0 and b == 0 -> a = 1, b = 1 rate {self.failure_rate()}"]

    def _one_repairman(self):
        """`a` has priority, and the repair of `b` resumes later."""
        return ["hold repair_b when a == 1"]

    def _shocks(self):
        """A shock is at once either harmless, or the failure of `a`."""
        harm = self.failure_rate()
        return [
            "var shock : 0..1",
            f"when a == 0 and b == 0 -> shock = 1 rate {self.usual_rate()}",
            f"when shock == 1 -> shock = 0 instantly prob 1 - {harm}",
            f"when shock == 1 -> shock = 0, a = 1 instantly prob {harm}",
        ]
