"""Race Storm on models of the Quantitative Verification Benchmark Set, and print a Markdown table.

    pip install ".[benchmark]"
    python benchmarks/public.py [SECONDS]

Times are CPU seconds of whole processes. Ours and those of Storm's fast mode are the median of three alternating runs.
Its default mode runs once, and is stopped after SECONDS, by default 60. Our start-up, the time to solve a chain of four
states, is taken off ours; Storm's is not.
"""

import statistics
import sys
from typing import NamedTuple

from timing import HERE, Run, alternating, once, print_header, print_row, rel, storm_command

CASES = HERE.parent / "tests" / "cases" / "large"
START_UP = rel("solve", "fleet.rel", "--set n=2 --measure unavailability")


class Race(NamedTuple):
    """One question about one model, in our words and in Storm's."""

    model: str
    setting: str
    measure: str
    question: str


RACES = [
    Race("cluster", "N=128", "busy(premium)", 'LRA=? ["tag_premium"]'),
    Race("cluster", "N=64", "unavailability(20)", 'P=? [F[20,20] !"available"]'),
    Race("kanban", "cards=4", "frequency(arrival)", 'R{"count_arrival"}=? [LRA]'),
    Race("tandem", "c=255", "busy(busy_second)", 'LRA=? ["tag_busy_second"]'),
    Race("tandem", "c=31", "1 - reliability(1000)", 'P=? [F<=1000 "down"]'),
    Race("embedded", "MAX_COUNT=128", "mtsf", 'T=? [F "down"]'),
    Race("embedded", "MAX_COUNT=128", "unavailability(43200)", 'P=? [F[43200,43200] !"available"]'),
]


def storm_cell(run: Run, our_value: float) -> str:
    """Word Storm's time, with the relative distance of its value from ours."""
    if not run.output:
        return f"> {run.cpu_seconds:.0f}"
    distance = abs(run.measures()["value"] / our_value - 1)
    return f"{run.cpu_seconds:.1f} ({distance:.0e})"


def run_race(race: Race, most_seconds: int) -> float:
    """Print the row of one race, and return the ratio of our time to that of Storm's faster mode."""
    model = CASES / f"{race.model}.rel"
    once(rel("export", model, f"--set {race.setting} -o model.prism"))
    solve = [*rel("solve", model, f"--set {race.setting} --json"), "--measure", race.measure]
    question = {"value": race.question}

    start_up, ours, fast = alternating(START_UP, solve, storm_command("model.prism", "fast", question), repeats=3)
    default = once(storm_command("model.prism", "default", question), most_seconds)
    best = default if default.output and default.cpu_seconds < fast.cpu_seconds else fast

    our_seconds = ours.cpu_seconds - start_up.cpu_seconds
    our_value = ours.measures()[race.measure]
    time_ratio = our_seconds / best.cpu_seconds
    print_row(
        f"{race.model}, {race.setting}",
        f"`{race.measure}`",
        f"{our_seconds:.2f}",
        storm_cell(fast, our_value),
        storm_cell(default, our_value),
        f"{time_ratio:.2f}",
        f"{ours.megabytes / best.megabytes:.2f}",
    )
    return time_ratio


def main(most_seconds: int) -> None:
    """Run every race."""
    # The first run compiles the bytecode.
    once(START_UP)
    print_header("Model", "Measure", "We", "Storm, fast", "Storm, default", "Time ratio", "Memory ratio")
    ratios = [run_race(race, most_seconds) for race in RACES]
    print_row("geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.2f}", "")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
