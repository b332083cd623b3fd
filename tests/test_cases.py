"""The models with independently computed values in cases/expected.json, through the command."""

import json
import re
import shlex

import pytest
from helpers import CASES, path_of

ALL = json.loads((CASES / "expected.json").read_text())
RUNS = [
    (group, case)
    for group in ("trust", "ages", "data", "large", "measures", "algebra", "families")
    for case in json.loads((CASES / group / "expected.json").read_text())
]


def agrees(actual, expected, tolerance):
    """Tell whether JSON holds all that is expected, with its floats within a relative tolerance."""
    if isinstance(expected, dict):
        return all(agrees(actual[key], value, tolerance) for key, value in expected.items())
    if isinstance(expected, list):
        return all(agrees(*pair, tolerance) for pair in zip(actual, expected, strict=True))
    if isinstance(expected, float):
        return abs(actual - expected) <= tolerance * abs(expected)
    return actual == expected


def options_of(case):
    """Return the words of the command line that set a case's parameters, laws and measures."""
    words = []
    for flag in ("set", "clock"):
        for name, value in case.get(flag, {}).items():
            words += [f"--{flag}", f"{name}={value}"]
    for measure in case["expect"]:
        words += ["--measure", measure]
    return words


@pytest.mark.parametrize(("group", "case"), RUNS, ids=[case["run"][:60] for _, case in RUNS])
def test_command(rel, group, case):
    command, name, *words = shlex.split(case["run"])
    words = [CASES / group / word if word.endswith(".csv") else word for word in words]
    path = CASES / group / name
    if not path.exists():
        path = path_of(name)

    done = rel(command, path, *words)
    if "or_says" in case and re.search(case["or_says"], done.err):
        return
    assert done.status == 0
    assert re.search(case.get("says", ""), done.out + done.err)
    assert not re.search(case.get("never_says", "Traceback"), done.out + done.err)
    if "expect" in case:
        assert agrees(json.loads(done.out), case["expect"], case.get("tolerance", 1e-6))


@pytest.mark.parametrize("case", ALL, ids=lambda case: f"{case['group']}-{case['file']}")
def test_case(rel, case):
    answer = json.loads(rel("solve", path_of(case["file"]), "--json", *options_of(case)).out)
    assert case["method"] in ("any", answer["method"])
    assert "warnings" not in answer
    for measure, expected in case["expect"].items():
        actual = answer["measures"][measure]
        if answer["method"] == "simulation":
            low, high = answer["intervals"][measure]
            assert abs(actual - expected) <= high - low <= 0.0101 * expected
        elif expected == "inf":
            assert actual == "inf"
        else:
            # The values over time are given to a number of decimals, and the others to a number of digits.
            scale = max(abs(expected), 1) if case["group"] == "time" else abs(expected)
            assert abs(actual - expected) <= case["tolerance"] * scale


@pytest.mark.parametrize(
    ("name", "line", "shown"),
    [
        ("branch_sum", 7, ["`B`", "0.9", "0.7 (`p`) + 0.2"]),
        ("kernel_sum", 6, ["`B`", "0.9"]),
        ("false_flag", 2, ["`B`", "A -> B"]),
        ("misspelt", 4, ["did you mean `lambda`?", "^^^^^"]),
        ("negative_rate", 4, ["-0.9"]),
        ("decimal_comma", 1, ["0.1"]),
    ],
)
def test_bad_case(rel, name, line, shown):
    done = rel("check", CASES / "bad" / f"{name}.rel")
    assert (done.status, done.out) == (1, "")
    assert f"{name}.rel:{line}:" in done.err
    assert all(text in done.err for text in shown)
