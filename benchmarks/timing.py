"""Running commands as whole processes, and measuring them."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parent / "examples"
CASES = HERE.parent / "tests" / "cases"

IMPORTS = [sys.executable, "-c", "import numpy, scipy.sparse.linalg, networkx, lark"]
"""The yardstick: what no program of this kind can avoid."""

_SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(_SCRATCH.name)
"""The commands run here. It is removed when the benchmark ends."""

Command = list[str]


class Run(NamedTuple):
    """What one process took, and what it printed. `output` is empty if it was stopped at its limit."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str

    def measures(self) -> dict[str, float]:
        """Read the measures from the JSON that ends the output. Storm prints warnings before it."""
        answer = json.loads(self.output[self.output.index("{") :])
        return dict(answer["measures"])


def rel(command: str, model: str | Path, options: str = "") -> Command:
    """Return a `rel` command for an example, or for any model that is given by its whole path."""
    return [sys.executable, "-m", "regenpoint", command, str(EXAMPLES / model), *options.split()]


def storm_command(prism_file: str, mode: str, questions: dict[str, str]) -> Command:
    """Return the command with which Storm answers some named questions. storm_solve.py explains the modes."""
    named_questions = [f"{name}:{question}" for name, question in questions.items()]
    return [sys.executable, str(HERE / "storm_solve.py"), prism_file, mode, *named_questions]


def once(command: Command, most_cpu_seconds: int | None = None) -> Run:
    """Run a command. If it fails, other than by passing its limit, the benchmark ends."""
    # Users have compiled bytecode from their second run on.
    environment = dict(os.environ)
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL, cwd=FOLDER, env=environment)
        if most_cpu_seconds:
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (most_cpu_seconds, most_cpu_seconds))
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        printed = output.read()

    cpu_seconds = usage.ru_utime + usage.ru_stime
    megabytes = usage.ru_maxrss / 1024
    if status == 0:
        return Run(seconds, cpu_seconds, megabytes, printed)
    # The limit is enforced only to the nearest second.
    if most_cpu_seconds and cpu_seconds > most_cpu_seconds - 1:
        return Run(seconds, cpu_seconds, megabytes, "")
    raise SystemExit(f"failed: {command}")


def alternating(*commands: Command, repeats: int = 7) -> list[Run]:
    """Run the commands in turn, so that all meet the same load, and return the median run of each."""
    runs_by_command: list[list[Run]] = [[] for _ in commands]
    for _ in range(repeats):
        for command, runs in zip(commands, runs_by_command, strict=True):
            runs.append(once(command))
    return [sorted(runs)[repeats // 2] for runs in runs_by_command]


class Row(NamedTuple):
    """One line of the table."""

    what: str
    measured: str
    ratio: str
    goal: str


def time_row(what: str, seconds: float, base_seconds: float, goal: float | None, decimals: int = 2) -> Row:
    """Return the row for a time that should be at most `goal` times another."""
    measured = f"{seconds:.{decimals}f} s / {base_seconds:.{decimals}f} s"
    return Row(what, measured, f"{seconds / base_seconds:.2f}", f"≤ {goal}" if goal else "none")


def compared(what: str, command: Command, base: Command, goal: float, repeats: int = 7) -> Row:
    """Time a command against another."""
    run, base_run = alternating(command, base, repeats=repeats)
    return time_row(what, run.seconds, base_run.seconds, goal)


def print_header(*headings: str) -> None:
    """Begin a Markdown table."""
    print_row(*headings)
    print_row(*["---" for _ in headings])


def print_row(*cells: str) -> None:
    """Print a row of a Markdown table, at once, since the next may take minutes."""
    print(f"| {' | '.join(cells)} |", flush=True)
