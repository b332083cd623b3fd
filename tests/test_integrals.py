"""Integrals and densities with steps, windows, narrow peaks and far tails, against sums and closed forms."""

import math

import numpy as np
import pytest
from helpers import TWO_STATES, close, faults
from scipy.integrate import quad
from scipy.special import digamma

import regenpoint

LIFE = f"clock life ~ weibull(2, 1000)\n{TWO_STATES}U -> D on life\nD -> U rate 1\n"


def survival(t):
    """Return the chance that `life` outlasts each time."""
    return np.exp(-((np.asarray(t, float) / 1000) ** 2))


def window(starts, length):
    """Return the chance that `life` ends in one of some windows of time, without subtracting survivals."""
    hazards_within = length * (2 * np.asarray(starts) + length) / 1000**2
    return (survival(starts) * -np.expm1(-hazards_within)).sum()


@pytest.mark.parametrize(
    ("integrand", "expected"),
    [
        ("ceil(t / 1025) * pdf(life)", survival(1025 * np.arange(50)).sum()),
        ("floor(t / 24) * pdf(life)", survival(24 * np.arange(1, 2000)).sum()),
        ("ceil(2 * t) * pdf(life)", survival(np.arange(40_000) / 2).sum()),
        ("if mod(t, 730) < 2 then pdf(life) else 0", window(730 * np.arange(50), 2)),
        ("(abs(mod(t, 168) - 100) < 0.005) * pdf(life)", window(168 * np.arange(200) + 99.995, 0.01)),
        ("if abs(t - 730) <= 1 then pdf(life) else 0", window(729, 2)),
        ("if (t - 730) * (t - 730) < 0.25 then pdf(life) else 0", window(729.5, 1)),
        ("if t < 5000 then ceil(t / 1000) else 0", 15_000),
        ("mod(t, 1) * exp(-t)", (math.e - 2) / (math.e - 1)),
        ("max(0, 1 - abs(t - 262800))", 1),
        ("exp(-(t - 87600)^2 / 0.02)", math.sqrt(0.02 * math.pi)),
        ("exp(-t / 1000) + 1e-3 * exp(-(t - 730) * (t - 730))", 1000 + 1e-3 * math.sqrt(math.pi)),
        ("exp(-100 * abs(t - 8760))", 0.02),
        ("1 / (1 + exp(50 * (t - 731))) - 1 / (1 + exp(50 * (t - 729)))", 2),
        ("1 / (1 + (t - 5000)^8)", 2 * (math.pi / 8) / math.sin(math.pi / 8)),
        ("exp(-(t / 730)^2000)", 730 * math.gamma(1 + 1 / 2000)),
        (
            "exp(-(mod(t, 730) - 300)^2) * exp(-t / 1000)",
            math.pi**0.5 * math.exp(2.5e-7 - 0.3) / -math.expm1(-0.73),
        ),
    ],
)
def test_integral(integrand, expected):
    measure = f"integral({integrand})"
    assert regenpoint.loads(LIFE).solve(measures=measure)[measure] == close(expected)


def test_steps_without_end_are_refused():
    assert "steps before it dies away" in str(faults(LIFE + "measure m = integral(ceil(1000 * t) * pdf(life))"))


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("density(0.5 * exp(-t) + 0.5 * exp(-(t - 730)^2 / 8) / (2 * sqrt(2 * pi)), 0, inf)", 365.5),
        ("density((1 - 1e-10) * exp(-t) + 1e-10 * (abs(t - 1e8) < 0.5), 0, inf)", 1.01 - 1e-10),
        ("density(ceil(t) / 6, 0, 3)", 11 / 6),
        ("density(2^-ceil(t), 0, inf)", 1.5),
    ],
)
def test_the_mean_of_a_density(law, mean):
    model = regenpoint.loads(LIFE, clocks={"life": law})
    assert dict(model.solve(measures=["mtsf", "mean(life)"])) == close({"mtsf": mean, "mean(life)": mean})


@pytest.mark.parametrize(
    ("pdf", "age", "beyond"),
    [("exp(-t)", 57, math.exp(-57)), ("2 * t * exp(-t^2)", 7.5, math.exp(-56.25)), ("3 / (1 + t)^4", 1e8 - 1, 1e-24)],
)
def test_the_far_tail_of_a_density(pdf, age, beyond):
    model = regenpoint.loads(f"""
        clock job ~ density({pdf}, 0, inf)
        clock limit ~ deterministic({age})
        {TWO_STATES}
        U -> U on job restart limit
        U -> D on limit
        D -> U rate 1
    """)
    assert model.solve(measures="p(U, D)")["p(U, D)"] == close(beyond)


def repaired_by(law):
    """Return a unit whose mean down time is the mean of a law. The law may use the clock `base`."""
    return regenpoint.loads(
        f"clock base ~ exponential(1)\nclock repair ~ {law}\n{TWO_STATES}U -> D rate 0.4\nD -> U on repair"
    )


def harmonic(k):
    """Return the mean of the law whose distribution function is (1 − exp(−t))^k."""
    return digamma(k + 1) + np.euler_gamma


def area(survival_of, end):
    """Integrate a survival function over log t, where it is smooth however steeply it falls at t = 0."""
    return quad(lambda u: survival_of(math.exp(u)) * math.exp(u), -40, math.log(end), epsabs=0, epsrel=1e-12)[0]


UNBOUNDED_AT_ZERO = {
    # Differences from 1.
    "density(0.9 * exp(-t) * (1 - exp(-t))^(-0.1), 0, inf)": 0.933399826066,
    "density(0.5 * exp(-t) / sqrt(1 - exp(-t)), 0, inf)": harmonic(0.5),
    "density(0.1 * exp(-t) * (1 - exp(-t))^(-0.9), 0, inf)": harmonic(0.1),
    "density(0.4 * t / 9 * exp(-(t / 3)^2) * (1 - exp(-(t / 3)^2))^(-0.8), 0, inf)": area(
        lambda t: 1 - (-math.expm1(-((t / 3) ** 2))) ** 0.2, 30
    ),
    "density(0.1 * log(1 + t)^(-0.9) / (1 + t) / log(2)^0.1, 0, 1)": area(lambda t: 1 - math.log2(1 + t) ** 0.1, 1),
    "density((1 + t) / sqrt(3 * ((1 + t)^2 - 1)), 0, 1)": area(lambda t: 1 - math.sqrt(t * (2 + t) / 3), 1),
    "hazard(0.5 * exp(t) / sqrt(exp(t) - 1))": area(lambda t: math.exp(-math.sqrt(math.expm1(t))), 20),
    # Other differences that vanish at t = 0.
    "density(0.5 * log(2) * 2^-t / sqrt(1 - 2^-t), 0, inf)": harmonic(0.5) / math.log(2),
    "density(0.5 * exp(-t) / sqrt(1 - 0.3 * exp(-t) - 0.7 * exp(-t)), 0, inf)": harmonic(0.5),
    "density(0.5 * exp(-t) / sqrt(1 - (if t < 5 then exp(-t) else sf(base))), 0, inf)": harmonic(0.5),
    "density(0.1 * pdf(base) * (1 - sf(base))^(-0.9), 0, inf)": harmonic(0.1),
    "density(sqrt(3) / (2 + t)^2 / sqrt(1 - 2 / (2 + t)), 0, 1)": area(lambda t: 1 - math.sqrt(3 * t / (2 + t)), 1),
    "hazard(1 + 0.5 / (2 + t) / sqrt(log(2 + t) - log(2)))": area(
        lambda t: math.exp(-t - math.sqrt(math.log1p(t / 2))), 50
    ),
    # A power of t underflows.
    "hazard(t * exp(t^2) / sqrt(exp(t^2) - 1))": area(lambda t: math.exp(-math.sqrt(math.expm1(t * t))), 5),
    "density(0.16 * t^7 * exp(-t^8) * (1 - exp(-t^8))^(-0.98), 0, inf)": area(
        lambda t: 1 - (-math.expm1(-(t**8))) ** 0.02, 2
    ),
}


@pytest.mark.parametrize("law", UNBOUNDED_AT_ZERO)
def test_a_law_whose_formula_floats_cannot_follow_to_zero(law):
    solution = repaired_by(law).solve(measures="mdt")
    assert solution.method == "exact"
    assert solution["mdt"] == close(UNBOUNDED_AT_ZERO[law])


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("density(exp(-t) / (1 - 2^-t), 0, inf)", "integrates to"),
        ("hazard(1 / (1 - 2^-t))", "no time at all"),
        ("density(exp(-t) * sqrt(t - 1e-9) / sqrt(t - 1e-9), 0, inf)", "has no value"),
    ],
)
def test_a_formula_that_really_fails_near_zero_is_refused(law, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        repaired_by(law)


def test_a_kernel_that_is_unbounded_at_zero_and_depends_on_the_state():
    model = regenpoint.loads("""
        param base[1..2] = 2, 4
        var k : 0..1
        down when k == 1
        let q = base[k + 1]
        when true -> k = 1 - k kernel 0.5 * log(q) * q^-t / sqrt(1 - q^-t)
    """)
    assert model.solve(measures="mdt")["mdt"] == close(harmonic(0.5) / math.log(4))


def test_a_power_that_overflows_at_zero_only_far_from_the_mass():
    measure = "integral(exp(-(t - 5000)^100))"
    assert regenpoint.loads(LIFE).solve(measures=measure)[measure] == close(2 * math.gamma(1.01))


def test_one_minus_the_distribution_function_keeps_a_heavy_tail():
    """A part of 2e-4 of this mean lies where the distribution function rounds to 1."""
    model = regenpoint.loads("clock c ~ lomax(1.3, 1)\nstate U up\nstate D down\nU -> D rate 1\nD -> U on c")
    measure = "integral(1 - cdf(c))"
    assert model.solve(measures=measure)[measure] == close(1 / 0.3)
