"""The forward, balance and supplementary equations, solved as they are printed; and curves as sums of exponentials."""

import numpy as np
import pytest
import sympy
from helpers import CASES, UNIT, close, example, number
from scipy import linalg, stats
from test_algebra import declared_values

import regenpoint

t, x = sympy.symbols("t x")
MARKOV = {
    "plant": lambda: regenpoint.load(CASES / "algebra" / "plant.rel"),
    "nested": lambda: example("two_phase_repair"),
    "lets": lambda: example("two_repairmen", repair="exponential(1 / theta)"),
    "phases": lambda: example("cold_standby", repair="erlang(2, 2 / d)"),
    "start": lambda: regenpoint.load(CASES / "measures" / "instant.rel", clocks={"repair": "exponential(0.5)"}),
}
OTHERS = {
    "quadratic": lambda: example("cold_standby", repair="exponential(1 / d)"),
    "repeated": lambda: regenpoint.loads(
        "param a = 1\nstate A up\nstate B up\nstate D down\nA -> B rate a\nB -> D rate a\nD -> A rate a"
    ),
}
WITH_A_HELD_CLOCK = """
clock repair ~ general
state U up
state D down
state W down holds repair
U -> D rate 0.3
U -> W rate 0.1
D -> U on repair
D -> W rate 1
W -> D rate 2
"""


def at_values(model):
    """Return the exact value of each parameter, by its symbol."""
    return {sympy.Symbol(name): sympy.Rational(value) for name, value in declared_values(model).items()}


@pytest.mark.parametrize("name", MARKOV)
def test_the_forward_equations_give_the_curve(name):
    model = MARKOV[name]()
    printed = model.equations(form="kolmogorov")
    unknowns = [line.lhs.expr for line in printed.equations]
    changes = [line.rhs.xreplace(at_values(model)).expand() for line in printed.equations]
    matrix, _ = sympy.linear_eq_to_matrix(changes, unknowns)
    chances = linalg.expm(3 * np.array(matrix, float)) @ [float(line.rhs) for line in printed.initial]
    availability = printed.measures[0].rhs.xreplace(dict(zip(unknowns, chances, strict=True)))
    assert float(availability) == close(model.solve(measures="availability(3)")["availability(3)"], 1e-7)


@pytest.mark.parametrize("name", MARKOV)
def test_the_balance_equations_and_their_solution_give_the_long_run(name):
    model = MARKOV[name]()
    printed = model.equations(form="balance")
    known = at_values(model)
    for line in [*reversed(printed.where), *reversed(printed.solution)]:
        known[line.lhs] = line.rhs.xreplace(known)
    assert [(line.lhs - line.rhs).xreplace(known) for line in printed.equations] == [0] * len(printed.equations)
    measures = {str(line.lhs): float(line.rhs.xreplace(known)) for line in printed.measures}
    assert measures == close(dict(model.solve(measures=list(measures))))


def marched(printed, values, law, end, steps):
    """Return the first measure at the end, by Euler's method along the characteristics of the printed equations.

    Every clock has the same law. An unknown is a number, or an array over the ages if it is a density.
    """
    width = end / steps
    ages = (np.arange(steps + 1) + 0.5) * width
    given = {line.lhs: law.pdf(ages) / law.sf(ages) for line in printed.where}
    given[sympy.DiracDelta(x)] = np.eye(1, steps + 1)[0] / width
    unknowns = [line.lhs.atoms(sympy.Derivative).pop().expr for line in printed.equations]
    arguments = {function: sympy.Dummy() for function in [*unknowns, *given]}
    total = sympy.Function("total")

    def as_function(expr):
        """Return a right-hand side as a function of the list of the unknowns' values."""
        plain = expr.xreplace(values).replace(sympy.Integral, lambda integrand, _: total(integrand))
        functions = {"total": lambda density: density.sum() * width}
        function = sympy.lambdify(list(arguments.values()), plain.xreplace(arguments), [functions])
        return lambda chances: function(*chances, *given.values())

    changes = [as_function(line.rhs) for line in printed.equations]
    boundaries = {line.lhs: as_function(line.rhs) for line in printed.boundary}
    entries = [boundaries.get(unknown.subs(x, 0)) for unknown in unknowns]

    chances = []
    for unknown, line in zip(unknowns, printed.initial, strict=True):
        initial = as_function(line.rhs)([0] * len(unknowns))
        chances.append(initial + np.zeros_like(ages) if unknown.has(x) else initial)

    for _ in range(steps):
        following = []
        for chance, change, entry in zip(chances, changes, entries, strict=True):
            moved = chance + width * change(chances)
            if entry:  # A clock runs, so all ages grow by one step.
                moved = np.append(entry(chances), moved[:-1])
            following.append(moved)
        chances = following
    return as_function(printed.measures[0].rhs)(chances)


@pytest.mark.parametrize(
    ("name", "clocks"),
    [
        ("cold_standby", ["repair"]),
        ("two_repairmen", ["repair"]),
        ("general_standby", ["life", "repair"]),
        ("held", ["repair"]),
    ],
)
def test_the_supplementary_equations_give_the_curve(name, clocks):
    laws = dict.fromkeys(clocks, "weibull(2, 3)")
    model = regenpoint.loads(WITH_A_HELD_CLOCK, clocks=laws) if name == "held" else example(name, **laws)
    printed = model.equations(form="supplementary")
    assert len(printed.where) == len(clocks)
    law = stats.weibull_min(2, scale=3)
    coarse = marched(printed, at_values(model), law, end=8, steps=800)
    fine = marched(printed, at_values(model), law, end=8, steps=1600)
    extrapolated = 2 * fine - coarse
    assert 1 - extrapolated == close(model.solve(measures="unavailability(8)")["unavailability(8)"], 2e-4)


@pytest.mark.parametrize(
    ("name", "form", "cause"),
    [
        ("cold_standby", "kolmogorov", "needs constant rates"),
        ("semi_up_kernels", "supplementary", "a kernel has no hazard"),
        ("independent_pair", "supplementary", "one supplementary variable is not enough"),
        ("two_fates", "balance", "settle in several ways"),
        ("cold_standby", "kolmogorow", "did you mean `kolmogorov`"),
    ],
)
def test_a_form_that_does_not_apply_says_why(name, form, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        example(name).equations(form=form)


def test_the_availability_of_one_unit_in_symbols():
    rate, repair = sympy.symbols("lambda mu")
    expected = repair / (rate + repair) + rate / (rate + repair) * sympy.exp(-(rate + repair) * t)
    assert sympy.simplify(UNIT.formula("availability(t)", inverted=True).expression - expected) == 0


@pytest.mark.parametrize("name", ["nested", "lets", "phases", "start", "quadratic", "repeated"])
@pytest.mark.parametrize("measure", ["reliability(t)", "availability(t)", "downtime(t)"])
def test_sums_of_exponentials_are_the_curves(name, measure):
    model = (MARKOV | OTHERS)[name]()
    formula = model.formula(measure, inverted=True)
    expr = formula.expression.xreplace({line.lhs: line.rhs for line in formula.where})
    curve = [number(expr, declared_values(model) | {"t": time}) for time in (2, 7)]
    assert curve == close(model.transient([2, 7], measure)[measure], 1e-5)
    has_parameters = bool(expr.free_symbols - {t})
    is_rounded = any("rounded to" in remark for remark in formula.remarks)
    assert has_parameters != is_rounded


@pytest.mark.parametrize(("measure", "cause"), [("mtsf", "only a curve"), ("reliability(t)", "no sum of exponentials")])
def test_what_is_no_sum_of_exponentials(measure, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        example("cold_standby").formula(measure, inverted=True)
