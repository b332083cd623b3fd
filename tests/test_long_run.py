"""Long-run measures and MTSF to 1e-9, where that is hard."""

import math

import mpmath as mp
import pytest
from helpers import TWO_STATES, chain_measures, close, example, standby_measures
from scipy import integrate, stats

import regenpoint

# Each law with its Laplace transform and its mean. Decimals are strings, which mpmath reads without rounding.
HARD_LAWS = {
    "deterministic(2)": (lambda s: mp.exp(-2 * s), 2),
    "gamma(0.01, 0.005)": (lambda s: (1 + 200 * s) ** -mp.mpf("0.01"), 2),
    "erlang(5000, 2500)": (lambda s: (1 + s / 2500) ** -5000, 2),
    "inverse_gaussian(2, 0.001)": (lambda s: mp.exp((1 - mp.sqrt(1 + 8000 * s)) / 2000), 2),
    "lomax(1.01, 1)": (lambda s: mp.mpf("1.01") * mp.exp(s) * mp.expint(mp.mpf("2.01"), s), 100),
    "uniform(1, 1.0001)": (lambda s: mp.exp(-s) * -mp.expm1(-s / 10000) * 10000 / s, "1.00005"),
    "hypoexponential(1, 1)": (lambda s: (1 + s) ** -2, 2),
    "hyperexponential(1e-6, 1e-6, 1000)": (
        lambda s: 1 / (10**6 + s * 10**12) + mp.mpf("999.999") / (1000 + s),
        "1.000999999",
    ),
    "density(0.5 / sqrt(t), 0, 1)": (lambda s: mp.sqrt(mp.pi / s) * mp.erf(mp.sqrt(s)) / 2, "1/3"),
    "density(1.5 / (1 + t)^2.5, 0, inf)": (lambda s: 1.5 * mp.exp(s) * mp.expint(2.5, s), 2),
    "density(t^9 * exp(-t) / 362880, 0, inf)": (lambda s: (1 + s) ** -10, 10),
    "density(if t < 1 then t else 2 - t, 0, 2)": (lambda s: (mp.expm1(-s) / s) ** 2, 1),
}


@pytest.mark.parametrize("rate", ["1e-9", "0.1", "1000"])
@pytest.mark.parametrize("law", HARD_LAWS)
def test_cold_standby(law, rate):
    transform, mean = HARD_LAWS[law]
    with mp.workdps(60):
        precise = standby_measures(mp.mpf(rate), transform(mp.mpf(rate)), mp.mpf(mean))
        unavailability = float(1 - precise["availability"])
    expected = {"mtsf": float(precise["mtsf"]), "unavailability": unavailability, "1 - availability": unavailability}

    model = example("cold_standby", {"lambda": rate}, repair=law)
    assert dict(model.solve(measures=list(expected))) == close(expected)


def test_a_failure_that_needs_a_repair_to_outlast_a_fixed_life():
    solution = example("general_standby", life="deterministic(10)", repair="exponential(20)").solve()
    assert solution["mtsf"] == close(10 + 10 * math.exp(200))


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-6])
def test_equal_and_nearly_equal_rates(gap):
    solution = example("two_repairmen", {"alpha": 0.3, "beta": 0.3 + gap, "lambda": 0.3 - gap}).solve()
    assert solution["availability"] == close(0.44662144261566, 1e-9 + 5 * gap)


@pytest.mark.parametrize(
    ("life_text", "life", "repair_text", "repair"),
    [
        ("weibull(0.7, 10)", stats.weibull_min(0.7, scale=10), "gamma(0.5, 0.25)", stats.gamma(0.5, scale=4)),
        ("lomax(1.5, 5)", stats.lomax(1.5, scale=5), "uniform(1, 3)", stats.uniform(1, 2)),
    ],
)
def test_a_clock_that_runs_on_after_another_fires(life_text, life, repair_text, repair):
    """A life and a repair start together, and the next two start when both have ended."""

    def integral(function):
        pieces = [(0, 1), (1, 3), (3, math.inf)]
        return sum(integrate.quad(function, start, end, epsabs=0, epsrel=1e-12)[0] for start, end in pieces)

    repair_is_late = integral(lambda t: life.pdf(t) * repair.sf(t))
    mean_of_longer = life.mean() + integral(lambda t: repair.sf(t) * life.cdf(t))
    solution = example("general_standby", life=life_text, repair=repair_text).solve()
    assert solution["mtsf"] == close(life.mean() * (1 + 1 / repair_is_late))
    assert solution["availability"] == close(life.mean() / mean_of_longer)


def test_two_heavy_tails_one_running_on_after_the_other():
    """Of two Lomax times with one scale the smaller is Lomax too, with the sum of the shapes."""
    solution = example("general_standby", life="lomax(1.05, 1)", repair="lomax(1.2, 1)").solve()
    repair_is_late = 1.05 / 2.25
    mean_of_longer = 20 + 5 - 1 / 1.25
    assert solution["mtsf"] == close(20 * (1 + 1 / repair_is_late))
    assert solution["availability"] == close(20 / mean_of_longer)


def test_a_fast_cycle_under_a_heavy_tailed_clock():
    model = example("intermittent_use", {"lambda": 1e6, "mu": 3e6}, life="lomax(1.1, 1)", repair="deterministic(1)")
    solution = model.solve(measures=["busy(S2)", "busy(repairman)"])
    assert solution["busy(repairman)"] == close(1 / 11)
    assert solution["busy(S2)"] == close(10 / 11 / 4, 1e-7)


def test_a_stay_with_an_infinite_mean_takes_all_the_time():
    model = example("cold_standby", repair="lomax(0.5, 1)")
    transform = float(mp.exp(0.1) * mp.expint(1.5, 0.1) / 2)
    assert model.solve(measures="mtsf")["mtsf"] == close(standby_measures(0.1, transform, 1)["mtsf"])
    assert model.solve(states=True).states == {"S0": 0, "S1": 0, "S2": 1}


def test_several_stays_with_infinite_means_are_refused_by_name():
    with pytest.raises(regenpoint.RelError, match=r"infinite means.*`life`.*`repair`"):
        example("general_standby", life="lomax(0.5, 1)", repair="lomax(0.7, 1)").solve()


def test_a_reducible_model_is_a_mixture_of_time_averages():
    text = """
        clock c ~ deterministic(1)
        state S up
        state A1 up
        state A2 down
        state B down
        S -> A1 on c count start
        S -> B rate 1
        A1 -> A2 on c count tick
        A2 -> A1 on c
    """
    solution = regenpoint.loads(text).solve(states=True)
    chance = math.exp(-1)
    assert solution.states == close({"S": 0, "A1": chance / 2, "A2": chance / 2, "B": 1 - chance})
    assert solution["frequency(tick)"] == close(chance / 2)
    assert solution["frequency(start)"] == 0
    assert solution["mtsf"] == close(1)


def test_a_way_out_too_unlikely_for_a_number_is_warned_of():
    model = regenpoint.loads(f"clock c ~ deterministic(1)\n{TWO_STATES}U -> U rate 5000 restart c\nU -> D on c")
    for measure in ("availability", "mtsf"):
        with pytest.warns(regenpoint.RelWarning, match="1e-300|1e280"):
            model.solve(measures=measure)


def test_starting_down_and_never_failing():
    assert regenpoint.loads("state D down\nstate U up\nD -> U rate 1").solve()["mtsf"] == 0
    assert dict(regenpoint.loads("state U up").solve()) == {
        "mtsf": math.inf,
        "availability": 1,
        "unavailability": 0,
        "failure_frequency": 0,
        "mut": math.inf,
    }


def test_a_probability_of_almost_one_keeps_its_complement():
    text = "param c = 0.999999999999\n" + TWO_STATES + "U -> U rate c\nU -> D rate 1 - c\nD -> U rate 1"
    assert regenpoint.loads(text).solve()["mtsf"] == close(1e12)


def test_kernels_with_a_deterministic_law():
    text = """
        clock r ~ deterministic(2)
        state A up
        state B up
        state C down
        A -> B kernel if t < 4 then 1/4 else 0
        B -> A kernel exp(-0.1 * t) * pdf(r)
        B -> C kernel 0.1 * exp(-0.1 * t) * (1 - cdf(r))
        C -> A kernel pdf(r)
    """
    failing = 1 - math.exp(-0.2)
    up = 2 + failing / 0.1
    solution = regenpoint.loads(text).solve()
    assert solution["mtsf"] == close(up / failing)
    assert solution["availability"] == close(up / (up + 2 * failing))


def test_phases_make_clocks_with_different_ages_exact():
    model = example(
        "independent_pair",
        life_a="erlang(3, 0.3)",
        life_b="hyperexponential(0.25, 0.05, 0.25)",
        repair_a="lindley(1)",
        repair_b="uniform(1, 5)",
    )
    solution = model.solve(method="exact")
    assert solution["unavailability"] == close(1.5 / 11.5 * 3 / 11)


def test_exponential_clocks_are_rates():
    model = example(
        "independent_pair",
        life_a="exponential(1)",
        life_b="exponential(2)",
        repair_a="exponential(3)",
        repair_b="exponential(4)",
    )
    # In state 1 unit b has failed, in state 2 unit a, and in state 3 both.
    rates = {(0, 2): 1, (0, 1): 2, (1, 0): 4, (1, 3): 1, (2, 0): 3, (2, 3): 2, (3, 1): 3, (3, 2): 4}
    expected = chain_measures(rates, down={3})
    solution = model.solve()
    assert {name: solution[name] for name in expected} == close(expected)
