"""The PRISM export means what the model does. Storm is the judge, where it is installed; CI installs it."""

import os
import random
import re
from typing import NamedTuple

import pytest
from helpers import CASES, EXAMPLES, close, example

import regenpoint
from regenpoint.compiler.processes.features import Feature
from regenpoint.render.prism import writing


class Checked(NamedTuple):
    """What Storm makes of an export: the size of its chain, and the answer to each question."""

    states: int
    answers: list[float]


@pytest.fixture
def storm(tmp_path):
    """Return a function that asks Storm some questions about a model's export."""
    if os.environ.get("CI"):
        import stormpy
    else:
        stormpy = pytest.importorskip("stormpy")

    def ask(model, questions):
        model.export(tmp_path / "a.prism")
        program = stormpy.parse_prism_program(str(tmp_path / "a.prism"), prism_compatibility=True)
        properties = stormpy.parse_properties(questions, program)
        chain = stormpy.build_model(program, properties)
        start = chain.initial_states[0]
        answers = [stormpy.model_checking(chain, question).get_value(start) for question in properties]
        return Checked(chain.nr_states, answers)

    return ask


def test_prism_takes_constant_rates_only(tmp_path):
    with pytest.raises(regenpoint.RelError, match="constant rates only"):
        example("cold_standby").export(tmp_path / "a.prism")
    example("cold_standby", repair="exponential(0.5)").export(tmp_path / "a.prism")
    commands = re.findall(r"\[(\w*)\] s=(\d) -> (.*) : \(s'=(\d)\)", (tmp_path / "a.prism").read_text())
    assert commands == [
        ("counted0", "0", "0.1", "1"),
        ("", "1", "0.5", "0"),
        ("", "1", "0.1", "2"),
        ("", "2", "0.5", "1"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        f'extends "{(EXAMPLES / "fleet.rel").as_posix()}"\nparam n = 4',
        "extends k_out_of_n",
        "extends changing_weather\nclock repair ~ exponential(0.5)",
        f'extends "{(EXAMPLES / "two_phase_repair.rel").as_posix()}"',
    ],
    ids=["fleet", "min", "hold", "states"],
)
def test_storm_reads_the_prism_export_and_agrees(storm, text):
    model = regenpoint.loads(text)
    answers = storm(model, 'LRA=? ["available"]; T=? [F "down"]').answers
    assert answers == close(list(model.solve(measures=["availability", "mtsf"]).values()), 1e-4)


# Tenths, which meet their thresholds exactly where floats would miss them.
TENTHS = [
    "{x} / 10",
    "{x} * 0.1",
    "0.7 - 0.1 * {x}",
    "min({x} / 10, 0.3)",
    "{x} * 0.1 + {y} * 0.2",
    "{x} * {y} / 20",
    "floor({x} * 0.7 * 10) / 70",
    "ceil({x} * 0.1 / 0.3) / 10",
    "(if {x} > {y} then 0.3 else {y} * 0.1)",
]
OVER_A_VARIABLE = "{x} / ({y} + 1) / 10"  # In a comparison, this makes the export list the states.


def random_rules(seed):
    """Return a model with random terms in tenths, conditions as rates, and names that are alike in PRISM."""
    draw = random.Random(seed)
    highest = {"a[1]": 6, "a[2]": 6, "a__1": 4}
    forms = [*TENTHS, OVER_A_VARIABLE] if seed % 4 == 0 else TENTHS

    def term():
        x, y = draw.sample(list(highest), 2)
        return draw.choice(forms).format(x=x, y=y)

    def condition():
        left = term()
        sign = draw.choice([">", ">=", "==", "<", "!="])
        threshold = draw.choice([0.1, 0.3, 0.3, 0.4, 0.6])
        return f"{left} {sign} {threshold}"

    lines = [
        "var a[1..2] : 0..6",
        "var a__1 : 0..4",
        f"down when {condition()}",
        f"tag x[1] when {condition()}",
        f"tag x__1 when {condition()}",
    ]
    for name, top in highest.items():
        lines += [
            f"when {name} < {top} -> {name} = {name} + 1 rate 1 + {term()} count up_{top}",
            f"when {name} > 0 -> {name} = {name} - 1 rate {condition()}",
            f"when {name} > 1 and {condition()} -> {name} = 0 rate max(0, 0.3 - {name} * 0.1) + ({condition()})",
        ]
    return regenpoint.loads("\n".join(lines))


@pytest.mark.parametrize("seed", range(24))
def test_storm_agrees_on_random_rules(storm, seed):
    model = random_rules(seed)
    questions = {
        "unavailability(2)": 'P=? [F[2,2] "down"]',
        "busy(x[1], 2)": 'P=? [F[2,2] "tag_x__1_"]',
        "busy(x__1, 2)": 'P=? [F[2,2] "tag_x__1"]',
        "events(up_6, 2)": 'R{"count_up_6"}=? [C<=2]',
    }
    checked = storm(model, "; ".join([*questions.values(), 'LRA=? ["down"]']))
    ours = model.solve(measures=list(questions))
    assert checked.states == len(model.graph)
    assert checked.answers[: len(questions)] == pytest.approx(list(ours.values()), rel=1e-5, abs=1e-6)


REWARDED = """
    param r[0..2] = 0.3, 0.2, 0.1
    var k : 0..3
    down when k == 3
    degraded when k == 1
    tag idle when k == 0
    when k < 3 -> k = k + 1 rate r[k] prob 0.5
    when k == 3 -> k = 0 rate 1 count lost
    measure a = average(2 * k + 5 * idle + degraded)
    measure b = accumulated(k, tsf)
"""
INSTANT_CHOICE = """
    when k == 2 -> k = 3 instantly prob 0.4 count lost
    when k == 2 -> k = 0 instantly prob 0.6
"""


@pytest.mark.parametrize("text", [REWARDED, REWARDED + INSTANT_CHOICE], ids=["rules", "instant"])
def test_rewards_rows_and_instant_choices(storm, text):
    model = regenpoint.loads(text)
    checked = storm(model, 'R{"reward_a"}=? [S]; R{"reward_b"}=? [F "down"]; R{"count_lost"}=? [S]')
    ours = model.solve(measures=["a", "b", "frequency(lost)"])
    assert checked.answers == close(list(ours.values()), 1e-4)


def test_an_initial_distribution_is_refused(tmp_path):
    model = regenpoint.load(CASES / "measures" / "instant.rel", clocks={"repair": "exponential(1)"})
    with pytest.raises(regenpoint.RelError, match="no initial distribution"):
        model.export(tmp_path / "a.sm")


def test_a_feature_that_the_export_does_not_know_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_KNOWN_FEATURES", writing._KNOWN_FEATURES - {Feature.HELD_CLOCKS})
    model = regenpoint.loads("extends changing_weather\nclock repair ~ exponential(0.5)")
    with pytest.raises(regenpoint.RelError, match="a model with held clocks cannot be exported"):
        model.export(tmp_path / "a.prism")
    assert list(tmp_path.iterdir()) == []
