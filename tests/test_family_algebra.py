"""Equations, formulas and exports for discrete time and the other families: right, or refused by name."""

import json
import math

import numpy as np
import pytest
import sympy
from helpers import TWO_STATES, close, formula_value, number
from scipy.integrate import solve_ivp
from step_models import StepModel
from test_prism import storm  # noqa: F401 (a fixture)

import regenpoint

t, z = sympy.symbols("t z")
VALUES = {"p": 0.02, "r": 0.4}
PARALLEL = regenpoint.loads("extends discrete_parallel")
PARALLEL_MATRIX = np.array([[0.98**2, 2 * 0.02 * 0.98, 0.02**2], [0.4 * 0.98, 0.596, 0.6 * 0.02], [0, 0.4, 0.6]])
STANDBY = """
param p = 0.1
param d = 3
clock repair ~ deterministic(d) as G
clock life ~ geometric(p) as F
state S0 up
state S1 up
state S2 down
S0 -> S1 on life count visit
S1 -> S0 on repair
S1 -> S2 on life
S2 -> S1 on repair
"""
SEASONS = TWO_STATES + "U -> D rate 0.5 * (1 + sin(t))\nD -> U rate 2"
WORSENING = """
param a = 1.25
var repairs : 0..2 = 0
var broken : 0..1 = 0
clock life ~ gamma(2.5, a^repairs)
clock repair ~ uniform(0, 1 + repairs)
when broken == 0 -> broken = 1 on life
when broken == 1 -> broken = 0, repairs = mod(repairs + 1, 3) on repair
down when broken == 1
"""
IMPERFECT = (
    "clock life ~ weibull(2, 10)\n" + TWO_STATES + "U -> D on life\nU -> U rate 1 keep life by 0.5\nD -> U rate 1"
)
CORRELATED = """
clock life ~ exponential(0.1)
clock repair ~ exponential(0.4)
correlate life, repair by 0.5
""" + STANDBY.partition("as F")[2]


def with_sums(expr):
    """Work out each sum, up to where the tested laws have nothing left."""

    def total(summand, limits):
        variable, low, high = limits
        return sympy.Add(*(summand.subs(variable, step) for step in range(low, min(high, 12) + 1)))

    return expr.replace(sympy.Sum, total)


def coefficients(function, count):
    """Return the first coefficients of a generating function."""
    return [float(function.diff(z, order).subs(z, 0)) / math.factorial(order) for order in range(count)]


@pytest.mark.parametrize("seed", [0, 2, 6, 7, 16, 12, 17, 19, 24])
def test_formulas_agree_with_an_enumeration(seed):
    model = StepModel(seed)
    expected = model.measures()
    loaded = regenpoint.loads(model.text)
    for measure in ["mtsf", "frequency(x)", "variance(tsf)", "discounted(downtime(t), 0.2)"]:
        formula = loaded.formula(measure)
        formula.where = [sympy.Eq(line.lhs, with_sums(line.rhs), evaluate=False) for line in formula.where]
        assert formula_value(formula, {}) == close(expected[measure], 1e-8)


def test_the_kernels_as_papers_print_them():
    printed = repr(PARALLEL.equations())
    for line in ["q02(t) = p^2·q^(2·t - 2)", "q21*(z) = r·z/(1 - s·z)", "p01 = 2·p·q/(1 - q^2)", "μ2 = 1/r"]:
        assert line in printed
    assert "availability = lim[z → 1] (1 - z)·A0*(z)" in printed
    assert "Laplace" not in printed


@pytest.mark.parametrize("model", [PARALLEL, regenpoint.loads(STANDBY)], ids=["steps", "clocks"])
def test_the_printed_recursions_give_the_solvers_curves(model):
    equations = model.equations()
    laws = {"g": lambda step: sympy.Integer(int(step == 3)), "G̅": lambda step: sympy.Integer(int(step) < 3)}
    values = VALUES if model is PARALLEL else {"p": 0.1}

    def at(expr, step):
        expr = with_sums(expr.subs(t, step))
        for name, function in laws.items():
            expr = expr.replace(sympy.Function(name), function)
        return number(expr, values)

    kernels = {line.lhs: [0] + [at(line.rhs, step) for step in range(1, 7)] for line in equations.kernels}
    measures = {"mtsf": "reliability(t)", "availability": "availability(t)", "frequency(visit)": "events(visit, t)"}
    for name, measure in measures.items():
        system = equations.systems[name]
        terms = {line.lhs: line.rhs for line in system.terms}
        unknowns = {line.lhs: [] for line in system.convolution}
        for step in range(7):
            for line in system.convolution:
                total = 0
                for part in sympy.Add.make_args(line.rhs):
                    if part in terms:
                        total += at(terms[part], step)
                    else:
                        kernel, onward = part.args
                        total += sum(kernels[kernel][u] * unknowns[onward][step - u] for u in range(1, step + 1))
                unknowns[line.lhs].append(total)
        assert next(iter(unknowns.values())) == close(list(model.transient(range(7), measure)[measure]))


def test_curves_as_generating_functions_and_as_sums_of_powers():
    down = [np.linalg.matrix_power(PARALLEL_MATRIX, step)[0, 2] for step in range(5)]
    function = PARALLEL.formula("unavailability(t)", values=VALUES, substituted=True).expression
    assert coefficients(function, 5) == close(down)
    function = PARALLEL.formula("t - uptime(t)", values=VALUES, substituted=True).expression
    assert coefficients(function, 5) == close([0, *np.cumsum(down[:4])])

    reliability = np.linalg.matrix_power(PARALLEL_MATRIX[:2, :2], 40)[0].sum()
    assert formula_value(PARALLEL.formula("reliability(t)", inverted=True), VALUES | {"t": 40}) == close(reliability)
    standby = regenpoint.loads(STANDBY, {"p": 0.1, "d": 3})
    for measure in ["availability(t)", "events(visit, t)"]:
        curve = standby.formula(measure, inverted=True).expression
        expected = list(standby.transient([1, 2, 3, 9], measure)[measure])
        assert [float(curve.subs(t, step)) for step in [1, 2, 3, 9]] == close(expected, 1e-8)


def test_a_repair_of_any_length_stays_a_symbol():
    """The other unit must fail within the first d − 1 steps of a repair. If it fails in step d, a new repair begins."""
    formula = regenpoint.loads(STANDBY).formula("mtsf", substituted=True)
    lost = 1 - 0.9**6
    assert number(formula.expression, {"p": 0.1, "d": 7}) == close(10 + 10 / lost)
    general = regenpoint.loads(STANDBY).formula("mtsf", general=True, substituted=True)
    assert "g*(1 - p)" in repr(general)


def test_forward_and_balance_equations_in_steps():
    forward = PARALLEL.equations(form="kolmogorov")
    unknowns = [line.lhs.subs(t, t - 1) for line in forward.equations]
    matrix = [[number(line.rhs.diff(unknown), VALUES) for line in forward.equations] for unknown in unknowns]
    assert np.array(matrix) == close(PARALLEL_MATRIX)

    balance = PARALLEL.equations(form="balance", values=VALUES)
    shares = sympy.solve(balance.equations, dict=True)[0]
    assert float(balance.measures[0].rhs.subs(shares)) == close(
        np.linalg.matrix_power(PARALLEL_MATRIX, 200)[0, :2].sum()
    )
    with pytest.raises(regenpoint.RelError, match="discrete time"):
        PARALLEL.equations(form="supplementary")


def test_claims_in_steps():
    claims = """
    claim "right" p(S0, S1) == 2 * p * q / (1 - q^2)
    claim "as in continuous time" sojourn(S0) == 1 / (2 * p)
    """
    verdicts = regenpoint.loads("extends discrete_parallel" + claims).verify()
    assert verdicts["right"].holds
    assert not verdicts["as in continuous time"].holds


def test_two_ageing_clocks_in_steps_are_refused():
    model = regenpoint.loads(STANDBY, clocks={"life": "discrete_weibull(0.9, 2)", "repair": "discrete_weibull(0.5, 2)"})
    with pytest.raises(regenpoint.RelError, match="`repair`, `life` run together"):
        model.equations()


def test_storm_agrees_in_discrete_time(storm):  # noqa: F811
    model = regenpoint.loads(STANDBY)
    questions = 'R{"time"}=? [F "down"]; P=? [F<=9 "down"]; R{"count_visit"}=? [C<=9]; S=? ["down"]'
    measures = ["mtsf", "unreliability(9)", "events(visit, 9)", "unavailability"]
    assert storm(model, questions).answers == close(list(model.solve(measures=measures).values()), 1e-5)


def test_storm_agrees_on_parts(storm):  # noqa: F811
    parts = """
    crew fitter = 1 priority
    part pump ~ exponential(0.1) units 2 standby cold repair exponential(0.5) by fitter
    part valve ~ exponential(0.02) repair exponential(1) by fitter
    """
    model = regenpoint.loads(parts)
    measures = ["mtsf", "unreliability(9)", "events(pump, 9)", "unavailability(3)"]
    questions = 'R{"time"}=? [F "down"]; P=? [F<=9 "down"]; R{"count_pump"}=? [C<=9]; P=? [F[3,3] "down"]'
    assert storm(model, questions).answers == close(list(model.solve(measures=measures).values()), 1e-5)
    assert formula_value(model.formula("mtsf"), {}) == close((0.12 + 0.5 + 0.1) / (0.12 * 0.62 - 0.1 * 0.5))


def test_prism_would_miss_a_failure_within_a_step(tmp_path):
    repair, life = STANDBY.splitlines()[3:5]
    with pytest.raises(regenpoint.RelError, match="within one step"):
        regenpoint.loads(STANDBY.replace(f"{repair}\n{life}", f"{life}\n{repair}")).export(tmp_path / "a.prism")


def test_the_geometric_process_has_closed_forms():
    up = 2.5 * (1 + 1 / 1.25 + 1 / 1.25**2)
    model = regenpoint.loads(WORSENING)
    assert formula_value(model.formula("availability"), {"a": 1.25}) == close(up / (up + 3))
    assert len(model.equations().kernels) == 6


def test_a_law_that_the_state_does_not_tell_is_refused():
    with pytest.raises(regenpoint.RelError, match="does not tell a clock's law"):
        regenpoint.loads(WORSENING + "when broken == 0 -> repairs = 0 rate 1").formula("mtsf")


def test_downtons_law_has_closed_forms_where_each_life_is_one_stay():
    """Two units in series. E[Y; X1 < X2] is minus the slope of Downton's transform in its second argument."""
    text = """
    param a = 0.2
    param b = 0.3
    param R = 0.6
    clock life_a ~ exponential(a)
    clock life_b ~ exponential(b)
    clock repair_a ~ exponential(2)
    clock repair_b ~ exponential(1)
    correlate life_a, repair_a by R
    correlate life_b, repair_b by 0.25
    state Both up
    state A degraded
    state B down
    Both -> A on life_a
    Both -> B on life_b
    A -> Both on repair_a
    B -> Both on repair_b
    """
    s, u = sympy.symbols("s u")

    def mean_repair(rate, repair, correlation, rival):
        joint = 1 / ((1 + s / rate) * (1 + u / repair) - correlation * s * u / (rate * repair))
        return float(-joint.diff(u).subs({s: rival, u: 0}))

    values = {"a": 0.2, "b": 0.3, "R": 0.6}
    down = mean_repair(0.3, 1, 0.25, rival=0.2)
    cycle = 2 + mean_repair(0.2, 2, 0.6, rival=0.3) + down
    assert formula_value(regenpoint.loads(text).formula("unavailability"), values) == close(down / cycle)

    racing = regenpoint.loads(text + "state C down\nA -> C rate 0.7\nC -> Both rate 1")
    for measure in ["mtsf", "unavailability"]:
        assert formula_value(racing.formula(measure), values) == close(racing.solve(measures=[measure])[measure], 1e-7)
    with pytest.raises(regenpoint.RelError, match="correlated durations"):
        racing.formula("variance(tsf)")


def test_forward_equations_with_rates_in_t():
    forward = regenpoint.loads(SEASONS).equations(form="kolmogorov")
    unknowns = [line.lhs.expr for line in forward.equations]
    slopes = sympy.lambdify([t, unknowns], [line.rhs for line in forward.equations])
    down = solve_ivp(slopes, (0, 3), [1, 0], rtol=1e-10, atol=1e-12).y[1, -1]
    direct = solve_ivp(lambda at, y: 0.5 * (1 + math.sin(at)) * (1 - y) - 2 * y, (0, 3), [0], rtol=1e-10, atol=1e-12)
    assert down == close(direct.y[0, -1], 1e-7)


@pytest.mark.parametrize(
    ("text", "family"),
    [(SEASONS, "depend on the time"), (IMPERFECT, "imperfect repair"), (CORRELATED, "correlated durations")],
)
def test_what_cannot_be_served_is_refused_by_name(text, family, tmp_path):
    model = regenpoint.loads(text)
    for attempt in [
        model.equations,
        lambda: model.equations(form="balance"),
        lambda: model.formula("mtsf"),
        lambda: model.formula("reliability(t)", inverted=True),
        lambda: model.export(tmp_path / "a.prism"),
    ]:
        with pytest.raises(regenpoint.RelError, match=family):
            attempt()


def test_a_finite_discount_has_no_formula():
    with pytest.raises(regenpoint.RelError, match="up to a fixed time"):
        PARALLEL.formula("discounted(uptime(t), 0.1, 20)")


def test_the_graph_shows_each_family(tmp_path):
    def exported(text):
        regenpoint.loads(text).export(tmp_path / "a.graphml")
        regenpoint.loads(text).export(tmp_path / "a.json")
        return json.loads((tmp_path / "a.json").read_text())

    assert {edge["kind"] for edge in exported("extends discrete_parallel")["edges"]} == {"step"}
    assert [edge["value"] for edge in exported(SEASONS)["edges"]] == [None, 2]
    assert [edge["scales"] for edge in exported(IMPERFECT)["edges"] if "scales" in edge] == ["life by 0.5"]
    assert exported(CORRELATED)["graph"]["correlations"] == "life, repair by 0.5"
    assert "life ~ gamma(2.5, a^repairs)" in exported(WORSENING)["graph"]["laws_of_states"]
