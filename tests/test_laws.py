"""Each law against scipy.stats or its defining formula, in every role that it plays."""

import math

import numpy as np
import pytest
from helpers import close, covers, example, formula_value, standby_measures
from scipy import integrate, stats

import regenpoint
from regenpoint.stdlib.laws import LAWS


class _Given(stats.rv_continuous):
    """A reference law on the positive times, from its density alone."""

    def __init__(self, density):
        super().__init__(a=0)
        self._pdf = density


REFERENCES = {
    "exponential": ((0.7,), stats.expon(scale=1 / 0.7)),
    "erlang": ((3, 2), stats.erlang(3, scale=0.5)),
    "gamma": ((0.6, 2), stats.gamma(0.6, scale=0.5)),
    "weibull": ((1.7, 2), stats.weibull_min(1.7, scale=2)),
    "rayleigh": ((1.3,), stats.rayleigh(scale=1.3)),
    "lognormal": ((0.4, 0.6), stats.lognorm(0.6, scale=np.exp(0.4))),
    "inverse_gaussian": ((2, 3), stats.invgauss(2 / 3, scale=3)),
    "uniform": ((0.5, 3), stats.uniform(0.5, 2.5)),
    "lomax": ((3.5, 2), stats.lomax(3.5, scale=2)),
    "normal": ((2, 1.5), stats.truncnorm(-2 / 1.5, np.inf, 2, 1.5)),
    "loglogistic": ((3, 2), stats.fisk(3, scale=2)),
    "gompertz": ((0.4, 0.1), stats.gompertz(0.25, scale=2.5)),
    "lindley": ((0.8,), _Given(lambda t: 0.64 / 1.8 * (1 + t) * np.exp(-0.8 * t))),
    "hyperexponential": ((0.3, 0.5, 2), _Given(lambda t: 0.15 * np.exp(-0.5 * t) + 1.4 * np.exp(-2 * t))),
    "hypoexponential": ((2, 0.5), _Given(lambda t: (np.exp(-0.5 * t) - np.exp(-2 * t)) / 1.5)),
}
TIMES = np.array([0.1, 0.9, 2.5, 6])
DISCRETE = ["geometric", "negative_binomial", "discrete_weibull"]  # Their references are in test_discrete.py.


def expectation(reference, function):
    """Return E[function(X)] under a reference law, by quadrature."""
    value, _ = integrate.quad(lambda t: function(t) * reference.pdf(t), *reference.support(), epsabs=0, epsrel=1e-11)
    return value


def mean_of(reference):
    return expectation(reference, lambda t: t)


def transform_of(reference, s):
    return expectation(reference, lambda t: np.exp(-s * t))


def test_every_law_has_a_reference():
    assert set(LAWS) - set(REFERENCES) == {"deterministic", "density", "hazard", "general", *DISCRETE}


@pytest.mark.parametrize("name", REFERENCES)
def test_formulas_and_sampler(name):
    values, reference = REFERENCES[name]
    law = LAWS[name](*values)
    for function in ("pdf", "sf", "cdf"):
        assert getattr(law, function)(TIMES) == close(getattr(reference, function)(TIMES), 1e-7)
    assert law.expectation() == close(mean_of(reference))
    assert law.transform(0.3) in (None, close(transform_of(reference, 0.3)))

    # The cdf of a law that is given by its density costs an integral for every draw.
    draws = 300 if isinstance(reference, _Given) else 5000
    sample = law.sample(np.random.default_rng(1), draws)
    assert stats.kstest(sample, reference.cdf).pvalue > 0.001


@pytest.mark.parametrize("name", REFERENCES)
def test_as_a_repair_time_in_numbers_and_in_algebra(name):
    values, reference = REFERENCES[name]
    expected = standby_measures(0.1, transform_of(reference, 0.1), mean_of(reference))
    model = example("cold_standby", repair=f"{name}({', '.join(map(str, values))})")
    assert dict(model.solve(measures=list(expected))) == close(expected)
    assert formula_value(model.formula("availability"), {"lambda": 0.1}) == close(expected["availability"], 1e-7)


@pytest.mark.parametrize("name", ["exponential", "erlang", "lindley", "hyperexponential", "hypoexponential"])
def test_phases_have_the_laws_transform(name):
    values, reference = REFERENCES[name]
    transform = 0
    for ending, onward in reversed(LAWS[name](*values).as_phases()):
        transform = (ending + onward * transform) / (0.3 + ending + onward)
    assert transform == close(transform_of(reference, 0.3))


@pytest.mark.parametrize("shape", [8, 200])
def test_a_steep_law_raises_no_overflow_warning(shape):
    model = regenpoint.loads(
        f"clock wear ~ weibull({shape}, 2)\nclock limit ~ deterministic(100)\nstate U up\nstate D down\n"
        "U -> D on wear\nU -> D on limit"
    )
    assert model.solve(measures=["mtsf"])["mtsf"] == close(stats.weibull_min(shape, scale=2).mean())


def test_a_shift_in_numbers_curves_and_formulas():
    model = example("cold_standby", repair="exponential(0.5, shift = d)")
    transform = math.exp(-0.2) / 1.2
    mtsf = (2 - transform) / (0.1 * (1 - transform))
    assert model.solve()["mtsf"] == close(mtsf)
    formula = model.formula("mtsf", substituted=True)
    assert float(formula.expression.subs({"lambda": 0.1, "d": 2})) == close(mtsf)
    assert model.transient([1.9], "reliability(t)")["reliability(t)"] == close([1.19 * math.exp(-0.19)], 1e-6)


def test_a_shift_beside_other_ages_agrees_with_simulation():
    model = example("shared_repair", repair_b="weibull(2, 1, shift = 1)")
    low, high = model.solve(measures="mtsf", method="simulate").intervals["mtsf"]
    exact = model.solve(measures="mtsf", method="exact")["mtsf"]
    assert abs(exact - (low + high) / 2) < high - low


def life(law):
    """Return the model of one unit whose life has this law."""
    return regenpoint.loads(f"clock c ~ {law}\nstate U up\nstate D down\nU -> D on c\nD -> U rate 1")


@pytest.mark.parametrize(
    ("rate", "integral", "mean"),
    [
        ("0.5", lambda t: t / 2, 2),
        ("0.002 * t", lambda t: 0.001 * t**2, math.sqrt(250 * math.pi)),
        ("0.5 / sqrt(t)", math.sqrt, 2),
        ("1.5 / (1 + t)", lambda t: 1.5 * math.log1p(t), 2),
        ("if t < 3 then 0 else 2", lambda t: 2 * max(0, t - 3), 3.5),
        ("1e-9 + 1e-30 * t^4", lambda t: 1e-9 * t + 2e-31 * t**5, None),
        ("if mod(t, 2) < 1 then 0.2 else 0", lambda t: 0.2 * (t // 2 + min(t % 2, 1)), 5 + 1 / math.expm1(0.2)),
        ("0.01 + exp(-(t - 4)^2 * 1e4)", lambda t: 0.01 * t + math.sqrt(math.pi) / 100 * (t > 4), None),
    ],
)
def test_a_hazard(rate, integral, mean):
    model = life(f"hazard({rate})")
    times = [1e-8, 0.5, 3.5, 20]
    risks = model.transient(times, "unreliability(t)")["unreliability(t)"]
    assert risks == close([-math.expm1(-integral(t)) for t in times], 1e-7)
    if mean is not None:
        assert dict(model.solve(measures=["mtsf", "mean(c)"])) == close({"mtsf": mean, "mean(c)": mean})
    if integral(5) > 1e-3:
        simulated = model.solve(measures="reliability(5)", method="simulate")
        assert covers(simulated, "reliability(5)", math.exp(-integral(5)))


@pytest.mark.parametrize(
    ("rate", "cause"),
    [("1 - t", "negative"), ("exp(-t)", "chance of 0.368"), ("1 / t", "near t = 0"), ("1 / abs(t - 2)", "t = 2|after")],
)
def test_a_hazard_that_is_no_law(rate, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        life(f"hazard({rate})")


def test_a_hazard_in_algebra_and_under_minimal_repair():
    model = example("cold_standby", repair="hazard(t / 2)")
    transform = transform_of(stats.rayleigh(scale=math.sqrt(2)), 0.1)
    expected = standby_measures(0.1, transform, math.sqrt(math.pi))["availability"]
    assert formula_value(model.formula("availability"), {"lambda": 0.1}) == close(expected, 1e-7)
    kept = regenpoint.loads("clock c ~ hazard(1 + t)\nstate U up\nU -> U on c keep c count x")
    assert kept.solve(measures="events(x, 30)")["events(x, 30)"] == close(480, 1e-6)


@pytest.mark.parametrize(
    ("law", "time", "expected"),
    [
        ("normal(2, 1.5)", 1e-12, 1e-12 * stats.truncnorm(-2 / 1.5, np.inf, 2, 1.5).pdf(0)),
        ("normal(1000, 100)", 100, stats.norm.cdf(-9) - stats.norm.cdf(-10)),
        ("loglogistic(4, 1e4)", 1, 1e-16),
        ("gompertz(1e-9, 1e-6)", 1e-6, 1e-12),
    ],
)
def test_tiny_risks_of_the_newer_laws(law, time, expected):
    model = life(law)
    assert model.transient([time], "unreliability(t)")["unreliability(t)"] == close([expected], 1e-6)
    assert model.solve()["mtsf"] == close(model.solve(measures="mean(c)")["mean(c)"])
