"""States from variables."""

import pytest
from helpers import close, example, faults, formula_value

import regenpoint


def test_rules_give_the_graph_that_states_would():
    by_rules = example("fleet", {"n": 4})
    by_states = example("four_units")
    assert by_rules.graph.number_of_edges() == by_states.graph.number_of_edges()
    assert dict(by_rules.solve()) == close(dict(by_states.solve()))
    assert "broken=(1,0,1,0)" in by_rules.graph


def test_setting_a_parameter_rebuilds_the_structure():
    model = example("spares")
    assert list(model.replace({"n": 2, "k": 1}).graph) == ["failed=0", "failed=1", "failed=2"]
    swept = model.sweep({"n": [4, 5, 6]}, "mtsf")["mtsf"]
    assert swept[0] == close(1 / (4 * 0.05))
    assert swept[2] == close(56.582528319337)


def test_assignments_are_simultaneous_and_only_reachable_states_are_built():
    model = regenpoint.loads("var a : -5..5 = 1\nvar b : -5..5 = -2\nwhen true -> a = b, b = a rate 1")
    assert set(model.graph) == {"a=1, b=-2", "a=-2, b=1"}


def test_the_worst_status_wins():
    model = regenpoint.loads("""
        var x : 0..3 = 0
        down when x == 3
        degraded when x >= 1
        paused when x >= 2
        when true -> x = mod(x + 1, 4) rate 1
    """)
    statuses = [node["status"] for node in model.graph.nodes.values()]
    assert statuses == ["up", "degraded", "paused", "down"]


def test_a_rate_of_zero_removes_the_transition_before_it_leaves_the_range():
    model = regenpoint.loads("""
        param a = 0
        var x : 0..2 = 0
        down when x == 2
        when true -> x = x + 1 rate (2 - x) * a
        when true -> x = x - 1 rate x
    """)
    swept = model.sweep({"a": [0, 1]}, "unavailability")
    assert list(swept["unavailability"]) == close([0, 0.25])


def test_families_of_clocks_and_an_index_that_is_a_variable():
    text = """
        var worn[1..3] : 0..1 = 0
        var next : 1..3 = 1
        for i in 1..3: clock life[i] ~ weibull(shape = 1, scale = 10 * i)
        for i in 1..3: when next == i and worn[next] == 0 -> worn[next] = 1 on life[i]
        for i in 1..3: tag unit[i] when worn[i] == 1
        when worn[next] == 1 -> worn[next] = 0, next = mod(next, 3) + 1 rate 1 / next
        down when any(worn[i] == 1 for i in 1..3)
    """
    expected = {"availability": 60 / 66, "busy(unit[2])": 2 / 66, "busy(next == 3)": 33 / 66}
    assert dict(regenpoint.loads(text).solve(measures=list(expected))) == close(expected)
    assert regenpoint.loads(text, clocks={"life[1]": "deterministic(4)"}).solve()["mtsf"] == close(4)


def test_a_formula_tells_apart_the_conditions_of_a_sum():
    model = example("spares", {"n": 2, "k": 1})
    measure = "sum(i * busy(failed == i) for i in 1..2)"
    assert formula_value(model.formula(measure), {"lambda": 0.05}) == close(model.solve(measures=measure)[measure])


def test_hold_wins_over_a_rule_on_the_clock():
    text = """
        clock repair ~ erlang(3, 1.5)
        var broken : 0..1 = 0
        var away : 0..1 = 0
        down when broken == 1
        hold repair when away == 1
        when broken == 0 -> broken = 1 rate 0.2
        when broken == 1 -> broken = 0 on repair
        when broken == 1 -> away = 1 - away rate if away == 1 then 2 else 0.5
    """
    assert regenpoint.loads(text).solve(method="exact")["availability"] == close(2 / 3)


def test_many_variables_with_few_states():
    model = regenpoint.loads("""
        var x[1..80] : 0..1 = 0
        down when x[80] == 1
        for i in 1..80: when sum(x[j] for j in 1..80) == 0 -> x[i] = 1 rate i
        for i in 1..80: when x[i] == 1 -> x[i] = 0 rate i
    """)
    assert model.solve()["unavailability"] == close(1 / 81)


def test_a_long_thin_model_whose_pattern_changes():
    model = regenpoint.loads("""
        var x : 0..10^6 = 0
        when x < 3000 -> x = x + 3 rate 1
        when 3000 <= x < 5000 -> x = x + 2 rate 1
        when x == 5000 -> x = 0 rate 1
    """)
    reached = [int(name.removeprefix("x=")) for name in model.graph]
    assert reached == [*range(0, 3000, 3), *range(3000, 5001, 2)]


@pytest.mark.parametrize(
    ("rule", "shown"),
    [
        ("when true -> x = x + 1 rate 1", "in the state x=2, y=(0,0) this rule sets `x` to 3, outside its range 0..2"),
        ("when x == 0 -> x = 1 / 2 rate 1", "sets `x` to 0.5"),
        ("when x == 0 -> x = 1, x = 2 rate 1", "sets `x` twice"),
        ("when y[3] == 0 -> x = 1 rate 1", "the index is 3"),
        ("when y[x] == 0 -> x = 1 rate 1", "the index is 0 in the state x=0"),
        ("when x < 2 -> x = x + 1 rate 0.5 - x", "[x=1, y=(0,0)] -> [x=2, y=(0,0)] is -0.5"),
        ("when x = 0 -> x = 1 rate 1", "write `==`"),
        ("when y == 0 -> x = 1 rate 1", "row of variables"),
        ("when true -> pi = 1 rate 1", "`pi` is not a variable"),
        ("measure m = x", "depends on the state variables"),
    ],
)
def test_faults_show_the_rule_and_the_state(rule, shown):
    error = faults("var x : 0..2 = 0\nvar y[1..2] : 0..1 = 0\n" + rule)
    assert shown in str(error)
    assert error.diagnostics[0].line == 3


def test_two_rules_for_one_transition_are_warned_of_and_add():
    model = regenpoint.loads("""\
        var x : 0..1 = 0
        down when x == 1
        when x == 0 -> x = 1 rate 1
        when true -> x = 1 - x rate 3
    """)
    (warning,) = model.warnings
    assert warning.line == 4
    assert "rates add" in warning.message
    assert model.solve()["mtsf"] == close(0.25)


def test_a_kernel_may_depend_on_the_state():
    model = regenpoint.loads("""
        var k : 0..1
        down when k == 1
        when true -> k = 1 - k kernel (k + 1) * exp(-(k + 1) * t)
    """)
    assert dict(model.solve(measures=["mtsf", "mdt"])) == close({"mtsf": 1, "mdt": 0.5})
