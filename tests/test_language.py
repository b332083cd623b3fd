"""What the statements and expressions mean."""

import math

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
    text = (
        "param x = 1\nclock x ~ deterministic(x)\nstate x up\nstate y down tags x\nx -> y rate x count x\ny -> x on x"
    )
    found = regenpoint.loads(text).solve(measures=["busy(x)", "frequency(x)", "mean(x) + x"])
    assert list(found.values()) == close([0.5, 0.5, 2])


def test_statements_come_in_any_order_and_go_on_inside_brackets():
    text = (
        "U -> D rate (a  # half of it\n"
        "  + a)\n"
        "D -> U rate 3\n"
        "state D down\n"
        "state U up initial\n"
        "let a = b / 2\n"
        "param b = 1"
    )
    assert regenpoint.loads(text).solve()["mtsf"] == close(1)


def test_statuses():
    text = (
        "state A up\n"
        "state B degraded\n"
        "state C paused\n"
        "state D down\n"
        "A -> B rate 1\n"
        "B -> C rate 1/2\n"
        "C -> D rate 1/3\n"
        "D -> A rate 1/4"
    )
    found = regenpoint.loads(text).solve()
    assert dict(found) == close(
        {"mtsf": 6, "availability": 0.3, "unavailability": 0.7, "failure_frequency": 0.1, "mut": 3, "mdt": 4}
    )


def test_regeneration_belongs_to_the_transition():
    graph = example("two_repairmen").graph
    keeping = {(source, target) for source, target, edge in graph.edges(data=True) if not edge["regenerative"]}
    assert keeping == {("S1", "S3"), ("S5", "S6"), ("S6", "S1")}
    assert [name for name, node in graph.nodes(data=True) if not node["regenerative"]] == ["S3"]


@pytest.mark.parametrize(("ending", "mtsf"), [("", 2), ("restart life", math.expm1(2))])
def test_a_self_loop_keeps_the_age_unless_it_restarts(ending, mtsf):
    text = f"clock life ~ deterministic(2)\n{TWO_STATES}U -> U rate 1 {ending}\nU -> D on life\nD -> U rate 1"
    assert regenpoint.loads(text).solve()["mtsf"] == close(mtsf)


@pytest.mark.filterwarnings("ignore:.*never visited")
@pytest.mark.parametrize(("method", "tolerance"), [("exact", 1e-9), ("simulate", 0.01)])
@pytest.mark.parametrize(("order", "measure"), [("ab", "busy(D)"), ("ba", "busy(P)")])
def test_of_two_clocks_due_at_once_the_first_declared_fires(order, measure, method, tolerance):
    laws = {"a": "clock a ~ deterministic(0.1 + 0.2)\n", "b": "clock b ~ deterministic(0.3)\n"}
    text = (
        "".join(map(laws.get, order))
        + TWO_STATES
        + "state P paused\nU -> D on a\nU -> P on b\nD -> U rate 1\nP -> U rate 1"
    )
    assert regenpoint.loads(text).solve(measures=measure, method=method)[measure] == close(1 / 1.3, tolerance)


def test_the_second_clock_due_at_once_fires_straight_after():
    text = "clock a ~ deterministic(1)\nclock b ~ deterministic(1)\nstate M up\n" + TWO_STATES
    text = (
        text.replace("U up", "U up initial")
        + "U -> M on a count first\nU -> D on b\nM -> D on b count second\nD -> U rate 1"
    )
    found = regenpoint.loads(text).solve(measures=["frequency(first)", "frequency(second)", "busy(M)", "mtsf"])
    assert list(found.values()) == close([0.5, 0.5, 0, 1])


def test_extends_replaces_declarations_and_adds_transitions(tmp_path):
    (tmp_path / "base.rel").write_text("param a = 1\n" + TWO_STATES + "U -> D rate a\nD -> U rate 3\n")
    (tmp_path / "top.rel").write_text(
        'extends "base.rel"\nlet a = 2\nstate X up initial\nremove D -> U\nD -> X rate 1\nX -> U rate 1'
    )
    found = regenpoint.load(tmp_path / "top.rel").solve()
    assert (found["mtsf"], found["availability"]) == close((1.5, 0.6))


def test_a_fault_in_an_extended_file_points_into_that_file(tmp_path):
    (tmp_path / "base.rel").write_text(TWO_STATES + "U -> D rate oops\n")
    (tmp_path / "top.rel").write_text('extends "base.rel"\nremove D -> U\n')
    with pytest.raises(regenpoint.RelError) as caught:
        regenpoint.load(tmp_path / "top.rel")
    assert [(each.file[-7:], each.line) for each in caught.value.diagnostics] == [("ase.rel", 3), ("top.rel", 2)]


def test_a_model_without_values_is_checked_and_derived_but_not_solved():
    text = "param a\nclock r ~ general\n" + TWO_STATES + "U -> D rate a\nD -> U on r"
    assert repr(regenpoint.loads(text).formula("availability", substituted=True)).startswith(
        "  availability = 1 / (a·m_G + 1)"
    )
    assert ["--set a=" in str(faults(text)), "`general`" in str(faults(text))] == [True, True]
    assert regenpoint.loads(text, {"a": 1}, clocks={"r": "uniform(0, 2)"}).solve()["availability"] == close(0.5)


def test_sums_to_one_are_checked_at_every_set_of_values():
    text = (
        "param p = 0.7\nparam q = 0.3\nclock r ~ uniform(0, 2)\n"
        + TWO_STATES
        + "U -> D rate 1\nD -> U on r prob p\nD -> D on r prob q"
    )
    model = regenpoint.loads(text)
    assert list(map(str, model.formula("availability").conditions)) == ["Eq(p + q, 1)"]
    with pytest.raises(regenpoint.RelError, match=r"sum to 0\.9"):
        model.solve({"p": 0.6})
