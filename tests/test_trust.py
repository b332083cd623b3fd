"""Inputs that look harmless and once gave a confident wrong answer, or a message with the wrong cause."""

import json
import math
import os
import subprocess
import sys
import threading
import warnings

import pytest
from helpers import EXAMPLES, TWO_STATES, close, example, faults, python_value

import regenpoint

TENTHS = "var x : 0..10\nwhen x < 10 -> x = x + 1 rate 1\nwhen x > 0 -> x = x - 1 rate 1\n"
PAIR = "param lambda = 0.1\nparam a = 0.25\nvar n : 0..2\ndown when n == 2\nwhen n > 0 -> n = n - 1 rate 2\n"
REPLACEMENT = (
    "param T = 50\nparam cp = 6\nclock life ~ weibull(3, 1000)\nclock age ~ deterministic(T)\nstate U up\n"
    "U -> U on life restart age count failure\nU -> U on age restart life count planned\n"
    "measure cost = cp * frequency(planned) + 5 * frequency(failure)"
)


def messages(text):
    """Return the warnings about a model's text, as one string."""
    return " ".join(warning.message for warning in regenpoint.loads(text).warnings)


@pytest.mark.parametrize(
    ("condition", "states"),
    [
        ("x * 0.1 > 0.3", 7),
        ("x * 0.1 == 0.3", 1),
        ("(1 - x * 0.1) * 7 - 0.7 >= 0", 10),
        ("1000.3 - 1000 * (x > 0) > x * 0.1", 3),
        ("floor(x * 0.7 * 10) == 7 * x", 11),
        ("ceil(x * 0.1 / 0.3) == 1", 3),
        ("mod(x * 0.1, 0.3) == 0", 4),
        ("x * 0.1 + 1e-15 > 0.3", 8),
    ],
)
def test_conditions_on_variables_are_exact(condition, states):
    solution = regenpoint.loads(f"{TENTHS}let c = {condition}\ndown when c").solve(
        measures=["busy(c)", "unavailability"]
    )
    assert list(solution.values()) == close([states / 11] * 2)


def test_comparisons_are_exact_in_sweeps_curves_and_assignments():
    model = regenpoint.loads(f"param p = 1\n{TWO_STATES}U -> D rate 1 + (p * 3 >= 0.9)")
    assert list(model.sweep({"p": [0.2, 0.3, 0.4]}, "mtsf")["mtsf"]) == [1, 0.5, 0.5]
    assert list(model.transient([2, 3, 4], "t * 0.1 > 0.3")["t * 0.1 > 0.3"]) == [0, 0, 1]
    assert "4 states" in repr(regenpoint.loads("var x : 0..3\nwhen x < 3 -> x = (x + 1) * 0.1 * 10 rate 1"))


def test_a_tag_comes_before_a_let_of_the_same_name():
    model = regenpoint.loads(f"{TENTHS}let high = 5\ntag high when x > 8\nmeasure m = high * busy(high)")
    assert model.solve()["m"] == close(10 / 11)


def test_a_number_for_a_condition_is_warned_of():
    assert "`x + 1` is a number" in messages(TENTHS + "measure m = busy(x + 1)")
    assert "`x` is a number" in messages(TENTHS + "down when x")
    assert messages("var x : 0..1\ndown when x\nwhen true -> x = 1 - x rate 1\nmeasure m = busy(x)") == ""
    with pytest.warns(regenpoint.RelWarning, match="not a condition"):
        regenpoint.loads(TENTHS).solve(measures="busy(x - 3)")


def test_holding_a_clock_that_has_just_fired_is_warned_of():
    life = "clock life ~ weibull(2, 1)\n"
    assert "just fired" in messages(life + "state U up\nstate D down holds life\nU -> D on life\nD -> U rate 1")
    rules = "var x : 0..1\nhold life when x == 1\nwhen x == 0 -> x = 1 on life\nwhen x == 1 -> x = 0 rate 1"
    assert "just fired" in messages(life + rules)


def test_a_final_down_state_is_mentioned_only_where_it_matters(rel, tmp_path):
    path = tmp_path / "m.rel"
    path.write_text(f"{TWO_STATES}U -> D rate 1")
    assert "dead end" in rel("check", path).err
    assert "dead end" in rel("solve", path).err
    assert "dead end" in rel("sensitivity", path, "1 - availability").err
    assert rel("solve", path, "--measure", "mtsf + availability(3)").err == ""
    assert rel("transient", path, "--at", "1").err == ""
    assert rel("formula", path, "mtsf").err == ""
    assert messages(REPLACEMENT) == ""


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("clock c ~ deterministic(inf)", "finite and greater than 0; for a clock that never fires"),
        ("clock c ~ weibull(2,100,20)", "takes 2 arguments, not 3"),
        ("clock c ~ weibull(2,5, 100)", "decimal comma"),
        ("measure m = integral(exp(-t) * reliability(t))", "`integral` cannot take a result"),
    ],
)
def test_messages_name_the_cause(line, shown):
    assert shown in str(faults(f"{TWO_STATES}U -> D rate 1\n{line}"))


@pytest.mark.parametrize(
    ("lines", "rates"),
    [
        ("let f = (2 - n) * lambda * a\nwhen n < 2 -> n = n + 1 rate f", lambda lam, a: (2 * lam * a, lam * a)),
        ("when n < 2 -> n = n + 1 rate lambda * (1 - a * n)", lambda lam, a: (lam, lam * (1 - a))),
        ("when n < 2 -> n = n + 1 rate lambda * exp(a * n)", lambda lam, a: (lam, lam * math.exp(a))),
        ("when n < 2 and a > 0 -> n = n + 1 rate lambda * a^n", lambda lam, a: (lam, lam * a)),
    ],
)
def test_parameters_that_leave_the_graph_alone_stay_in_formulas(lines, rates):
    formula = regenpoint.loads(PAIR + lines).formula("mtsf", substituted=True).python()
    first, second = rates(0.3, 0.6)
    assert python_value(formula, {"lambda": 0.3, "a": 0.6}) == close((first + second + 2) / (first * second))


def test_a_whole_value_in_a_guard_is_not_a_count_but_a_threshold_is():
    model = regenpoint.loads(
        "param h = 10\nparam k = 2\nvar n : 0..5\ndown when n >= k\nwhen n < k and h > 0 -> n = n + 1 rate k / h"
    )
    with pytest.warns(regenpoint.RelWarning, match="`k` takes whole numbers"):
        assert model.sensitivity("mtsf").derivatives == close({"h": 1})
    assert model.optimize({"h": (0.1, 10)}, minimize="mtsf + 2 / h").at["h"] == close(2**0.5, 1e-6)


@pytest.mark.parametrize("high", [4000, 30_000, 1e6])
def test_a_cost_that_only_falls_and_flattens_is_best_at_the_end(high):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "values below")
        best = regenpoint.loads(REPLACEMENT).optimize({"T": (10, high)}, minimize="cost")
    assert (best.at, best.on_boundary) == ({"T": high}, ["T"])
    assert best.value == close(5 / 1000 / math.gamma(4 / 3))
    assert "at or beyond" in str(best)


@pytest.mark.parametrize("measure", ["(d > 1.234) - 1e-9", "floor(d) - 1.99999 + d / 1e6", "1 / (d - 1.234)"])
def test_a_jump_is_not_a_root(measure):
    with pytest.warns(regenpoint.RelWarning, match="jumps across zero"):
        assert example("cold_standby").breakeven(measure, {"d": (1, 3)}).roots == []


@pytest.mark.parametrize(("rate", "missed"), [(1e-7, 0), (1e-12, 0), (1e-9, 1e-8), (1e-7, 1)])
def test_sensitivity_to_a_coverage(rate, missed):
    model = regenpoint.loads(
        f"param c = 1 - {missed}\nstate A up\nstate B up\nstate F down\nA -> B rate 2 * {rate} * c\n"
        f"A -> F rate 2 * {rate} * (1 - c)\nB -> A rate 1\nB -> F rate {rate}"
    )
    # MTSF is this numerator over this denominator.
    numerator = 1 + rate + 2 * rate * (1 - missed)
    denominator = 2 * rate * (rate + missed)
    expected = 2 * rate * (denominator + numerator) / denominator**2
    assert model.sensitivity("mtsf").derivatives["c"] == close(expected, 1e-6)


def test_claims_in_a_tail_and_on_derived_parameters():
    verdicts = regenpoint.loads(
        f"param m = 1000\nparam a = 2 * m\nclock life ~ weibull(2, a)\n{TWO_STATES}U -> D on life\nD -> U rate 1\n"
        'claim "tail" reliability(12 * m) == exp(-36)\nclaim "off" reliability(12 * m) == 1.001 * exp(-36)\n'
        'claim "far" reliability(900) == exp(-(450 / m)^2)\nclaim "mean" mtsf == m * sqrt(pi)'
    ).verify()
    holds = {label: verdict.holds for label, verdict in verdicts.items()}
    assert holds == {"tail": True, "off": False, "far": True, "mean": True}


@pytest.mark.parametrize(("sigma", "is_warned"), [(0.8, False), (3, True)])
def test_a_tail_too_long_to_simulate_is_warned_of(sigma, is_warned):
    model = regenpoint.loads(f"clock c ~ lognormal(0, {sigma})\n{TWO_STATES}U -> D rate 0.001\nD -> U on c")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", regenpoint.RelWarning)
        solution = model.solve(measures="unavailability", method="simulate", precision=0.2)
    assert any("too narrow" in warning for warning in solution.warnings) == is_warned


def test_a_simulation_that_sees_nothing_warns_only_in_its_own_words():
    model = example("cold_standby", {"lambda": 1e-9})
    with pytest.warns(regenpoint.RelWarning) as caught:
        solution = model.solve(method="simulate", budget=1.5)
        assert "inf" in str(solution)
    assert {warning.category for warning in caught} == {regenpoint.RelWarning}


def test_no_digit_is_printed_beyond_the_error(rel):
    """The two availabilities agree in seven digits, so about six of the difference are left."""
    measure = "availability - 0.9816136"
    value = 1 / (0.2 + math.exp(-0.2)) - 0.9816136
    out = rel("solve", EXAMPLES / "cold_standby.rel", "--measure", measure).out
    shown = out.split(measure)[1].split()[0]
    digits = len(shown) - len(".e-08")
    assert shown == f"{value:.{digits}g}"
    assert 5 <= digits < 10

    done = rel("solve", EXAMPLES / "cold_standby.rel", "--measure", "mtsf - mut - 10")
    assert "0 ± " in done.out
    assert "not reached" in done.err


def test_curves_and_sweeps_as_json_and_as_a_workbook(rel, tmp_path):
    import openpyxl

    path = tmp_path / "m.rel"
    path.write_text(f"param λ = 1\n{TWO_STATES}U -> D rate λ", encoding="utf-8")
    printed = json.loads(rel("transient", path, "--at", "1,2", "--measure", "reliability(t)", "--json").out)
    assert (printed["method"], printed["varied"]) == ("exact", {"t": [1, 2]})
    assert printed["measures"]["reliability(t)"] == close([math.exp(-1), math.exp(-2)])
    words = "sweep", path, "--vary", "λ=0,4", "--measure=+mtsf", "-o", tmp_path / "a.xlsx", "--json"
    assert json.loads(rel(*words).out)["measures"] == {"+mtsf": ["inf", 0.25]}
    assert list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values) == [("λ", "+mtsf"), (0, "inf"), (4, 0.25)]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_on_standard_output():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "regenpoint", "solve", EXAMPLES / "cold_standby.rel"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr.startswith("error: the output could not be written")
    assert "Traceback" not in done.stderr
    assert "Exception" not in done.stderr


def test_printing_to_an_old_console():
    script = "import sys, regenpoint; m = regenpoint.load(sys.argv[1]); print(m.formula('mtsf'), m.equations())"
    command = [sys.executable, "-c", script, EXAMPLES / "cold_standby.rel"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert b"lambda" in done.stdout
    assert b"\\u" not in done.stdout


def test_drawing_from_several_threads(tmp_path, capfd):
    models = [example(name) for name in ("cold_standby", "semi_up", "two_repairmen", "intermittent_use")]

    def draw(number, tag):
        for turn in range(3):
            models[number].draw(tmp_path / f"{tag}{number}{turn}.svg")

    threads = [threading.Thread(target=draw, args=(number, "together")) for number in range(len(models))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for number in range(len(models)):
        draw(number, "alone")
        distinct_drawings = {path.read_bytes() for path in tmp_path.glob(f"*{number}?.svg")}
        assert len(distinct_drawings) == 1
    os.write(2, b"still here")
    assert capfd.readouterr().err == "still here"


def test_a_plot_ignores_the_users_settings_and_names_missing_glyphs(tmp_path):
    import matplotlib.style

    table = example("cold_standby").sweep({"d": [2, 3, 4, 5, 70]}, "mtsf")
    table.plot(tmp_path / "plain.svg")
    with matplotlib.style.context(["dark_background", {"text.usetex": True}]):
        table.plot(tmp_path / "dark.svg")
    assert (tmp_path / "plain.svg").read_text() == (tmp_path / "dark.svg").read_text()
    assert "mathdefault" not in (tmp_path / "plain.svg").read_text()
    other = regenpoint.loads(f'model "\U00013460"\nparam d = 1\n{TWO_STATES}U -> D rate d')
    with pytest.warns(regenpoint.RelWarning, match="no installed font has `\U00013460`"):
        example("cold_standby").sweep({"d": [1, 2]}, "mtsf", beside=[other]).plot(tmp_path / "boxes.png")
