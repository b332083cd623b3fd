"""Small models that the exact methods solve, and a way to simulate them as if their states could not be listed.

`python tests/unlisted_models.py SEEDS [NAME …]` prints how often the intervals hold the exact values.
"""

import sys
import time
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import regenpoint
from regenpoint.compiler.measures import Measuring, quantities_of
from regenpoint.compiler.plants.plant import Plant
from regenpoint.compiler.plants.resolving import PlantResolver
from regenpoint.compiler.values.arithmetic import inexact
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.settings import Settings
from regenpoint.solver.simulation.targets import Target
from regenpoint.solver.unlisted.sequential import simulate


class Simulated(NamedTuple):
    intervals: list
    events: int
    notes: Notes


@cache
def model_of(text):
    return regenpoint.loads(text)


def simulated(text, measures, t=None, given=None, **settings):
    """Simulate a model by its rules, however few states it has."""
    compiled = model_of(text)._compiled
    plant = Plant(compiled.values(given), compiled.most_states, None)
    resolver = PlantResolver(plant)

    def value(expr, known):
        return inexact(Measuring(resolver, known, t).value(expr))

    exprs = [compiled.measure(measure) for measure in measures]
    targets = [Target(expr.span.text, quantities_of(resolver, [expr], t), partial(value, expr)) for expr in exprs]
    notes = Notes()
    intervals, events = simulate(plant.rulebook, targets, {}, Settings(**settings), notes)
    return Simulated(intervals, events, notes)


@cache
def exact(text, measure):
    return float(model_of(text).solve(measures=[measure], method="exact")[measure])


class Case(NamedTuple):
    text: str
    measures: list


CASES = {
    "queue": Case(
        """
        crew fitter = 1
        for i in 1..4: part m[i] ~ exponential(0.02 * i) repair erlang(2, 1.5) by fitter
        works when sum(m[i] for i in 1..4) >= 3
        """,
        ["unavailability", "availability", "mdt", "busy(fitter)", "frequency(fitter)", "mtsf", "uptime(tsf)"],
    ),
    "over_time": Case(
        """
        crew fitter = 1 preemptive
        part a ~ exponential(0.1) repair erlang(2, 1) by fitter
        part b ~ exponential(0.2) units 2 repair erlang(2, 2) by fitter
        """,
        [
            "availability(3)",
            "downtime(10)",
            "events(b, 10)",
            "reliability(8)",
            "reliability(5, 2)",
            "discounted(downtime(t), 0.1)",
            "discounted(events(a, t), 0.1, 5)",
            "average(10 * sound(b) + a, 4)",
            "variance(tsf)",
            "quantile(tsf, 0.1)",
            "events(b, tsf)",
        ],
    ),
    "line": Case(
        """
        crew fitter = 1 priority
        for i in 1..6: part p[i] ~ exponential(1e-4) repair lognormal(1.2, 0.5) by fitter
        works when all(p[i] or p[i + 1] or p[i + 2] for i in 1..4)
        """,
        ["unavailability", "failure_frequency", "mtsf"],
    ),
    "tiny_rates": Case(
        """
        crew fitter = 1
        for i in 1..4: part p[i] ~ exponential(1e-9 * i) repair exponential(0.01 * i) by fitter
        works when atleast(3, p[i] for i in 1..4)
        """,
        ["unavailability", "1 - availability", "mtsf", "unreliability(1e4)", "downtime(1e4)", "unavailability(1e4)"],
    ),
    "deep": Case(
        """
        crew fitter = 1
        part p ~ exponential(0.002) units 12 needs 6 repair deterministic(2) by fitter
        """,
        ["unavailability", "mtsf"],
    ),
    "ageing": Case(
        """
        for i in 1..4: part p[i] ~ weibull(0.5 + i / 2, 1000 * i) repair gamma(2, 1)
        works when atleast(2, p[i] for i in 1..4)
        """,
        ["unavailability", "failure_frequency"],
    ),
    "mission": Case(
        """
        for i in 1..5: part p[i] ~ weibull(0.5 + i / 2, 1000 * i)
        works when (p[1] and p[3]) or (p[2] and p[4]) or (p[1] and p[5] and p[4]) or (p[2] and p[5] and p[3])
        """,
        ["unreliability(1)", "unreliability(1000)", "mtsf"],
    ),
    "bridge": Case(
        """
        crew fitter = 2
        for i in 1..5: part p[i] ~ exponential(1e-5 * i) repair exponential(1) by fitter
        part supply ~ exponential(1e-9) repair exponential(1) by fitter
        works when supply and (p[1] and p[3] or p[2] and p[4] or p[1] and p[5] and p[4] or p[2] and p[5] and p[3])
        """,
        ["unavailability", "mtsf"],
    ),
    "common_cause": Case(
        """
        crew fitter = 1
        for i in 1..4: part p[i] ~ exponential(1e-4) repair erlang(2, 0.2) by fitter
        common cause of p[1..4] beta 1e-5
        works when atleast(2, p[i] for i in 1..4)
        """,
        ["unavailability", "mtsf"],
    ),
    "shutdown": Case(
        """
        assume shutdown
        crew one = 1
        crew other = 1 priority
        part a ~ erlang(2, 2e-3) units 2 standby cold repair exponential(1) by one
        part b ~ exponential(1e-3) units 3 needs 2 repair erlang(2, 4) by other
        part c ~ exponential(1e-6) repair exponential(0.5) by other
        """,
        ["unavailability", "mtsf"],
    ),
    "drawn": Case(
        """
        crew fitter = 1
        part switch prob 1e-4
        part valve prob 0.05
        for i in 1..3: part p[i] ~ exponential(1e-4) repair exponential(1) by fitter
        works when p[1] and switch or p[2] and valve or p[3]
        """,
        ["unavailability", "mtsf", "unreliability(1000)"],
    ),
    "slow_part": Case(
        """
        crew fitter = 1
        part spare ~ exponential(1e-8) repair exponential(1e-3)
        for i in 1..3: part p[i] ~ exponential(0.002) repair exponential(1) by fitter
        works when p[1] or p[2] or (p[3] and spare)
        down when not spare and not p[1]
        """,
        ["unavailability"],
    ),
    "capacity": Case(
        """
        crew fitter = 2 priority
        for i in 1..5: part g[i] ~ exponential(1e-3 / i) repair exponential(0.5) by fitter
        let power = sum(10 * i * g[i] for i in 1..5)
        works when power >= 55
        """,
        ["unavailability", "average(max(55 - power, 0))", "average(power)"],
    ),
    "coverage": Case(
        """
        var failed : 0..4 = 0
        var judged : 0..1 = 1
        var lost : 0..1 = 0
        clock repair ~ uniform(1, 3)
        when failed < 4 and lost == 0 -> failed = failed + 1, judged = 0 rate (4 - failed) * 1e-3
        when judged == 0 -> judged = 1 instantly prob 1 - 1e-7
        when judged == 0 -> judged = 1, lost = 1 instantly prob 1e-7 count slip
        when failed > 0 -> failed = failed - 1, lost = 0 on repair
        down when failed == 4 or lost == 1
        """,
        ["unavailability", "frequency(slip)", "mtsf"],
    ),
    "tripped": Case(
        """
        var failed : 0..3 = 0
        var tripped : 0..1 = 0
        when failed < 3 and tripped == 0 -> failed = failed + 1 rate 1e-3
        when failed > 0 and tripped == 0 -> failed = failed - 1 rate 1
        when failed == 3 and tripped == 0 -> tripped = 1 rate 0.01
        when tripped == 1 -> tripped = 0, failed = 0 rate 0.1
        down when tripped == 1
        """,
        ["unavailability", "mtsf"],
    ),
}


def print_coverage(seeds, names):
    """Print for each measure how many intervals hold the exact value, and the mean and spread of their errors."""
    for name in names or CASES:
        text, measures = CASES[name]
        started = time.process_time()
        results = [simulated(text, measures, seed=seed, precision=0.03, budget=30) for seed in range(seeds)]
        seconds = (time.process_time() - started) / seeds
        print(f"{name}: {seconds:.1f} s, {results[0].events:,} events", {*results[0].notes.warnings} or "")
        for position, measure in enumerate(measures):
            truth = exact(text, measure)
            value, low, high = np.array([np.ravel(result.intervals[position]) for result in results]).T
            held = np.count_nonzero((low <= truth) & (truth <= high))
            errors = (value - truth) / (high - low) * 2 * 1.96
            width = np.mean((high - low) / 2 / truth)
            print(f"  {measure}: {truth:.4g} ±{width:.1%} {held}/{seeds} z={errors.mean():.2f}±{errors.std():.2f}")


if __name__ == "__main__":
    print_coverage(int(sys.argv[1]), sys.argv[2:])
