"""Models of parts: what their statements mean, and the mistakes that they refuse."""

import json
import math
import re
import shlex

import pytest
import random_plants
from helpers import CASES, close, faults, standby_measures
from test_cases import agrees

import regenpoint

FOLDER = CASES / "parts"
# The rare failures of the pipeline take too long here. The tests of solver/unlisted have a quicker one of its kind.
RUNS = [case for case in json.loads((FOLDER / "expected.json").read_text()) if "pipeline" not in case["run"]]
TESTED = (FOLDER / "tested.rel").as_posix()


def solved(text, *measures, **options):
    solution = regenpoint.loads(text, **options).solve(measures=measures, method="exact")
    return [solution[measure] for measure in measures]


@pytest.mark.parametrize("case", RUNS, ids=lambda case: case["run"][:40])
def test_case(rel, case):
    command, name, *words = shlex.split(case["run"])
    is_simulated = name == "thirty.rel"
    done = rel(command, FOLDER / name, *words, *(["--precision", "0.02"] if is_simulated else []))
    assert done.status == 0
    assert re.search(case.get("says", ""), done.out)
    if "expect" in case:
        tolerance = 0.05 if is_simulated else case.get("tolerance", 1e-6)
        assert agrees(json.loads(done.out), case["expect"], tolerance)


@pytest.mark.parametrize("seeds", [range(0, 8), range(8, 16), range(16, 24)], ids=str)
def test_random_models_agree_with_their_chains_unit_by_unit(seeds):
    results = [random_plants.disagreements(seed) for seed in seeds]
    compared = [result for result in results if result is not None]
    assert len(compared) >= 4
    assert [line for result in compared for line in result] == []


@pytest.mark.parametrize(("units", "needs", "standby"), [(2, 1, "cold"), (4, 2, "cold"), (3, 2, "exponential(0.02)")])
@pytest.mark.parametrize("repair", ["deterministic(3)", "weibull(1.5, 4)"])
def test_a_part_is_the_same_system_as_its_rules(units, needs, standby, repair):
    spare_rate = 0 if standby == "cold" else 0.02
    rules = f"""
        var failed : 0..{units} = 0
        clock repair ~ {repair}
        let running = min({units} - failed, {needs})
        when failed < {units} -> failed = failed + 1 rate 0.1 * running + {spare_rate} * ({units} - failed - running)
        when failed > 0 -> failed = failed - 1 on repair count unit
        down when {units} - failed < {needs}
        tag fitter when failed > 0
    """
    parts = f"""
        crew fitter = 1
        part unit ~ exponential(0.1) units {units} needs {needs} standby {standby} repair {repair} by fitter
    """
    measures = ["mtsf", "unavailability", "busy(fitter)", "frequency(unit)"]
    assert solved(parts, *measures) == close(solved(rules, *measures))


def test_a_crew_s_visits_are_its_busy_periods():
    transform = math.exp(-0.1 * 2)
    availability = standby_measures(0.1, transform, 2)["availability"]
    model = regenpoint.load(FOLDER / "standby_pair.rel")
    assert model.solve()["frequency(fitter)"] == close(0.1 * transform * availability)


def test_the_spare_that_has_waited_longest_is_switched_in():
    # At 6 the second unit fails. One spare has waited since 0, and would fail at 7; the other has waited since 4.
    text = "part unit ~ deterministic(3) units 3 standby deterministic(7) repair deterministic(1)"
    assert solved(text, "average(sound(unit), 7.5)") == close([3])


def test_a_common_cause_of_a_group_strikes_all_its_running_units():
    text = """
        part a ~ exponential(0.01) units 2
        part b ~ exponential(0.01)
        common cause of a, b beta 0.1
        works when a or b
    """
    own, common = math.exp(-0.009 * 50), math.exp(-0.001 * 50)
    assert solved(text, "reliability(50)") == close([common * (1 - (1 - own) ** 3)], 1e-8)


def test_a_common_cause_written_with_rules_draws_no_warning():
    text = """
        var failed : 0..3 = 0
        when failed < 3 -> failed = failed + 1 rate (3 - failed) * 0.009
        when failed < 3 -> failed = 3 rate 0.001
        when failed > 0 -> failed = failed - 1 rate 1
        down when failed == 3
    """
    assert regenpoint.loads(text).warnings == ()


def test_a_call_can_change_the_law_of_a_part_and_its_number_of_units():
    model = regenpoint.load(FOLDER / "standby_pair.rel", clocks={"unit_repair": "exponential(0.5)"})
    assert model.solve()["mtsf"] == close(70)
    assert model.sweep({"n": [1, 2]}, "mtsf")["mtsf"].tolist() == close([10, 70])


def test_a_copy_takes_outer_values_only_through_with():
    text = f"""
        param lambda = 1e-4
        param T = 100
        part valve = "{TESTED}" with T = 2 * T
        measure unused = lambda
    """
    mean_unavailability = 1 - (1 - math.exp(-1e-6 * 600)) / (1e-6 * 600)
    solution = regenpoint.loads(text, {"lambda": 0.5, "T": 300}).solve(measures="unavailability")
    assert solution["unavailability"] == close(mean_unavailability, 1e-8)


def test_a_copy_may_have_parts_and_take_its_size_and_its_laws_from_outside(tmp_path):
    (tmp_path / "bank.rel").write_text("param n = 1\npart cell ~ exponential(1) units n repair exponential(1)")
    outer = 'param cells = 2\npart bank[1..2] = "bank.rel" with n = cells, cell_repair ~ gamma(2, 6)'
    (tmp_path / "outer.rel").write_text(outer)
    table = regenpoint.load(tmp_path / "outer.rel").sweep({"cells": [2, 3]}, "availability")
    assert table["availability"].tolist() == close([(1 - 0.25**2) ** 2, (1 - 0.25**3) ** 2])


def test_a_copy_keeps_its_own_assumption_and_its_instant_choices(tmp_path):
    (tmp_path / "assumed.rel").write_text("extends cold_standby\nassume regenerative")
    choice = "state S up\nstate U up\nstate D down\nS -> U instantly prob 0.75\nS -> D instantly prob 0.25"
    (tmp_path / "choice.rel").write_text(choice)
    (tmp_path / "plant.rel").write_text('part a = "assumed.rel"\npart b[1..2] = "choice.rel"')
    alone = regenpoint.load(tmp_path / "assumed.rel").solve()["availability"]
    model = regenpoint.load(tmp_path / "plant.rel")
    assert model.solve(measures="availability")["availability"] == close(alone * 0.75**2)
    assert sum(model.solve(measures="availability", states=True).states.values()) == close(1)


def test_the_shares_of_the_states_are_named_in_words():
    text = "crew fitter = 1\npart pump ~ exponential(1) units 2 standby cold repair exponential(1) by fitter"
    names = ["S0: all available", "S1: 1 of pump under repair", "S2: 1 of pump under repair, 1 of pump waiting"]
    assert regenpoint.loads(text).solve(states=True).states == close(dict.fromkeys(names, 1 / 3))


def test_the_words_of_parts_stay_free_as_names():
    text = """
        param part = 1
        param crew = 2
        param units = 3
        param sound = 4
        param atleast = 5
        param beta = 6
        clock repair ~ exponential(crew)
        state works up
        state shutdown down tags common, priority
        works -> shutdown rate part * units * sound * atleast * beta / 360
        shutdown -> works on repair
        place shutdown at 1, 0
    """
    assert solved(text, "busy(common)") == close([1 / 3])


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("part a ~ exponential(1) units 2 needs 3", 1, "`a` needs 3 units, but has only 2"),
        ("crew fitter = 1\npart a ~ exponential(1) repair exponential(1) by fiter", 2, "did you mean `fitter`"),
        ("crew fitter = 0\npart a prob 0.1", 1, "the number of repairmen is 0"),
        ("part a ~ exponential(1) units 1.5", 1, "must be a whole number"),
        ("part a ~ exponential(-1)", 1, "the argument `rate` of `exponential` is -1"),
        ("part a ~ weibull(2, 1)\npart b ~ weibull(-1, 2)", 2, "the argument `shape`"),
        ("part a prob 1.5", 1, "the chance that `a` is out is 1.5"),
        ("part a prob 0.1\npart a prob 0.2", 2, "declared twice"),
        ("part a[1..2] prob 0.1\npart a[2] prob 0.2", 2, "`a[2]` is declared twice"),
        ("for i in 1..2: part a prob 0.1", 1, "needs an index"),
        ("param a = 1\npart a prob 0.1", 2, "both a part and a number"),
        ("part a[1..3] prob 0.1\nworks when a[4]", 2, "there is no `a[4]`"),
        ("part a prob 0.1\nworks when sound(b) > 0", 2, "there is no part `b`"),
        ("part a prob 0.1\npart b ~ exponential(1) units sound(a)", 2, "changes with time"),
        ("part a prob 0.1\nstate S up", 2, "cannot also have states"),
        ("state S up\nassume shutdown", 2, "the model has none"),
        ("part a ~ exponential(1) standby warm", 1, "`warm` is no law"),
        ("part a ~ weibull(2, 3) units 2 beta 0.1", 1, "a share of a constant failure rate"),
        ("part a ~ exponential(1)\npart b ~ exponential(2)\ncommon cause of a, b beta 0.1", 3, "one failure rate"),
        ("part a = cold_stanby", 1, "did you mean `cold_standby`"),
        ("part a = cold_standby with lamda = 1", 1, "did you mean `lambda`"),
        ("assume shutdown\npart a = cold_standby", 1, "cannot stop `a`"),
    ],
)
def test_a_mistake_gets_an_error_at_its_line(text, line, message):
    [diagnostic] = faults(text).diagnostics
    assert diagnostic.line == line
    assert message in str(diagnostic)


def test_a_model_cannot_contain_itself(tmp_path):
    (tmp_path / "a.rel").write_text('part b = "b.rel"')
    (tmp_path / "b.rel").write_text('part x prob 0.1\npart a = "a.rel"')
    with pytest.raises(regenpoint.RelError, match=r"b.rel:2:10: error: a file cannot contain itself"):
        regenpoint.load(tmp_path / "a.rel")


def test_a_part_or_a_crew_that_does_nothing_is_warned_of():
    model = regenpoint.loads("crew idle = 1\npart a prob 0.1\npart b prob 0.1\nworks when a")
    assert [warning.message for warning in model.warnings] == ["the crew `idle` repairs nothing", "`b` is never used"]
