"""The benchmarks of plants, of the families of variants, and of searches. Their models are the tests' own cases."""

import json
import math
import shlex
import sys
from collections.abc import Iterator

from timing import CASES, HERE, IMPORTS, Command, Row, alternating, compared, rel, time_row


def plants() -> Iterator[Row]:
    """Time large models of parts, and relibmss on the one that it can be given."""
    for bridges, goal in ((20, 2), (200, 10)):
        command = rel("solve", CASES / "parts" / "bridges.rel", f"--set n={bridges} --json --measure availability")
        twin = [sys.executable, str(HERE / "relibmss_twin.py"), str(bridges)]
        both, ours, theirs, imports = alternating([*command, "--measure", "mtsf"], command, twin, IMPORTS, repeats=5)
        if not math.isclose(ours.measures()["availability"], theirs.measures()["availability"], rel_tol=1e-12):
            raise SystemExit("relibmss disagrees")
        what = f"`bridges.rel` with {5 * bridges:,} parts"
        yield time_row(f"{what}, availability and MTSF / imports", both.seconds, imports.seconds, goal)
        yield time_row(f"{what}, availability alone / relibmss", ours.seconds, theirs.seconds, goal=None)

    for name, first, second, goal in (
        ("generation.rel", "unavailability", "shortage", 2),
        ("plant.rel", "availability", "mtsf", 5),
    ):
        command = rel("solve", CASES / "parts" / name, f"--measure {first} --measure {second}")
        yield compared(f"`{name}`, {first} and {second} / imports", command, IMPORTS, goal, repeats=5)


def _cases(group: str, command_name: str) -> Iterator[tuple[str, Command]]:
    """Yield the file and the command of each case of a group that runs this command, the first for each file."""
    files = set()
    for case in json.loads((CASES / group / "expected.json").read_text(encoding="utf-8")):
        name, file, *words = shlex.split(case["run"])
        if name == command_name and file not in files:
            files.add(file)
            yield file.removeprefix("../"), [*rel(name, CASES / group / file), *words]


def families() -> Iterator[Row]:
    """Time each family's case."""
    for file, command in _cases("families", "solve"):
        yield compared(f"the case `{file}` of the families / imports", command, IMPORTS, goal=5, repeats=3)


def searches() -> Iterator[Row]:
    """Time each search for an optimum."""
    for file, command in _cases("searches", "optimize"):
        yield compared(f"the search in `{file}` / imports", command, IMPORTS, goal=5, repeats=3)
