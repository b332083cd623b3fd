"""Equation systems and closed forms give the solver's numbers, and the papers' transforms."""

import random

import numpy as np
import pytest
import sympy
from helpers import EXAMPLES, close, example, formula_value, number, python_value
from scipy.integrate import simpson
from sympy.core.function import AppliedUndef

import regenpoint

s, t, x = sympy.symbols("s t x")
EXAMPLE_FILES = [*EXAMPLES.glob("*.rel"), *EXAMPLES.glob("variants/*.rel")]
ALL = sorted(path.relative_to(EXAMPLES).as_posix() for path in EXAMPLE_FILES)
SMALLER = {"fleet.rel": {"n": 3}, "queue.rel": {"K": 3}}
OF_SEVERAL_AGES = ("independent_pair.rel", "rare_line.rel", "shared_repair.rel", "two_of_three.rel")


def declared_values(model):
    """Return the exact value of each parameter."""
    compiled = model._compiled
    return {name: compiled.declared.values.definition(name) for name in compiled.program.named("param")}


def random_values(model, seed):
    """Return values somewhat off the declared ones. Whole numbers stay, since they decide the states."""
    draw = random.Random(seed)
    values = {}
    for name, value in declared_values(model).items():
        values[name] = float(value)
        if not model._compiled.is_whole(name):
            values[name] *= draw.uniform(0.5, 1.05)
    return values


@pytest.mark.parametrize("name", [name for name in ALL if name not in OF_SEVERAL_AGES])
def test_every_examples_closed_forms_equal_its_numbers_at_random_values(name):
    model = example(name, SMALLER.get(name))
    values = random_values(model, name)
    solution = model.solve(values)
    for measure in solution:
        if measure not in ("unavailability", "failure_frequency", "mut"):
            assert formula_value(model.formula(measure), values) == close(solution[measure], 1e-6), measure
    if name == "four_units.rel":  # Its substituted formula is long, and the next test has it.
        return
    for measure in ("mtsf", "availability"):
        assert formula_value(model.formula(measure, substituted=True), values) == close(solution[measure], 1e-6)


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("four_units", "availability"),
        ("two_repairmen", "profit"),
        ("semi_up_kernels", "mtsf"),
        ("two_fates", "availability"),
        ("cold_standby", "exp(-10 / mtsf)"),
    ],
)
def test_the_python_format_is_one_expression_even_with_thousands_of_terms(name, measure):
    model = example(name)
    values = random_values(model, 1)
    text = model.formula(measure, substituted=True).python()
    assert python_value(text, values) == close(model.solve(values, measure)[measure], 1e-7)


def with_transforms(expr, transforms):
    """Return the expression with g*, g*' and their kin replaced by a transform in x, and m_G by its mean."""
    for call in expr.atoms(AppliedUndef):
        stem, star, primes = call.name.partition("^*")
        if star and stem in transforms:
            order = int(primes[1:-1]) if primes.startswith("(") else len(primes)
            expr = expr.xreplace({call: transforms[stem].diff(x, order).subs(x, call.args[0])})
    means = {sympy.Symbol(f"m_{stem.upper()}"): -law.diff(x).subs(x, 0) for stem, law in transforms.items()}
    return expr.xreplace(means)


def erlang_transform(phases, mean):
    return (1 + x * sympy.Rational(mean) / phases) ** -phases


# The Laplace transform of each example's densities, by their symbols.
LAWS = {
    "two_repairmen": {"g": sympy.exp((1 - sympy.sqrt(1 + 50 * x)) / 5)},
    "intermittent_use": {"f": (1 + 4 * x) ** sympy.Rational(-5, 2), "g": (1 + x * sympy.Rational(5, 8)) ** -2},
    "spares": {"g": sympy.exp(-2 * x)},
    "two_phase_repair": {},
    "priority_resume": {},
    "two_server_maintenance": {"a_1": 3 * (19 + 100 * x) / (11 + 100 * x) ** 2, "a_2": 64 / (11 + 100 * x) ** 2},
    "semi_up_kernels": {
        "g_1": erlang_transform(3, "10/5"),
        "g_2": erlang_transform(3, "10/4"),
        "g_3": erlang_transform(3, "10/8"),
        "g_4": erlang_transform(3, "10/2"),
        "a": 1 / (1 + 200 * x),
        "b": 7 / (7 + 10 * x),
    },
}


@pytest.mark.parametrize("name", LAWS)
def test_solving_the_emitted_systems_gives_the_solvers_numbers(name):
    model = example(name)
    equations = model.equations()
    solution = model.solve()
    point = {sympy.Symbol(key): sympy.Rational(value) for key, value in declared_values(model).items()}
    tiny = sympy.Rational(1, 10**20)  # It stands for the limit s → 0, which takes many digits.

    def numbers(definitions):
        values = {}
        for line in definitions:
            values[line.lhs] = with_transforms(line.rhs, LAWS[name]).subs(point).subs(s, tiny).evalf(70)
        return values

    chances = numbers(equations.probabilities)
    assert [float(row.lhs.xreplace(chances)) for row in equations.row_sums] == close([1] * len(equations.row_sums))

    kernels = numbers(equations.kernel_transforms)
    for measure, system in equations.systems.items():
        unknowns = [line.lhs for line in system.laplace]
        known = kernels | numbers(system.term_transforms)
        differences = [(line.lhs - line.rhs).xreplace(known) for line in system.laplace]
        matrix, right = sympy.linear_eq_to_matrix(differences, unknowns)
        transform = matrix.LUsolve(right)[unknowns.index(system.unknown)]
        limit = system.result.rhs.args[0].xreplace({system.unknown: transform}).subs(s, tiny)
        assert float(limit) == close(solution[measure]), measure


def test_the_kernels_and_terms_in_time_have_the_printed_transforms():
    equations = example("two_repairmen").equations()
    mtsf = equations.systems["mtsf"]
    availability = equations.systems["availability"]
    in_time = equations.kernels + mtsf.terms + availability.terms
    transformed = equations.kernel_transforms + mtsf.term_transforms + availability.term_transforms
    values = {"alpha": 0.3, "beta": 1.1, "lambda": 0.5, "p": 0.7, "s": 0.2}
    erlang = {sympy.Function("g")(t): t * sympy.exp(-t), sympy.Function("G̅")(t): (1 + t) * sympy.exp(-t)}
    for function, transform in zip(in_time, transformed, strict=True):
        integral = sympy.Integral(function.rhs.xreplace(erlang) * sympy.exp(-s * t), (t, 0, sympy.oo))
        printed = with_transforms(transform.rhs, {"g": erlang_transform(2, 2)})
        assert number(printed, values) == close(number(integral, values), 1e-7)


def test_the_notation_is_the_papers():
    text = repr(example("two_repairmen").equations())
    assert "q11^(3)(t) = p·(1 - exp(-α·t))·g(t)" in text
    assert "q51^(6,1,3)(t) = " in text
    assert "p50^(6,1) + p51^(6,1,3) + p52 + p52^(6,1) + p54^(6) + p55^(6,1,3) + p57 + p58^(6) = 1" in text
    assert "R1(t) = Z1(t) + q10(t) © R0(t) + q12(t) © R2(t)" in text
    assert "q01^[0,2](t) = " in repr(example("intermittent_use").equations())
    assert "D = 1 - p10 - p12·p24·p40" in repr(example("two_repairmen").formula("mtsf"))


def test_symbols_avoid_the_models_own_names():
    sojourn_times = example("two_phase_repair").equations().sojourn_times
    assert [str(line.lhs) for line in sojourn_times[:2]] == ["ψ_0", "ψ_1"]


@pytest.mark.parametrize("values", [{"alpha": 0.3, "beta": 0.3, "lambda": 0.3}, {"beta": "alpha", "lambda": "alpha"}])
def test_equal_rates_give_derivatives(values):
    formula = example("two_repairmen", values).formula("availability", general=True, substituted=True)
    assert "g*''" in repr(formula)
    assert not formula.conditions
    expression = with_transforms(formula.expression, LAWS["two_repairmen"])
    assert number(expression, {"alpha": 0.3, "p": 0.7}) == close(0.44662144261566)


def ring(size):
    """Return a model that goes round its up states while one clock runs, and fails if that fires in S0."""
    lines = ["clock c ~ deterministic(1)", "state D down", "state S0 up initial", "D -> S0 rate 1", "S0 -> D on c"]
    for state in range(size):
        lines += [f"param a{state} = {state + 1}", f"S{state} -> S{(state + 1) % size} rate a{state}"]
    for state in range(1, size):
        lines += [f"state S{state} up", f"S{state} -> S0 on c"]
    return regenpoint.loads("\n".join(lines))


def test_a_cycle_within_a_clock_has_a_formula_where_its_eigenvalues_are_closed():
    assert formula_value(ring(3).formula("mtsf"), {"a0": 1, "a1": 2, "a2": 3}) == close(ring(3).solve()["mtsf"])
    with pytest.raises(regenpoint.RelError, match="eigenvalues of their rates have no closed form"):
        ring(4).formula("mtsf")
    assert "d/dt P" in repr(ring(4).equations())
    erlang = ring(4).replace(clocks={"c": "erlang(2, 2)"})
    assert formula_value(erlang.formula("mtsf"), declared_values(erlang)) == close(erlang.solve()["mtsf"])


def transform_at(name, measure, point):
    """Return the transform of an example's curve at s = point, from its general formula and the laws above."""
    model = example(name)
    formula = model.formula(measure, general=True, substituted=True)
    values = {key: float(value) for key, value in declared_values(model).items()}
    return number(with_transforms(formula.expression, LAWS[name]), values | {"s": point})


@pytest.mark.parametrize("point", [0.01, 0.4, 3])
def test_the_transform_of_gopalan_and_venkatachalam(point):
    a1 = sympy.lambdify(x, LAWS["two_server_maintenance"]["a_1"])
    a2 = sympy.lambdify(x, LAWS["two_server_maintenance"]["a_2"])
    mu1 = 0.9
    mu2 = 0.25
    u = mu1 + point
    v = mu2 + point
    w = mu1 + mu2 + point
    l1 = u * w * (1 - a1(point)) + point * w * a1(u) - mu2 * u * a2(u)
    l2 = v * (u * a1(v) - w * a1(point))
    m1 = u * (v * a2(u) - w * a2(point))
    m2 = v * w * (1 - a2(point)) + point * w * a2(v) - mu1 * v * a1(v)
    n1 = u * a2(u) + w * a1(u)
    n2 = v * a1(v) + w * a2(v)
    rho = (a1(point) * (n1 * m2 - n2 * m1) + a2(point) * (n2 * l1 - n1 * l2)) / (l1 * m2 - l2 * m1)
    assert transform_at("two_server_maintenance", "unavailability(t)", point) == close(rho)


@pytest.mark.parametrize("point", [0.01, 0.4, 3])
def test_the_transforms_22_and_29_of_nakagawa_goel_and_osaki(point):
    f = sympy.lambdify(x, LAWS["intermittent_use"]["f"])
    g = sympy.lambdify(x, LAWS["intermittent_use"]["g"])
    busy = 0.25
    far = f(point + 2)
    q01 = (1 - busy) * f(point) + busy * far
    q03 = busy * (f(point) - far)
    q21 = (1 - busy) * (f(point) - far)
    q23 = busy * f(point) + (1 - busy) * far
    q10 = g(point + 0.5)
    q12 = g(point) - g(point + 0.5)
    q32 = g(point)
    d = 0.5 / (point + 0.5) * (1 - q10)
    phi = (q03 + q01 * d) / (1 - q01 * q10)
    above = q01 * q12 * q23 + q03 * (1 - q12 * q21) + d * (q01 * (1 - q23 * q32) + q03 * q32 * q21)
    below = (1 - q01 * q10) * (1 - q23 * q32) - q21 * (q12 + q10 * q03 * q32)
    assert transform_at("intermittent_use", "1 - reliability(t)", point) == close(phi / point)
    assert transform_at("intermittent_use", "events(disappointment, t)", point) == close(above / below / point, 1e-9)


def test_a_transform_is_that_of_the_curve():
    model = example("two_phase_repair")
    curve = model.transient([step / 20 for step in range(801)], "earned")
    integral = simpson(curve["earned"] * np.exp(-curve["t"]), x=curve["t"])
    assert transform_at("two_phase_repair", "earned", 1) == close(integral, 1e-5)


@pytest.mark.parametrize(
    ("name", "measure", "shown"),
    [
        ("cold_standby", "availability(3)", "fixed time"),
        ("cold_standby", "uptime(t) / t", "only a sum"),
        ("independent_pair", "mtsf", "share one age"),
    ],
)
def test_what_has_no_formula_says_why(name, measure, shown):
    with pytest.raises(regenpoint.RelError, match=shown):
        example(name).formula(measure)


def test_minimal_repair_is_refused_by_name():
    model = regenpoint.loads("extends minimal_repair")
    with pytest.raises(regenpoint.RelError, match="not derived for a model with minimal repair"):
        model.formula("frequency(replacement)")
    with pytest.raises(regenpoint.RelError, match="not derived for a model with minimal repair"):
        model.equations()


def test_minimal_repair_of_an_exponential_clock_is_a_constant_rate():
    model = regenpoint.loads("extends minimal_repair", clocks={"life": "exponential(0.002)"})
    assert formula_value(model.formula("cost"), declared_values(model)) == close(3 / 700 + 5 * 0.002)


def symbols_in(expr):
    """Return the number of symbols in an expression. A named function counts as one."""
    if expr.is_Symbol or isinstance(expr, AppliedUndef):
        return 1
    return sum(map(symbols_in, expr.args))


@pytest.mark.parametrize(("name", "most"), [("two_repairmen", 110), ("two_phase_repair", 120)])
def test_formulas_are_as_short_as_an_experts(name, most):
    formula = example(name).formula("availability")
    solution = [line.rhs for line in formula.where if str(line.lhs)[0] in "NDUc"]
    assert sum(map(symbols_in, [formula.expression, *solution])) <= most
    for position, line in enumerate(formula.where):
        assert not any(later.rhs.has(line.lhs) for later in formula.where[position:])


def test_a_short_formula_holds_where_a_branch_is_never_taken():
    model = example("two_repairmen")
    value = formula_value(model.formula("availability"), declared_values(model) | {"p": 1})
    assert value == close(model.solve({"p": 1})["availability"])


def test_terms_cancel_as_by_hand():
    model = example("general_standby")
    formula = repr(model.formula("availability", general=True))
    assert "M1 = m_F\n" in formula
    assert "m1 = m_F + m_G - I1" in formula
    assert "a finite mean of `life`" in formula
    equations = repr(model.equations())
    assert "q11^(0)(t) = G(t)·f(t)" in equations
    assert "Z1(t) = F̅(t)\n" in equations


@pytest.mark.parametrize(
    "laws",
    [("weibull(k, 2)", "weibull(k, b^(-1/k))"), ("rayleigh(k)", "weibull(2, b)"), ("lomax(3, b)", "lomax(2, b)")],
)
def test_races_of_like_hazards_are_worked_out(laws):
    model = regenpoint.loads(
        "param k = 1.7\nparam b = 0.3\nparam gamma = 2\nclock x ~ {}\nclock y ~ {}\n".format(*laws)
        + "state U up\nstate D down\nU -> D on x\nU -> U on y restart x\nD -> U rate gamma"
    )
    text = model.formula("availability", substituted=True).python()
    parameter = "gamma_" if "gamma(" in text else "gamma"  # It gives way to the function of that name.
    values = {"k": 1.7, "b": 0.3, parameter: 2}
    assert python_value(text, values) == close(model.solve()["availability"])
    assert "∫" not in repr(model.formula("mtsf"))


def test_the_users_names_stay_unless_they_hide_equal_rates():
    model = example("two_repairmen")
    for text in (repr(model.equations()), repr(model.formula("mtsf"))):
        assert "p12 = q·g*(α)" in text
        assert "q = 1 - p" in text
    assert not any(line.has(sympy.Symbol("q")) for line in model.equations().probabilities)
    twice = regenpoint.loads(
        "param a = 0.3\nlet b = 2 * a\nclock r ~ deterministic(2)\nstate A up\nstate B up\nstate D down\n"
        "A -> B rate b\nB -> D rate 2 * a\nA -> A on r\nB -> A on r\nD -> A on r"
    )
    assert formula_value(twice.formula("mtsf"), {"a": 0.3}) == close(twice.solve()["mtsf"])


def test_a_formula_says_when_a_mean_is_finite():
    assert example("cold_standby", repair="lomax(d, 1)").formula("availability").conditions == [sympy.Symbol("d") > 1]
