"""Holds every exact answer for a mixed model, with its stated error, against the other methods and a simulation.

To try more models than the tests do, give the first seed and the one after the last:

    python tests/second_opinions.py 0 2000

The seeds from 100000 on give models of the families, and of parts. A third number allows each solution more seconds.
"""

import contextvars
import importlib
import itertools
import math
import pkgutil
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from functools import cache
from unittest import mock

from mixed_models import mixed_model

import regenpoint
from regenpoint import solver
from regenpoint.solver import findings
from regenpoint.solver.methods import METHODS, ask

ERRORS_APART = 3  # Most stated errors are estimates, not bounds.
ROUNDING = 1e-9
HALF_WIDTHS_APART = 2.5  # Five standard errors, which chance passes once in two million times.
PRECISION = 0.1
UNSEEN = 1e-4  # Events too rare to turn up in a simulation may move a value by this share, beyond its interval.
CPU_SECONDS = 0.5
"""For one solution. A method that needs more is left out, so that many models can be tried."""


class TooSlow(BaseException):
    """A solution has used up its time. No solver catches this."""


@contextmanager
def cpu_limit(seconds):
    """Raise TooSlow after so much processor time, on the systems that can measure it."""
    if not hasattr(signal, "setitimer"):
        yield
        return

    def interrupt(*_):
        raise TooSlow

    previous_handler = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous_handler)


@cache
def load_solvers():
    """Import every solver now, since the time limit must not cut an import short."""
    for module in pkgutil.walk_packages(solver.__path__, "regenpoint.solver."):
        importlib.import_module(module.name)
    for library in ("scipy.linalg", "scipy.optimize", "scipy.signal", "scipy.stats"):
        importlib.import_module(library)


class Opinions:
    """Checks the model with one seed. `counts` says how often each thing happened, and `faults` what went wrong."""

    def __init__(self, seed, cpu_seconds=CPU_SECONDS):
        load_solvers()
        mixed = mixed_model(seed)
        self.model = regenpoint.loads(mixed.text)
        self.cpu_seconds = cpu_seconds
        self.counts = Counter()
        self.faults = []
        solutions = self._exact_solutions(mixed.measure)
        self._compare_methods(solutions, mixed.measure)
        if solutions:
            self._compare_with_simulation(solutions, mixed.measure)

    def _solved_by(self, methods, measure, **options):
        """Solve a measure as if these were the only exact methods. Return None if it is refused, or too slow."""

        def ask_only_these(question, _, notes):
            return ask(question, methods, notes)

        try:
            with (
                mock.patch.object(findings, "ask", ask_only_these),
                warnings.catch_warnings(action="ignore", category=regenpoint.RelWarning),
                cpu_limit(self.cpu_seconds),
            ):
                # In a context of its own, an interrupted solver cannot leave numpy's handling of errors changed.
                return contextvars.copy_context().run(self.model.solve, measures=measure, **options)
        except regenpoint.RelError:
            return None
        except TooSlow:
            self.counts["exact solutions left out as slow" if methods else "simulations left out as slow"] += 1
            return None

    def _exact_solutions(self, measure):
        """Return the solution of each method that gives one without a warning, by the method's name."""
        solutions = {}
        for method in METHODS:
            solution = self._solved_by([method], measure, method="exact")
            if solution is None or solution.methods[measure] != method.name:
                continue
            if solution.warnings:
                self.counts["exact answers with a warning"] += 1
            else:
                self.counts["exact answers"] += 1
                solutions[method.name] = solution
        return solutions

    def _compare_methods(self, solutions, measure):
        for (name, ours), (other_name, theirs) in itertools.combinations(solutions.items(), 2):
            self.counts["pairs of methods compared"] += 1
            allowed = ERRORS_APART * (ours.errors[measure] + theirs.errors[measure])
            if not math.isclose(ours[measure], theirs[measure], rel_tol=ROUNDING, abs_tol=allowed):
                self.faults.append(
                    f"{measure}: {ours[measure]!r} ± {ours.errors[measure]:.0e} by {name}, "
                    f"but {theirs[measure]!r} ± {theirs.errors[measure]:.0e} by {other_name}"
                )

    def _compare_with_simulation(self, solutions, measure):
        # With no exact method to turn to, the simulation may force rare events, which `method="simulate"` would not.
        simulated = self._solved_by([], measure, precision=PRECISION)
        if simulated is None or math.isnan(simulated[measure]):
            return

        low, high = simulated.intervals[measure]
        for name, exact in solutions.items():
            allowed = HALF_WIDTHS_APART * (high - low) / 2 + ERRORS_APART * exact.errors[measure]
            if math.isclose(exact[measure], simulated[measure], rel_tol=UNSEEN, abs_tol=allowed):
                self.counts["exact answers that a simulation bears out"] += 1
            elif simulated.warnings:
                self.counts["exact answers that a simulation with a warning misses"] += 1
            else:
                self.faults.append(f"{measure}: {exact[measure]!r} by {name}, but simulated {low:.6g} to {high:.6g}")


def main(first, end, cpu_seconds=CPU_SECONDS):
    """Check the models with these seeds, and print each fault and then the counts."""
    counts = Counter()
    for seed in range(first, end):
        started = time.process_time()
        try:
            opinions = Opinions(seed, cpu_seconds)
        except Exception:
            print(f"seed {seed}: {traceback.format_exc()}", flush=True)
            counts.update(models=1, faults=1)
            continue
        counts.update(opinions.counts, models=1, faults=len(opinions.faults))
        for fault in opinions.faults:
            print(f"seed {seed}: {fault}", flush=True)
        print(f"seed {seed} took {time.process_time() - started:.1f} s", dict(opinions.counts), file=sys.stderr)
    for what, count in sorted(counts.items()):
        print(f"{count:8,} {what}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
