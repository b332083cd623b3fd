"""Measure the speed goals, each as a ratio within this one run, and print a Markdown table.

    pip install ".[benchmark]"
    python benchmarks/run.py [NAME ...]

Times are wall-clock for the whole process: the median of runs that alternate between the commands compared.
"""

import os
import random
import re
import statistics
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from timing import (
    EXAMPLES,
    FOLDER,
    HERE,
    IMPORTS,
    Command,
    Row,
    Run,
    alternating,
    compared,
    once,
    print_header,
    print_row,
    rel,
    storm_command,
    time_row,
)
from variants import families, plants, searches

SOLVE = rel("solve", "two_repairmen.rel")
SOLVE_SMALLEST = rel("solve", "cold_standby.rel")

FLEET_20 = {"unavailability": 0.041990235567156, "mtsf": 97.758612279135}
"""From tests/cases/expected.json."""

SIMULATIONS_AGREE = 0.03  # Several standard errors of the SimPy run.


def start_up() -> Iterator[Row]:
    """Time a small model against the imports that no program of this kind can avoid."""
    what = "`rel solve two_repairmen.rel` / importing numpy, scipy, networkx and lark"
    yield compared(what, SOLVE, IMPORTS, goal=1.3, repeats=15)


def formula() -> Iterator[Row]:
    """Time the longest closed form of the examples."""
    command = rel("formula", "four_units.rel", "availability --substituted")
    what = "substituted availability of `four_units.rel` / its `rel solve`"
    yield compared(what, command, rel("solve", "four_units.rel"), goal=8)


def report() -> Iterator[Row]:
    """Time a report in each format."""
    for ending in ("docx", "html", "tex"):
        command = rel("report", "two_repairmen.rel", f"-o a.{ending}")
        what = f"`.{ending}` report of `two_repairmen.rel` / importing numpy, scipy, networkx and lark"
        yield compared(what, command, IMPORTS, goal=5, repeats=5)


def diagram() -> Iterator[Row]:
    """Time what a diagram of 30 states takes beyond one of three, against a solve."""
    smallest = rel("draw", "cold_standby.rel", "-o a.svg")
    for name in ("thirty_on_a_grid.rel", "thirty_in_branches.rel"):
        large, small, solve = alternating(rel("draw", HERE / name, "-o a.svg"), smallest, SOLVE, repeats=5)
        what = f"what the diagram of `{name}` adds to that of three states / `rel solve two_repairmen.rel`"
        yield time_row(what, large.seconds - small.seconds, solve.seconds, goal=0.5)


def workbench() -> Iterator[Row]:
    """Time how soon the page follows an edit."""
    from typing_delay import delays

    number = "alpha  = 0.1"
    arrow = "S0 -> S1 rate alpha"
    unjoined = ("S0 -> S2", "S0 -> S5", "S0 -> S7", "S0 -> S8", "S2 -> S8", "S2 -> S7", "S4 -> S7")
    edits = {
        "a number": [number] + [f"{number}{digit}" for digit in range(1, 10)],
        "a new arrow": [arrow] + [f"{arrow}\n{states} rate alpha" for states in unjoined],
    }
    for edit, texts in edits.items():
        page_seconds = []
        command_seconds = []
        for delay in delays(texts):
            page_seconds.append(delay)
            command_seconds.append(once(SOLVE).seconds)
        what = f"workbench: from typing {edit} to the diagram and numbers of `two_repairmen.rel` / its `rel solve`"
        yield time_row(what, statistics.median(page_seconds), statistics.median(command_seconds), goal=0.5)


def curve() -> Iterator[Row]:
    """Time a curve with general laws."""
    command = rel("transient", "two_repairmen.rel", "--at 0:200:1000 --measure availability(t) -o a.csv")
    yield compared("A(t) of `two_repairmen.rel` at 1,000 points / its `rel solve`", command, SOLVE, goal=3)


def sweep() -> Iterator[Row]:
    """Time a sweep over two rates."""
    options = "--vary alpha=0.01:1:100 --vary theta=1:10:100 --measure profit --measure mtsf -o a.csv"
    command = rel("sweep", "two_repairmen.rel", options)
    yield compared("sweep of `two_repairmen.rel` over 10,000 points / its `rel solve`", command, SOLVE, goal=5)


def queue() -> Iterator[Row]:
    """Time one clock that runs over 2,000 states."""
    for load in (0.9, 1.1):
        command = rel("solve", "queue.rel", f"--set load={load}")
        yield compared(f"M/D/1/2000 at load {load} / `rel solve cold_standby.rel`", command, SOLVE_SMALLEST, goal=5)


def ages() -> Iterator[Row]:
    """Time two and three clocks of different ages."""
    for name, goal in (("shared_repair.rel", 3), ("two_of_three.rel", 15)):
        what = f"`rel solve {name}` / `rel solve cold_standby.rel`"
        yield compared(what, rel("solve", name), SOLVE_SMALLEST, goal, repeats=5)


def study() -> Iterator[Row]:
    """Time a simulation study of the estimates."""
    command = rel("study", "two_phase_repair.rel", "--sizes 30 --replicates 1000")
    what = "1,000 replicates of `two_phase_repair.rel` / its `rel solve`"
    yield compared(what, command, rel("solve", "two_phase_repair.rel"), goal=20, repeats=5)


def fit_to_rows(count: int) -> Command:
    """Write so many Weibull lives, censored at 1,500, and return the command that fits a unit to them."""
    model = FOLDER / "fitted.rel"
    model.write_text("clock life ~ weibull(1, 1)\nstate U up\nstate D down\nU -> D on life\nD -> U rate 0.1")
    draws = random.Random(1)
    lives = [draws.weibullvariate(1000, 2) for _ in range(count)]
    rows = [f"{min(life, 1500):.4f},{int(life < 1500)}" for life in lives]
    data = FOLDER / f"{count}.csv"
    data.write_text("\n".join(["life,status", *rows]))
    return [*rel("estimate", model), str(data)]


def fit() -> Iterator[Row]:
    """Time a fit to long records."""
    yield compared("`rel estimate`, 100,000 rows / 100 rows", fit_to_rows(100_000), fit_to_rows(100), goal=3, repeats=5)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Pin this process to one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def simulator() -> Iterator[Row]:
    """Count the events that we and SimPy simulate in a second, without imports and compilation."""
    import simpy_twin

    import regenpoint

    model = regenpoint.load(EXAMPLES / "independent_pair.rel")
    our_speeds = []
    simpy_speeds = []
    with on_one_core():
        for _ in range(5):
            start = time.perf_counter()
            solution = model.solve(measures="unavailability", method="simulate", precision=0.001)
            seconds = time.perf_counter() - start
            # Only the printed result has the count.
            [events] = re.findall(r"([\d,]+)\s+events", repr(solution))
            our_speeds.append(int(events.replace(",", "")) / seconds)

            start = time.perf_counter()
            twin = simpy_twin.simulate(until=2e6)
            simpy_speeds.append(twin.events / (time.perf_counter() - start))
            if abs(twin.unavailability / solution["unavailability"] - 1) > SIMULATIONS_AGREE:
                raise SystemExit("the two simulations disagree")

    ours = statistics.median(our_speeds)
    theirs = statistics.median(simpy_speeds)
    measured = f"{ours / 1e6:.1f} M / {theirs / 1e6:.2f} M"
    yield Row("events a second on `independent_pair.rel` / SimPy", measured, f"{ours / theirs:.1f}", "≥ 20")


def solve_fleet(units: int) -> Command:
    """Return the command that solves a fleet, which has 2 to the power of its units as states."""
    return rel("solve", "fleet.rel", f"--set n={units} --measure unavailability --measure mtsf --json")


def fleet_error(run: Run) -> float:
    """Return the larger relative error of the two measures of the fleet of 20."""
    values = run.measures()
    return max(abs(values[name] / truth - 1) for name, truth in FLEET_20.items())


def storm() -> Iterator[Row]:
    """Compare time, memory and accuracy with Storm on a million states."""
    once(rel("export", "fleet.rel", "--set n=20 -o fleet.prism"))
    questions = {"unavailability": 'LRA=? [!"available"]', "mtsf": 'T=? [F "down"]'}
    ours, theirs = alternating(solve_fleet(20), storm_command("fleet.prism", "default", questions), repeats=3)

    what = "time for `fleet.rel` at n = 20 / Storm's default mode"
    yield time_row(what, ours.seconds, theirs.seconds, goal=0.5, decimals=1)
    memory = f"{ours.megabytes:.0f} MB / {theirs.megabytes:.0f} MB"
    yield Row("peak memory for it / Storm", memory, f"{ours.megabytes / theirs.megabytes:.2f}", "≤ 1")
    errors = f"{fleet_error(ours):.0e}; {fleet_error(theirs):.0e}"
    yield Row("relative error for it; Storm's", errors, "", "≤ 1e-8")


def measures() -> Iterator[Row]:
    """Time the restated measures against the plain ones that they rest on. Each takes many seconds, and runs once."""
    solve = rel("solve", HERE / "million.rel", "--measure")
    restated_by_plain = {
        "mtsf": ["variance(tsf)", "derivative(mtsf, lambda)", "discounted(accumulated(lost, t), 0.01)"],
        "availability(20)": ["reliability(20, 5)"],
    }
    for plain, restated in restated_by_plain.items():
        base = once([*solve, plain])
        for measure in restated:
            run = once([*solve, measure])
            what = f"`{measure}` of `million.rel` / its `{plain}`"
            yield time_row(what, run.seconds, base.seconds, goal=3, decimals=1)


def cost_row(what: str, run: Run, start_up_run: Run, count: int, unit: str) -> Row:
    """Return the row for the time and memory that each of so many units costs, which should not grow with them."""
    microseconds = (run.seconds - start_up_run.seconds) * 1e6 / count
    bytes_used = (run.megabytes - start_up_run.megabytes) * 2**20 / count
    return Row(f"{what}, beyond start-up", f"{microseconds:.3g} µs and {bytes_used:,.0f} bytes a {unit}", "", "level")


def growth() -> Iterator[Row]:
    """Measure how the cost grows with a model that rules generate."""
    sizes = (14, 16, 18, 20)
    base, *runs = alternating(solve_fleet(3), *map(solve_fleet, sizes), repeats=3)
    for units, run in zip(sizes, runs, strict=True):
        failures = units * 2 ** (units - 1)
        repairs = 2**units - 1
        transitions = failures + repairs
        yield cost_row(
            f"`fleet.rel` at n = {units} ({transitions:,} transitions)", run, base, transitions, "transition"
        )


def solve_explicit(size: int) -> Command:
    """Write a row of so many states with one repair clock, and return the command that solves it."""
    lines = ["param lambda = 0.1", "clock repair ~ gamma(2, 1)"]
    last = size - 1
    for state in range(size):
        status = "down" if state == last else "up"
        lines.append(f"state S{state} {status} regenerative")
        lines.append(f"S{state} -> S{min(state + 1, last)} rate {state % 7 + 1} * lambda restart repair")
        lines.append(f"S{state} -> S{max(state - 1, 0)} on repair")
    path = FOLDER / f"{size}.rel"
    path.write_text("\n".join(lines))
    return rel("solve", path)


def explicit() -> Iterator[Row]:
    """Measure how the cost grows with a model whose states are written out."""
    sizes = (1000, 10_000)
    base, *runs = alternating(solve_explicit(3), *map(solve_explicit, sizes), repeats=3)
    for size, run in zip(sizes, runs, strict=True):
        yield cost_row(f"{size:,} explicit states", run, base, size, "state")


BENCHMARKS = (
    start_up,
    formula,
    report,
    diagram,
    workbench,
    curve,
    sweep,
    simulator,
    queue,
    ages,
    study,
    fit,
    plants,
    families,
    searches,
    measures,
    storm,
    growth,
    explicit,
)


def main(names: list[str]) -> None:
    """Run the named benchmarks, or all of them."""
    by_name = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    unknown = [name for name in names if name not in by_name]
    if unknown:
        raise SystemExit(f"unknown: {', '.join(unknown)}; choose from {', '.join(by_name)}")

    # The first run compiles the bytecode.
    once(SOLVE)
    print_header("What", "Measured", "Ratio", "Goal")
    for name in names or by_name:
        for row in by_name[name]():
            print_row(*row)


if __name__ == "__main__":
    main(sys.argv[1:])
