"""Rewards, the time to failure, discounting, intervals and derivatives, against closed forms and plain matrices."""

import math

import numpy as np
import pytest
import sympy
from helpers import CASES, TWO_STATES, UNIT, close, covers, example, faults, formula_value, generator
from scipy import integrate, linalg, optimize, stats
from test_cross_checks import ANY_LAWS, RandomModel

import regenpoint

RATES = {(0, 1): 0.4, (1, 0): 2, (1, 2): 0.3, (2, 1): 1.5, (2, 3): 0.2, (1, 4): 0.05, (3, 0): 1, (4, 2): 0.5}
STATUSES = ["up", "degraded", "paused", "down", "down"]
REWARD = "10 * S0 + 4 * degraded - S2 - 20 * S3 - 3 * S4"
WORTH = np.array([10, 4, -1, -20, -3])  # The reward in each state.

# For each way of writing the chain, the causes that take the place of its plain rates. A Weibull law of shape 1 is
# exponential, but the solvers do not know that.
ONE_CLOCK = {(1, 0): "on a", (2, 1): "on a prob 0.75", (2, 2): "on a prob 0.25"}
CAUSES = {
    "rates": {},
    "kernels": {
        (0, 1): "kernel 0.4 * exp(-0.4 * t)",
        (1, 0): "kernel 2 * exp(-2.35 * t)",
        (1, 2): "kernel 0.3 * exp(-2.35 * t)",
        (1, 4): "kernel 0.05 * exp(-2.35 * t)",
    },
    "one age": ONE_CLOCK,
    "ages": ONE_CLOCK | {(2, 3): "on b"},
}
CLOCKS = {"one age": ["clock a ~ weibull(1, 0.5)"], "ages": ["clock a ~ weibull(1, 0.5)", "clock b ~ weibull(1, 5)"]}


def by_matrices():
    """Return every kind of measure of the chain, by plain linear algebra. Its first three states are not down."""
    matrix = generator(RATES)
    until_failure = matrix[:3, :3]
    fundamental = linalg.inv(-until_failure)
    time_in = fundamental[0]
    mean = time_in.sum()
    long_run = linalg.null_space(matrix.T)[:, 0]
    discounted_time_in = linalg.inv(0.07 * np.eye(5) - matrix)[0]
    rate_of_x = np.array([0, 0.3, 0, 0, 0])

    def chances_at(time):
        return linalg.expm(time * matrix)[0]

    def reliabilities(time):
        return linalg.expm(time * until_failure).sum(axis=1)

    # Only the first two states are available.
    lasts_four = np.append(reliabilities(4)[:2], [0, 0, 0])
    discounted = f"discounted(accumulated({REWARD}, t) - 5 * events(x, t) + 2 * t, 0.07)"
    return {
        f"average({REWARD})": long_run @ WORTH / long_run.sum(),
        f"average({REWARD}, 3)": chances_at(3) @ WORTH,
        f"accumulated({REWARD}, 3)": integrate.quad(lambda t: chances_at(t) @ WORTH, 0, 3)[0],
        f"accumulated({REWARD}, tsf)": time_in @ WORTH[:3],
        f"average({REWARD}, tsf)": time_in @ matrix[:3, 3:] @ WORTH[3:],
        "busy(S4, tsf)": time_in[1] * 0.05,
        "downtime(tsf)": time_in[2],
        "events(x, tsf)": time_in @ rate_of_x[:3],
        "mean(tsf)": mean,
        "variance(tsf)": 2 * (time_in @ fundamental).sum() - mean**2,
        "quantile(tsf, 0.3)": optimize.brentq(lambda t: reliabilities(t)[0] - 0.7, 0, 1e3),
        "reliability(3, 4)": chances_at(3) @ lasts_four,
        "unreliability(0, 4)": 1 - lasts_four[0],
        discounted: discounted_time_in @ (WORTH - 5 * rate_of_x + 2),
    }


def chain_as(kind):
    """Return the same chain, written so that different methods must solve it."""
    causes = {arrow: f"rate {rate}" for arrow, rate in RATES.items()} | CAUSES[kind]
    causes[1, 2] += " count x"
    states = [f"state S{number} {status}" for number, status in enumerate(STATUSES)]
    transitions = [f"S{source} -> S{target} {cause}" for (source, target), cause in causes.items()]
    return regenpoint.loads("\n".join(CLOCKS.get(kind, []) + states + transitions))


@pytest.mark.parametrize(("kind", "tolerance"), [("rates", 1e-8), ("kernels", 1e-6), ("one age", 1e-6), ("ages", 2e-6)])
def test_every_measure_by_every_kind_of_method(kind, tolerance):
    expected = by_matrices()
    assert dict(chain_as(kind).solve(measures=list(expected), method="exact")) == close(expected, tolerance)


@pytest.mark.parametrize("kind", ["rates", "kernels", "ages"])
def test_every_measure_by_simulation(kind):
    expected = by_matrices()
    solution = chain_as(kind).solve(measures=list(expected), method="simulate", precision=0.02)
    assert [name for name, value in expected.items() if not covers(solution, name, value)] == []


@pytest.mark.parametrize("kind", ["rates", "kernels", "one age"])
@pytest.mark.parametrize("substituted", [False, True])
def test_closed_forms(kind, substituted):
    model = chain_as(kind).replace(clocks={"a": "erlang(1, 2)"} if kind == "one age" else {})
    for name, value in by_matrices().items():
        if name.endswith((", 3)", ", 4)", ", 0.3)")):
            with pytest.raises(regenpoint.RelError, match="no closed form"):
                model.formula(name)
        else:
            assert formula_value(model.formula(name, substituted=substituted), {}) == close(value), name


def test_the_variance_and_a_derivative_in_symbols():
    model = example("cold_standby", repair="exponential(1 / d)")
    rate, mean = sympy.symbols("lambda d")
    mtsf = (2 * rate + 1 / mean) / rate**2
    assert sympy.cancel(model.formula("variance(tsf)", substituted=True).expression - mtsf**2 + 2 / rate**2) == 0
    assert sympy.cancel(model.formula("derivative(mtsf, d)").expression - mtsf.diff(mean)) == 0
    fixed = model.formula("derivative(mtsf, d)", values={"d": 2}).expression
    assert sympy.cancel(fixed - mtsf.diff(mean).subs(mean, 2)) == 0


def test_a_reward_keeps_its_parameters_in_a_formula():
    model = regenpoint.loads("param c = 3\nlet cost = c * D + 1\n" + TWO_STATES + "U -> D rate 1\nD -> U rate 3")
    assert model.formula("average(cost)", substituted=True).expression.expand() == 1 + sympy.Symbol("c") / 4
    assert model.sweep({"c": [-8, 4]}, "average(cost)")["average(cost)"] == close([-1, 2])


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
@pytest.mark.parametrize("seed", [1, 3, 4, 5, 6])
def test_random_models_against_simulation(seed):
    model = RandomModel(seed, ANY_LAWS, one_age=seed % 2, most_states=4).load()
    names = [
        "variance(tsf)",
        "quantile(tsf, 0.4)",
        "reliability(2.2, 0.7)",
        "discounted(events(x, t) + uptime(t), 0.2)",
    ]
    solution = model.solve(measures=names, precision=0.02)
    simulated = model.solve(measures=names, method="simulate", precision=0.02, seed=2)
    widths = 2.5 if solution.method == "exact" else 5.5  # Two simulations may both be off.
    assert [name for name in names if not covers(simulated, name, solution[name], widths)] == []


def life(law, more=""):
    """Return a unit that fails when a clock of this law fires."""
    return regenpoint.loads(f"clock c ~ {law}\n{TWO_STATES}U -> D on c\n{more}")


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        ("weibull(0.5, 3)", stats.weibull_min(0.5, scale=3)),
        ("weibull(20, 1e5)", stats.weibull_min(20, scale=1e5)),
        ("lognormal(0, 2)", stats.lognorm(2)),
        ("lomax(3, 1)", stats.lomax(3)),
        ("lomax(1.5, 1)", stats.lomax(1.5)),
        ("uniform(1, 2)", stats.uniform(1, 1)),
        ("exponential(1e-12)", stats.expon(scale=1e12)),
    ],
)
def test_the_time_to_failure_of_one_unit(law, reference):
    shares = [1e-12, 0.5, 0.999999]
    solution = life(law).solve(measures=["variance(tsf)", *(f"quantile(tsf, {share})" for share in shares)])
    assert list(solution.values()) == close([reference.var(), *reference.ppf(shares)], 1e-6)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_fixed_life_and_one_that_may_never_end(method):
    solution = life("deterministic(8)").solve(measures=["variance(tsf)", "quantile(tsf, 0.3)"], method=method)
    assert list(solution.values()) == [0, 8]
    expected = {"busy(D, tsf)": 0.25, "busy_time(U, tsf)": 0.25, "quantile(tsf, 0.2)": math.log(5) / 4}
    endless = ["uptime(tsf)", "variance(tsf)", "quantile(tsf, 0.3)"]
    model = life("weibull(1, 1)", "state Safe up\nU -> Safe rate 3")
    solution = model.solve(measures=[*expected, *endless], method=method, precision=0.02)
    assert {name: solution[name] for name in expected} == close(expected, 1e-6 if method == "exact" else 0.05)
    assert [solution[name] for name in endless] == [math.inf] * 3


def test_a_system_that_starts_down():
    model = regenpoint.loads("state D down\nstate U up\nD -> U rate 1\nU -> D rate 1")
    names = ["busy(D, tsf)", "uptime(tsf)", "variance(tsf)", "quantile(tsf, 0.5)", "reliability(0, 1)"]
    assert list(model.solve(measures=names).values()) == [1, 0, 0, 0, 0]


def test_tiny_values_keep_their_digits():
    solution = UNIT.solve(
        {"lambda": 1e-15}, ["1 - reliability(50, 2)", "discounted(downtime(t), 1e-9)", "average(7 * D)"]
    )
    assert list(solution.values()) == close([3e-15, 1e-6 / (1 + 1e-9), 7e-15], 1e-8)
    slopes = UNIT.transient([0, 2], "derivative(reliability(t), lambda)", values={"lambda": 1e-15})
    assert slopes["derivative(reliability(t), lambda)"] == close([0, -2], 1e-6)


def test_interval_reliability_under_a_calendar_and_after_many_lives():
    tested = regenpoint.loads(f"clock c ~ deterministic(10)\n{TWO_STATES}U -> D rate 0.01\nU -> U on c\nD -> U on c")
    curve = tested.transient([0, 10, 23, 1007], "reliability(t, 15)")["reliability(t, 15)"]
    assert curve == close(np.exp(-0.01 * np.array([15, 15, 18, 22])), 1e-6)
    reference = stats.weibull_min(2, scale=3)
    limit = integrate.quad(reference.sf, 1, np.inf)[0] / (reference.mean() + 0.5)
    solution = life("weibull(2, 3)", "D -> U rate 2").solve(measures="reliability(500, 1)")
    assert solution["reliability(500, 1)"] == close(limit, 2e-6)


def test_ten_units_with_a_crew_each():
    model = regenpoint.loads(
        "var x[1..10] : 0..1\nlet lost = sum(x[i] for i in 1..10)\n"
        "for i in 1..10: clock life[i] ~ weibull(1, 4)\nfor i in 1..10: clock repair[i] ~ gamma(0.5, 1)\n"
        "for i in 1..10: when x[i] == 0 -> x[i] = 1 on life[i]\n"
        "for i in 1..10: when x[i] == 1 -> x[i] = 0 on repair[i]"
    )
    transform = 1.1**-0.5
    expected = [10 / 9, 10 * (1 - transform) / 0.1 / (1.4 - transform)]
    solution = model.solve(measures=["average(lost)", "discounted(accumulated(lost, t), 0.1)"], method="exact")
    assert list(solution.values()) == close(expected, 1e-6)


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
def test_a_huge_reward_in_a_rare_state_is_not_simulated_away():
    solution = UNIT.solve({"lambda": 1e-12}, "average(1 + 1e15 * D, 5)", method="simulate", budget=1)
    assert solution.warnings
    assert solution.intervals["average(1 + 1e15 * D, 5)"][1] > 1000


def test_derivatives_in_sweeps():
    swept = UNIT.sweep(
        {"lambda": [0.5, 2]}, ["derivative(mtsf, lambda)", "derivative(derivative(mtsf, lambda), lambda)"]
    )
    assert list(swept.values())[1:] == [close([-4, -0.25], 1e-6), close([16, 0.25], 1e-5)]


def test_derivatives_in_claims_and_estimates(estimate):
    model = regenpoint.loads(
        f"param s = 5\nclock life ~ weibull(2, s)\n{TWO_STATES}U -> D on life\nD -> U rate 1\n"
        'claim "a" derivative(mtsf, s) == sqrt(pi) / 2\nclaim "b" variance(tsf) == s^2 * (1 - pi / 4)'
    )
    assert [verdict.holds for verdict in model.verify().values()] == [True, True]
    times = np.random.default_rng(0).weibull(3, 50)
    estimates = estimate("life\n" + "\n".join(map(str, times)), model, ["derivative(mtsf, s)", "quantile(tsf, 0.5)"])
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    assert list(estimates.values()) == close([math.gamma(1 + 1 / shape), scale * math.log(2) ** (1 / shape)], 1e-4)


def test_a_family_of_curves(rel, tmp_path):
    table = UNIT.transient([1, 2], "reliability(t)", vary={"lambda": [0.5, 3]})
    assert [list(table["t"]), list(table["lambda"])] == [[1, 2, 1, 2], [0.5, 0.5, 3, 3]]
    assert table["reliability(t)"] == close(np.exp([-0.5, -1, -3, -6]))
    words = ["--at", "0:9:4", "--vary", "life=weibull(2, 5), deterministic(4)", "--plot", tmp_path / "a.svg"]
    assert rel("transient", CASES / "measures" / "one_unit.rel", *words).status == 0
    assert "deterministic(4)" in (tmp_path / "a.svg").read_text()


def test_optima_under_constraints():
    best = UNIT.optimize({"mu": (0.1, 1000)}, minimize="mu", subject_to="availability >= 0.99")
    assert (best.at["mu"], best.binding) == (close(99, 1e-8), ["availability >= 0.99"])

    best = UNIT.optimize({"mu": (0.1, 1000)}, minimize="(mu - 200)^2", subject_to="unavailability < 0.01")
    assert (best.at["mu"], best.binding) == (close(200, 1e-6), [])

    best = UNIT.optimize({"mu": (1, 1000)}, maximize="mu", subject_to="0.99 <= availability <= 0.99001")
    assert best.at["mu"] == close(0.99001 / 0.00999, 1e-8)


def test_an_optimum_of_two_parameters_under_constraints():
    ranges = {"mu": (0.1, 100), "lambda": (0.001, 10)}
    best = UNIT.optimize(ranges, minimize="mu + 4 / lambda", subject_to=["availability >= 0.99", "mtsf < 500"])
    assert best.at == close({"mu": 99 * math.sqrt(4 / 99), "lambda": math.sqrt(4 / 99)}, 1e-4)
    assert UNIT.solve(best.at)["availability"] >= 0.99


def test_the_fewest_spares_that_meet_a_constraint():
    spares = regenpoint.loads(
        "param n = 1\nvar k : 0..n\ndown when k == n\nwhen k < n -> k = k + 1 rate 1\nwhen k == n -> k = 0 rate 1"
    )
    assert spares.optimize({"n": (1, 20)}, minimize="n", subject_to="mtsf > 7").at == {"n": 8}


@pytest.mark.parametrize(
    ("constraint", "cause"), [("availability > 1", "no point"), ("mtsf == 2", "breakeven"), ("mtsf", "compares two")]
)
def test_a_constraint_that_cannot_be_used(constraint, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        UNIT.optimize({"mu": (1, 9)}, minimize="mu", subject_to=constraint)


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        ("tsf", "a random time"),
        ("uptime(tsf / 2)", "a random time"),
        ("reliability(tsf)", "a random time"),
        ("variance(mtsf)", "time to failure only"),
        ("quantile(tsf, 10)", "less than 1"),
        ("quantile(tsf, t)", "depends on the time"),
        ("average(mtsf)", "a result of the model"),
        ("average(t)", "depends on the time"),
        ("average(1 / U)", "is inf in the state `D`"),
        ("average(Up)", "unknown name"),
        ("2 * U", "is or uses a tag"),
        ("discounted(availability(t), 0.1)", "no total up to `t`"),
        ("discounted(uptime(t)^2, 0.1)", "no total up to `t`"),
        ("discounted(uptime(t) * t, 0.1)", "no total up to `t`"),
        ("discounted(100 + uptime(t), 0.1)", "`100` is no total"),
        ("discounted(uptime(5), 0.1)", "no total up to `t`"),
        ("discounted(uptime(t), 0)", "must be more than 0"),
        ("derivative(mtsf, b)", "`b` is not a parameter"),
        ("derivative(mtsf, 2)", "a name is needed"),
        ("derivative(mtsf, n)", "whole numbers only"),
        ("reliability(1, -1)", "the time is -1"),
    ],
)
def test_misuse(measure, cause):
    head = "param n = 2\nlet b = 1\nclock c ~ erlang(n, b)\n" + TWO_STATES + "U -> D on c\nD -> U rate 1\n"
    diagnostics = faults(f"{head}measure m = {measure}").diagnostics
    [error] = [diagnostic for diagnostic in diagnostics if diagnostic.severity == "error"]
    assert cause in error.message
    assert error.line == 8
    assert error.hint


def test_a_derivative_is_never_simulated():
    with pytest.raises(regenpoint.RelError, match="`derivative` needs exact values"):
        UNIT.solve(measures="derivative(mtsf, lambda)", method="simulate")


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
def test_rare_failures_by_splitting_from_an_initial_distribution():
    model = regenpoint.loads(
        "clock a ~ weibull(1.5, 3000)\nclock r ~ gamma(2, 1)\n"
        "state S up\nstate A up\nstate B up\nstate D down\nstate E down\n"
        "S -> A instantly prob 0.999\nS -> B instantly prob 0.001\nA -> B rate 1e-3 count x\nB -> A on r\n"
        "A -> A on a\nB -> D on a\nB -> E rate 2e-4\nD -> B on r\nE -> B on r"
    )
    names = ["busy(E, tsf)", "events(x, tsf)", "average(D + 5 * E)", "accumulated(D + 5 * E, 50)", "mtsf"]
    solution = model.solve(measures=names, method="exact", precision=0.1)
    simulated = model.solve(measures=names, method="simulate", precision=0.1)
    assert "splitting" in repr(simulated)
    assert [name for name in names if not covers(simulated, name, solution[name])] == []
