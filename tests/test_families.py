"""The language of the families: their words stay free as names, and each fault is reported at its line."""

import math

import numpy as np
import pytest
from helpers import TWO_STATES, close, faults

import regenpoint
from regenpoint.compiler.processes.features import Feature, features_of
from regenpoint.compiler.values.fuzzy import fuzzy_numbers
from regenpoint.dsl.parser import keywords

NEW_WORDS = ["step", "by", "since", "last", "correlate", "fuzzy", "sin", "cos", "geometric", "negative_binomial"]
REPAIRED = TWO_STATES + "D -> U rate 1\n"
TWO_CLOCKS = TWO_STATES + "clock a ~ exponential(1)\nclock b ~ exponential(2)\nU -> D on a\nD -> U on b\n"
AGEING = REPAIRED + "clock c ~ weibull(2, 1)\nU -> D rate 1\n"
COUNTING = "var k : 0..2\ndown when k == 2\nwhen k < 2 -> k = k + 1 on c\nwhen k == 2 -> k = 0 rate 1\n"


def process_of(text):
    return regenpoint.loads(text)._compiled.instance().process


@pytest.mark.parametrize("word", NEW_WORDS)
def test_a_new_word_is_free_as_a_name(word):
    with_states = f"""
        param {word} = 2
        clock {word} ~ erlang(2, {word}) as G
        state {word} up tags {word}
        state D down holds {word}
        {word} -> D on {word} keep {word} count {word}
        D -> {word} rate {word} restart {word}
        prior {word} ~ gamma(2, 1)
        vary {word} from 1 to {word}
        place {word} at 0, {word}
    """
    assert regenpoint.loads(with_states).solve(measures=f"frequency({word})")[f"frequency({word})"] == close(
        1 / 1.5, 1e-6
    )
    with_rules = f"var {word} : 0..1\ndown when {word} == 1\nwhen true -> {word} = 1 - {word} rate 1 + {word}"
    assert regenpoint.loads(with_rules).solve()["availability"] == close(2 / 3)


def test_the_new_keywords_are_highlighted():
    assert {"step", "by", "since", "last", "correlate"} <= set(keywords())


@pytest.mark.parametrize(
    ("start", "last_line", "shown"),
    [
        (REPAIRED, "U -> D rate 0.1 - 0.001 * t", "the rate of U -> D is -"),
        (REPAIRED, "U -> D rate 1 + 1.0001 * sin(t)", "at t = 4.7"),
        (REPAIRED, "U -> D rate if t > 1000 and t < 1000.001 then -1 else 1", "-1 at t = 1000"),
        (REPAIRED, "U -> D rate 1 - 1.01 * exp(-(t - 5000)^2)", "at t = 5000"),
        (REPAIRED, "U -> D rate sqrt(100 - t)", "undefined"),
        (REPAIRED, "U -> D rate 1 prob t / 10", "between 0 and 1"),
        (REPAIRED + "param m[0..1] = 1\n", "U -> D rate m[floor(t)]", "no `m[2]`"),
        (REPAIRED + "clock c ~ erlang(2, 1)\n", "U -> D on c prob (1 + sin(t)) / 2", "sum to"),
        (REPAIRED + "U -> D on c\n", "clock c ~ weibull(2, 1 + t)", "depends on the time"),
        (TWO_STATES + "D -> U step 1\n", "U -> D step 1.2", "between 0 and 1"),
        (TWO_STATES + "D -> U step 1\n", "U -> D rate 0.2", "does not mix"),
        (TWO_STATES + "D -> U step 1\n", "U -> D stp 0.2", "did you mean `step`?"),
        (TWO_STATES + "D -> U step 1\nclock c ~ deterministic(1.5)\n", "U -> D on c", "not whole"),
        ("var k : 0..2\n", "for i in 1..2: when k == 0 -> k = i step 0.6", "sum to 1.2, more than 1"),
        (TWO_CLOCKS, "correlate a, b by 1", "less than 1"),
        (TWO_CLOCKS, "correlate a, b by -0.1", "0 or more"),
        (TWO_CLOCKS, "correlate a, a by 0.1", "itself"),
        (TWO_CLOCKS, "correlate a, c by 0.1", "no clock `c`"),
        (TWO_CLOCKS, "correlate a and b by 0.1", "correlate life, repair by"),
        (TWO_CLOCKS, "corelate a, b by 0.1", "did you mean `correlate`?"),
        (TWO_CLOCKS + "correlate a, b by 0.1\n", "correlate b, a by 0.1", "already correlated"),
        (TWO_CLOCKS + "assume regenerative\n", "correlate a, b by 0.1", "forgets the past"),
        (TWO_CLOCKS.replace("exponential(2)", "erlang(2, 1)"), "correlate a, b by 0.5", "`erlang(2, 1)`"),
        (AGEING, "U -> U on c keep c by 1.5", "between 0, for as good as new"),
        (AGEING, "U -> U on c keep c by 0.5 restart c", "set twice"),
        (AGEING, "U -> U on c keep c by 0.5 since", "`keep c by 0.5 since last`"),
        (AGEING.replace("weibull(2, 1)", "uniform(0, 1)"), "U -> U on c keep c by 0.5 since last", "longest"),
        (AGEING.replace("weibull(2, 1)", "geometric(0.5)"), "U -> U on c keep c by 0.5", "whole steps"),
        (REPAIRED, "param x = fuzzy(3, 2, 1)", "rising order"),
        (REPAIRED, "let x = fuzzy(1, 2, 3)", "whole value of a parameter"),
        (REPAIRED + "param z = fuzzy(1, 2, 3)\n", "param x = fuzzy(0, z, 5)", "fuzzy itself"),
        (REPAIRED, "measure m = discounted(t, -0.1, 5)", "0 or more"),
        (REPAIRED + "clock c ~ geometric(0.5)\n", "let x = integral(pdf(c))", "discrete law"),
        (COUNTING, "clock c ~ weibull(2, 1 - k)", "in the state k=1"),
        (COUNTING + "clock c ~ deterministic(1 + k)\n", "measure m = mean(c)", "depends on the state"),
    ],
)
def test_fault(start, last_line, shown):
    error = faults(start + last_line)
    [diagnostic] = error.diagnostics
    assert diagnostic.line == start.count("\n") + 1
    assert diagnostic.hint
    assert shown in str(error)


def test_a_variable_in_an_exponential_law_is_warned_of():
    [warning] = regenpoint.loads(COUNTING + "clock c ~ exponential(1 + k)").warnings
    assert "`rate …`" in warning.hint


def test_t_keeps_its_meaning_in_a_hazard_also_through_a_let():
    model = regenpoint.loads(REPAIRED + "let h = 2 * t\nclock c ~ hazard(h)\nU -> D on c")
    mean_life = math.sqrt(math.pi) / 2
    assert model.solve()["availability"] == close(mean_life / (mean_life + 1))


def test_sine_and_cosine_keep_their_digits():
    measures = ["sin(pi)", "1 - cos(1e-30)", "sin(pi / 6)", "integral(exp(-t) * sin(t)^2)"]
    solution = regenpoint.loads(REPAIRED + "U -> D rate 1").solve(measures=measures)
    assert [solution[measure] for measure in measures] == close([0, 5e-61, 0.5, 0.4])


def test_a_fuzzy_parameter_stands_for_the_middle_of_its_core():
    model = regenpoint.loads(REPAIRED + "param x[1..2] = fuzzy(1, 2, 6), fuzzy(1, 2, 4, 9)\nU -> D rate x[1] * x[2]")
    assert model.solve()["mtsf"] == close(1 / 6)
    assert fuzzy_numbers(model._compiled.scope) == {"x[1]": (1, 2, 2, 6), "x[2]": (1, 2, 4, 9)}


def test_discounting_up_to_a_time_at_the_rate_zero_or_a_tiny_one():
    measures = ["discounted(downtime(t), 0, 2)", "discounted(t, 1e-20, 3)"]
    solution = regenpoint.loads(REPAIRED + "U -> D rate 1").solve(measures=measures)
    assert [solution[measure] for measure in measures] == close([1 + math.expm1(-4) / 4, 3], 1e-7)


def test_weights_in_time_pass_through_choices_pruning_and_phases():
    text = """
        clock c ~ erlang(2, 3)
        state U up
        state Choice up
        state D down
        state Never up
        U -> Never rate 0 * t
        U -> Choice rate 1 + t
        Choice -> D instantly prob 1 / (2 + t)
        Choice -> U instantly prob 1 - 1 / (2 + t)
        D -> U on c prob exp(-t)
        D -> D on c prob 1 - exp(-t)
    """
    process = process_of(text).pruned().in_phases()
    assert features_of(process) == {Feature.TIMED_WEIGHTS}
    weights = process.weights_at(np.array([2.0]))[0]
    expected = [3 / 4, 9 / 4, 3, 3 * math.exp(-2), 3 * (1 - math.exp(-2))]
    assert sorted(weights[weights > 0]) == close(sorted(expected))


@pytest.mark.parametrize(
    "formula",
    [
        "1 + sin(t) * cos(3 * t)",
        "abs(t - 3)^1.5 / (1 + t)",
        "if mod(t, 2) < 0.1 or not t != 5 then 9 else (t - 4)^2",
        "max(0, 2 - sqrt(t)) + min(t, 1) + log(1 + t) + gamma(0.5 + t / 9)",
        "m[floor(mod(t, 2))] * exp(-(t - 5)^2) + (t >= 2 and t <= 3)",
    ],
)
def test_the_bounds_on_a_rate_hold_and_close_in(formula):
    timetable = process_of(REPAIRED + f"param m[0..1] = 1, 4\nU -> D rate {formula}").timetable
    starts = np.random.default_rng(0).uniform(0, 9, 200)
    for width in (3, 0.2, 1e-9):
        highest = timetable.highest_factors(starts, starts + width)
        values = np.max([timetable.factors_at(starts + share * width) for share in np.linspace(0, 1, 30)], axis=0)
        assert (values <= highest + 1e-12).all()
    assert highest == pytest.approx(values, abs=1e-6)
