"""Turns a model of mixed_models.py into one of a family, by changing some of its lines.

Each function takes the random choices and the lines. It returns the new lines, or None if the model does not suit it.
"""

import re

SEASONS = [
    "(1 + 0.8 * sin(2 * pi * t / 3))",
    "(1 + cos(pi * t / 2))",
    "(if mod(t, 6) < 1.5 then 3 else 0.5)",
    "(if t < 5 then 0.2 else 1)",
    "(1 + 2 * exp(-t / 4))",
    "min(t / 3, 2)",
]
CHANCE_IN_TIME = "(0.25 + 0.2 * sin(pi * t))"
SHARES_OF_AGE = [0, 0.3, 0.5, 0.8]
CORRELATIONS = [0.1, 0.3, 0.5]
LAWS_OF_STATES = [
    "weibull(2, 2 + {other})",
    "erlang(1 + {other}, 1)",
    "deterministic(1 + {other} / 2)",
    "exponential(1 / (1 + {other}))",
    "uniform(0, 1 + {other})",
    "lognormal({other} / 2, 0.5)",
]
WHOLE_LAWS = ["geometric(0.3)", "negative_binomial(2, 0.5)", "discrete_weibull(0.9, 1.7)", "discrete_weibull(0.6, 0.8)"]
COPIED_MODELS = [
    "correlated_repair with r = 0.2",
    "geometric_process with N = 2, scale = 8",
    "imperfect_repair with scale = 10",
    "seasonal_failures with year = 6, lambda = 0.2",
]

_CLOCK = re.compile(r"clock (\w+) ~ (.*)")
_RATE = re.compile(r" rate (\S+)")


def with_seasons(draw, lines):
    """Some rates depend on the time, and so may the instant choices."""
    if _mentions(lines, r"\bt\b| step "):
        return None
    changed = []
    for line in lines:
        if draw.random() < 0.5:
            line = _RATE.sub(rf" rate \1 * {draw.choice(SEASONS)}", line)
        changed.append(line)
    if draw.random() < 0.5:  # Such choices can count nothing.
        changed = [_choosing_by_time(line) if " instantly " in line else line for line in changed]
    return changed if _mentions(changed, r"\bt\b") else None


def _choosing_by_time(line):
    return line.replace("0.25", CHANCE_IN_TIME).removesuffix(" count x")


def with_imperfect_repair(draw, lines):
    """What kept or restarted a clock now scales its age, and so may a transition at a rate."""
    if _mentions(lines, r"keep \w+ by| step |correlate"):
        return None
    clocks = [name for name in _laws(lines) if "calendar" not in name]
    changed = []
    for line in lines:
        scaling = f"by {draw.choice(SHARES_OF_AGE)}{draw.choice(['', '', ' since last'])}"
        if " on " in line or " rate " in line:
            if re.search(r" (keep|restart) ", line):
                line = re.sub(r" (?:keep|restart) (\w+)", rf" keep \1 {scaling}", line, count=1)
            elif " rate " in line and clocks and draw.random() < 0.4:
                line += f" keep {draw.choice(clocks)} {scaling}"
        changed.append(line)
    fires_at_its_end = any(_mentions(changed, rf"on {name} .*keep {name} ") for name in _bounded_clocks(lines))
    return changed if changed != lines and not fires_at_its_end else None


def with_correlation(draw, lines):
    """Two of the clocks become exponential, and correlated."""
    running = [name for name in _laws(lines) if "calendar" not in name and _mentions(lines, rf" on {name}\b")]
    if len(running) < 2 or _mentions(lines, r"keep \w+ by| step |correlate"):
        return None
    first, second = draw.sample(running, 2)
    lines = _with_law(lines, first, f"exponential({draw.choice([0.2, 1])})")
    lines = _with_law(lines, second, f"exponential({draw.choice([0.5, 2])})")
    lines = [line.replace(f" keep {second}", "") for line in lines]
    return [*lines, f"correlate {first}, {second} by {draw.choice(CORRELATIONS)}"]


def with_laws_of_states(draw, lines):
    """A clock of one unit takes its law from the state of the other."""
    clocks = [name for name in _laws(lines) if name.startswith(("life_", "repair_", "window_"))]
    clocks = [name for name in clocks if not _mentions(lines, rf"correlate.*{name}")]
    if not clocks or _mentions(lines, " step "):
        return None
    clock = draw.choice(clocks)
    is_kept = _mentions(lines, f"keep {clock}")
    law = draw.choice([law for law in LAWS_OF_STATES if not (is_kept and law.startswith(("deterministic", "uniform")))])
    return _with_law(lines, clock, law.format(other="b" if clock.endswith("a") else "a"))


def in_steps(draw, lines):
    """Rates become chances of a step, and every duration a whole number."""
    if _mentions(lines, r"keep \w+ by| step |correlate|\bt\b"):
        return None
    for clock in _laws(lines):
        if "calendar" not in clock:
            fixed = [] if _mentions(lines, f"keep {clock}") else ["deterministic(1)", "deterministic(2)"]
            lines = _with_law(lines, clock, draw.choice(WHOLE_LAWS + fixed))
    changed = [_RATE.sub(r" step \1 / 4", line) for line in lines]
    return changed if _mentions(changed, " step ") else None


FAMILIES = [with_seasons, with_imperfect_repair, with_correlation, with_laws_of_states, in_steps]


def of_parts(draw, laws):
    """Return a plant of a repaired part `x`, a part with a spare, and mostly a copy of a family's library model."""
    crew = draw.choice(["", " by fitter"])
    lines = [
        f"crew fitter = 1 {draw.choice(['', 'priority', 'preemptive'])}" if crew else "",
        f"part x ~ exponential({draw.choice([0.02, 0.2])}) repair {draw.choice(laws)}{crew}",
        f"part pair ~ exponential(0.3) units 2 {draw.choice(['', 'standby cold'])} repair exponential(1){crew}",
        "tag marked when not x",
    ]
    if draw.random() < 0.2:
        return [*lines, f"works when x {draw.choice(['and', 'or'])} pair"]
    lines.append(f"part copy = {draw.choice(COPIED_MODELS)}")
    structure = draw.choice(["x and pair and copy", "(x or copy) and pair", "atleast(2, x, pair, copy)"])
    return [*lines, f"works when {structure}"]


def _mentions(lines, pattern):
    return any(re.search(pattern, line) for line in lines)


def _laws(lines):
    """Return the text of each clock's law, by the clock's name."""
    return dict(match.groups() for match in map(_CLOCK.fullmatch, lines) if match)


def _bounded_clocks(lines):
    return [name for name, law in _laws(lines).items() if law.startswith(("deterministic", "uniform"))]


def _with_law(lines, clock, law):
    return [f"clock {clock} ~ {law}" if line.startswith(f"clock {clock} ~") else line for line in lines]
