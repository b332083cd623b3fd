"""States that are left at once: each model is set beside the same one written without them."""

import math

import numpy as np
import pytest
from helpers import CASES, TWO_STATES, close, covers, faults, formula_value
from scipy import stats

import regenpoint

DISCOUNTED = "discounted(events(x, t) + uptime(t), 0.1)"
# Under an initial distribution, each of these is the mean of its values from each initial state.
LINEAR_MEASURES = [
    "availability",
    "mtsf",
    "mdt",
    "frequency(x)",
    "uptime(3)",
    "events(x, 3)",
    "reliability(3)",
    "events(x, tsf)",
    DISCOUNTED,
    "reliability(1.2, 1)",
]
MEASURES = [*LINEAR_MEASURES, "variance(tsf)", "quantile(tsf, 0.6)"]

HEAD = """
    param c = 0.7
    clock r ~ gamma(2.5, 2)
    state A up
    state B up
    state D down
    B -> A on r
    D -> B on r
    A -> B rate 1
"""
# The rest of a model with instant states, and of the same model without them.
PAIRS = {
    "an age passes through": (
        """
        state X up
        B -> X rate 1
        X -> D instantly prob c count x
        X -> B instantly prob 1 - c
        """,
        """
        B -> D rate c count x
        B -> B rate 1 - c
        """,
    ),
    "one way restarts": (
        """
        state X up
        state Y down
        B -> X rate 1 count x
        X -> Y instantly prob c restart r
        X -> Y instantly prob 1 - c
        Y -> D instantly
        """,
        """
        B -> D rate c restart r count x
        B -> D rate 1 - c count x
        """,
    ),
    "a loop that ends": (
        """
        state X up
        state Y up
        B -> X rate 1
        X -> Y instantly prob c
        X -> A instantly prob 1 - c
        Y -> X instantly prob 0.5
        Y -> Y instantly prob 0.25
        Y -> D instantly prob 0.25 count x
        """,
        """
        B -> D rate c / (3 - 2 * c) count x
        B -> A rate 1 - c / (3 - 2 * c)
        """,
    ),
    "after a kernel": (
        """
        state K up
        state X up
        B -> K rate 1
        K -> X kernel pdf(r)
        X -> D instantly prob c count x
        X -> A instantly prob 1 - c
        """,
        """
        state K up
        B -> K rate 1
        K -> D kernel c * pdf(r) count x
        K -> A kernel (1 - c) * pdf(r)
        """,
    ),
}


def assert_both_methods_give(model, expected):
    """Hold the exact solution and the simulation against the expected values."""
    assert dict(model.solve(measures=list(expected))) == close(expected, 2e-6)
    simulated = model.solve(measures=list(expected), method="simulate", precision=0.03)
    for measure, value in expected.items():
        assert covers(simulated, measure, value), measure


@pytest.mark.parametrize("name", PAIRS)
def test_as_if_the_transition_led_straight_on(name):
    with_instants, without = PAIRS[name]
    model = regenpoint.loads(HEAD + with_instants)
    plain = regenpoint.loads(HEAD + without)
    expected = dict(plain.solve(measures=MEASURES))
    assert model.warnings == ()
    assert_both_methods_give(model, expected)
    for measure in ("mtsf", "frequency(x)", "variance(tsf)"):
        assert formula_value(model.formula(measure), {"c": 0.7}) == close(expected[measure])

    swept = model.sweep({"c": [0.1, 0.5, 1]}, ["mtsf", "frequency(x)"])
    swept_plain = plain.sweep({"c": [0.1, 0.5, 1]}, ["mtsf", "frequency(x)"])
    assert np.array(list(swept.values())) == close(np.array(list(swept_plain.values())))


@pytest.mark.parametrize("law", ["exponential(2)", "gamma(2.5, 2)"])
def test_an_initial_distribution_is_a_mixture(law):
    text = HEAD + "B -> D rate 1 count x\n"
    start = """
        state S down initial
        S -> A instantly prob 0.5
        S -> B instantly prob 0.3
        S -> D instantly prob 0.2
    """
    model = regenpoint.loads(text + start, clocks={"r": law})

    expected = dict.fromkeys([*LINEAR_MEASURES, "availability(0)"], 0)
    second_moment = 0
    for declaration, chance in {"state A up": 0.5, "state B up": 0.3, "state D down": 0.2}.items():
        from_state = regenpoint.loads(text.replace(declaration, f"{declaration} initial"), clocks={"r": law})
        solution = from_state.solve(measures=[*expected, "variance(tsf)"])
        for measure in expected:
            expected[measure] += chance * solution[measure]
        second_moment += chance * (solution["variance(tsf)"] + solution["mtsf"] ** 2)
    expected["variance(tsf)"] = second_moment - expected["mtsf"] ** 2
    expected["quantile(tsf, 0.1)"] = 0
    expected["busy(D, tsf)"] = 1

    assert_both_methods_give(model, expected)
    for measure in ("mtsf", "availability", "variance(tsf)", DISCOUNTED):
        assert formula_value(model.formula(measure), {}) == close(expected[measure])
    equations = str(model.equations())
    assert "0.3·δ(t)" in equations or "3·δ(t)/10" in equations


@pytest.mark.parametrize("units", [5, 300])
def test_choices_in_a_row_and_what_they_count(units):
    """Each unit starts broken with a chance of its own, so the number that do is binomial."""
    model = regenpoint.loads(f"""
        param n = {units}
        var seen : 0..n
        var k : 0..n
        down when k > n / 2
        when seen < n -> seen = seen + 1 instantly prob 0.7
        when seen < n -> seen = seen + 1, k = k + 1 instantly prob 0.3 count broken
        when k > 0 -> k = k - 1 rate k
        when k == 0 -> k = 0 rate 1
    """)
    expected = {
        "average(k, 1)": 0.3 * units / math.e,
        "events(broken, 0)": 0.3 * units,
        "unreliability(0)": stats.binom.sf(units // 2, units, 0.3),
    }
    assert dict(model.solve(measures=list(expected))) == close(expected)


def test_counts_within_a_loop_that_is_seldom_left():
    model = regenpoint.loads(f"""
        {TWO_STATES}
        state X up
        U -> X rate 1
        X -> X instantly prob 1 - 1e-12 count x
        X -> D instantly prob 1e-12
        D -> U rate 1
    """)
    assert dict(model.solve(measures=["mtsf", "events(x, tsf)"])) == close({"mtsf": 1, "events(x, tsf)": 1e12 - 1})


def test_independent_units_with_a_switch_each():
    model = regenpoint.loads("""
        var x[1..5] : 0..2 = 1
        down when all(x[i] == 2 for i in 1..5)
        for i in 1..5: clock life[i] ~ weibull(2, 2 / sqrt(pi))
        for i in 1..5: clock repair[i] ~ gamma(0.5, 1)
        for i in 1..5: let first[i] = x[i] == 1 and all(x[j] != 1 for j in 1..i - 1)
        for i in 1..5: when x[i] == 0 -> x[i] = 1 on life[i]
        for i in 1..5: when first[i] -> x[i] = 0 instantly prob 0.9
        for i in 1..5: when first[i] -> x[i] = 2 instantly prob 0.1
        for i in 1..5: when x[i] == 2 -> x[i] = 0 on repair[i]
    """)
    solution = model.solve(measures="unavailability", precision=0.1)
    assert covers(solution, "unavailability", 21.0**-5)


@pytest.mark.parametrize(
    "choices",
    [
        "U -> X rate 1\nX -> U instantly",
        "U -> X rate 1\nX -> U instantly prob 0.5\nX -> D instantly prob 0.5",
        "state Y up\nstate Z up\nU -> Y rate 1\nY -> X instantly\nX -> Z instantly\nZ -> U instantly",
    ],
)
def test_a_down_state_that_is_passed_at_once_is_warned_of(choices):
    model = regenpoint.loads(TWO_STATES + "state X down\nU -> D rate 1\nD -> U rate 1\n" + choices)
    (warning,) = model.warnings
    assert "`X` is down but is left at once" in warning.message
    assert warning.line == 3


def test_such_a_state_ends_nothing_and_a_rule_is_warned_of_once():
    model = regenpoint.loads("""\
        var k : 0..3
        down when k > 0
        when k > 0 and k < 3 -> k = 0 instantly
        for i in 1..3: when k == 0 -> k = i rate i
        when k == 3 -> k = 0 rate 1
    """)
    (warning,) = model.warnings
    assert "`k=1` is down but is left at once" in warning.message
    assert warning.line == 3
    assert model.solve(measures="mtsf")["mtsf"] == close(1 / 3)


@pytest.mark.parametrize(
    "transitions",
    [
        "U -> X rate 1\nX -> D instantly\nD -> U rate 1",
        "U -> D rate 1\nD -> X rate 1\nX -> U instantly prob 0.5\nX -> D instantly prob 0.5",
    ],
)
def test_a_choice_at_the_start_or_the_end_of_a_failure_hides_none(transitions):
    assert regenpoint.loads(TWO_STATES + "state X down\n" + transitions).warnings == ()


def test_the_diagram_and_the_graph_keep_the_branch_points(tmp_path):
    model = regenpoint.load(CASES / "measures" / "instant.rel")
    model.draw(tmp_path / "a.dot")
    assert (tmp_path / "a.dot").read_text().count("shape=circle") == 3  # Two states, and the legend.
    assert model.graph.nodes["Switch"]["status"] == "instant"
    (edge,) = model.graph["Switch"]["Stuck"].values()
    assert edge["kind"] == "instant"
    assert edge["value"] == 0.1
    assert model.solve(states=True).states["Switch"] == 0


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("X -> D instantly prob 0.5", "the probabilities of `instantly` sum to 0.5"),
        ("X -> D instantly\nX -> U rate 1", "left at once, so this transition is never taken"),
        ("X -> X instantly", "a loop that never ends"),
        ("X -> X instantly prob 1\nX -> D instantly prob 0", "a loop that never ends"),
        ("X -> D instantly prob 2", "between 0 and 1"),
        ("X -> D instantly\nmeasure m = sojourn(X)", "left at once"),
    ],
)
def test_misuse(lines, cause):
    error = faults(TWO_STATES + "state X up\nU -> X rate 1\nD -> U rate 1\n" + lines)
    (diagnostic,) = [diagnostic for diagnostic in error.diagnostics if cause in diagnostic.message + diagnostic.hint]
    assert diagnostic.line > 5
