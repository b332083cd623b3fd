"""What the statements and expressions mean."""

import math
from pathlib import Path

import pytest
from helpers import TWO_STATES, close, example, faults

import regenpoint

UNIT = TWO_STATES + "U -> D rate 1\nD -> U rate 3\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 + 3 * 4", 14),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("1 - 0.7 - 0.3", 0),
        ("0.1 + 0.2 == 0.3", 1),
        ("1 < 2 <= 2", 1),
        ("3 > 2 > 2", 0),
        ("not 1 > 2 and 0 or 1", 1),
        ("if 1 > 2 then 1 / 0 else if true then 5 else 6", 5),
        ("min(3, 1, 2) + max(1, 2) + abs(-1) + floor(2.5) + ceil(2.5) + mod(7, 4)", 12),
        ("sqrt(4) * log(exp(2)) * gamma(4)", 24),
        ("sum(i * 2 for i in 1..3) + all(false for i in 1..0) + any(i == 2 for i in 1..3)", 14),
        ("3² + 10⁻¹ + .5e1 + 1.", 15.1),
        ("(1 - exp(-1e-12)) * 1e12", 1 - 5e-13),
    ],
)
def test_expression(text, value):
    assert regenpoint.loads(UNIT).solve(measures=text)[text] == close(value, 1e-14)


@pytest.mark.parametrize(
    "name", ["lambda", "λ", "gamma", "beta", "E", "I", "N", "S", "None", "s", "rate2", "exp", "pi", "दर"]
)
def test_any_name_is_a_parameter_in_numbers_and_in_algebra(name):
    model = regenpoint.loads(f"param {name} = 2\n{TWO_STATES}U -> D rate {name}\nD -> U rate 3")
    assert model.solve()["availability"] == close(0.6)
    formula = model.formula("availability", substituted=True).expression
    assert float(formula.subs(formula.free_symbols.pop(), 2)) == close(0.6)


def test_each_kind_of_name_has_its_own_namespace():
    model = regenpoint.loads("""
        param x = 1
        clock x ~ deterministic(x)
        state x up
        state y down tags x
        x -> y rate x count x
        y -> x on x
    """)
    expected = {"busy(x)": 0.5, "frequency(x)": 0.5, "mean(x) + x": 2}
    assert dict(model.solve(measures=list(expected))) == close(expected)


def test_statements_come_in_any_order_and_go_on_inside_brackets():
    model = regenpoint.loads("""
        U -> D rate (a  # half of it
          + a)
        D -> U rate 3
        state D down
        state U up initial
        let a = b / 2
        param b = 1
    """)
    assert model.solve()["mtsf"] == close(1)


def test_statuses():
    model = regenpoint.loads("""
        state A up
        state B degraded
        state C paused
        state D down
        A -> B rate 1
        B -> C rate 1/2
        C -> D rate 1/3
        D -> A rate 1/4
    """)
    expected = {"mtsf": 6, "availability": 0.3, "unavailability": 0.7, "failure_frequency": 0.1, "mut": 3, "mdt": 4}
    assert dict(model.solve()) == close(expected)


def test_regeneration_belongs_to_the_transition():
    graph = example("two_repairmen").graph
    keeping = {(source, target) for source, target, edge in graph.edges(data=True) if not edge["regenerative"]}
    assert keeping == {("S1", "S3"), ("S5", "S6"), ("S6", "S1")}
    assert [name for name, node in graph.nodes(data=True) if not node["regenerative"]] == ["S3"]


@pytest.mark.parametrize(("ending", "mtsf"), [("", 2), ("restart life", math.expm1(2))])
def test_a_self_loop_keeps_the_age_unless_it_restarts(ending, mtsf):
    model = regenpoint.loads(f"""
        clock life ~ deterministic(2)
        {TWO_STATES}
        U -> U rate 1 {ending}
        U -> D on life
        D -> U rate 1
    """)
    assert model.solve()["mtsf"] == close(mtsf)


@pytest.mark.filterwarnings("ignore:.*never visited")
@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-9), ("simulate", 0.01)])
@pytest.mark.parametrize(("order", "measure"), [("ab", "busy(D)"), ("ba", "busy(P)")])
def test_of_two_clocks_due_at_once_the_first_declared_fires(order, measure, method, tolerance):
    durations = {"a": "0.1 + 0.2", "b": "0.3"}
    first, second = order
    model = regenpoint.loads(f"""
        clock {first} ~ deterministic({durations[first]})
        clock {second} ~ deterministic({durations[second]})
        {TWO_STATES}
        state P paused
        U -> D on a
        U -> P on b
        D -> U rate 1
        P -> U rate 1
    """)
    assert model.solve(measures=measure, method=method)[measure] == close(1 / 1.3, tolerance)


def test_the_second_clock_due_at_once_fires_straight_after():
    model = regenpoint.loads("""
        clock a ~ deterministic(1)
        clock b ~ deterministic(1)
        state M up
        state U up initial
        state D down
        U -> M on a count first
        U -> D on b
        M -> D on b count second
        D -> U rate 1
    """)
    expected = {"frequency(first)": 0.5, "frequency(second)": 0.5, "busy(M)": 0, "mtsf": 1}
    assert dict(model.solve(measures=list(expected))) == close(expected)


def test_extends_replaces_declarations_and_adds_transitions(tmp_path):
    (tmp_path / "base.rel").write_text("param a = 1\n" + TWO_STATES + "U -> D rate a\nD -> U rate 3\n")
    (tmp_path / "top.rel").write_text("""
        extends "base.rel"
        let a = 2
        state X up initial
        remove D -> U
        D -> X rate 1
        X -> U rate 1
    """)
    solution = regenpoint.load(tmp_path / "top.rel").solve()
    assert solution["mtsf"] == close(1.5)
    assert solution["availability"] == close(0.6)


def test_a_fault_in_an_extended_file_points_into_that_file(tmp_path):
    (tmp_path / "base.rel").write_text(TWO_STATES + "U -> D rate oops\n")
    (tmp_path / "top.rel").write_text('extends "base.rel"\nremove D -> U\n')
    with pytest.raises(regenpoint.RelError) as caught:
        regenpoint.load(tmp_path / "top.rel")
    places = [(Path(diagnostic.file).name, diagnostic.line) for diagnostic in caught.value.diagnostics]
    assert places == [("base.rel", 3), ("top.rel", 2)]


def test_a_model_without_values_is_checked_and_derived_but_not_solved():
    text = "param a\nclock r ~ general\n" + TWO_STATES + "U -> D rate a\nD -> U on r"
    formula = regenpoint.loads(text).formula("availability", substituted=True)
    assert repr(formula).startswith("  availability = 1 / (a·m_G + 1)")
    refusal = str(faults(text))
    assert "--set a=" in refusal
    assert "`general`" in refusal
    assert regenpoint.loads(text, {"a": 1}, clocks={"r": "uniform(0, 2)"}).solve()["availability"] == close(0.5)


def test_sums_to_one_are_checked_at_every_set_of_values():
    model = regenpoint.loads(f"""
        param p = 0.7
        param q = 0.3
        clock r ~ uniform(0, 2)
        {TWO_STATES}
        U -> D rate 1
        D -> U on r prob p
        D -> D on r prob q
    """)
    assert list(map(str, model.formula("availability").conditions)) == ["Eq(p + q, 1)"]
    with pytest.raises(regenpoint.RelError, match=r"sum to 0\.9"):
        model.solve({"p": 0.6})
