"""Fits that are badly scaled, strongly correlated or not smooth, against a profile written out for the case."""

import numpy as np
import pytest
from helpers import TWO_STATES, close
from scipy import optimize, special, stats

import regenpoint

pytestmark = pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")

FALL = stats.chi2.ppf(0.95, 1) / 2
HOT = np.array([210.0, 340, 420, 510, 640, 800])
WARM = np.array([330.0, 560, 690, 820, 1050, 1290])


def unit(head):
    """Return one repairable unit whose declarations include the clock `life`."""
    return regenpoint.loads(f"{head}\n{TWO_STATES}U -> D on life\nD -> U rate 1")


def table(**columns):
    """Return the text of a file with these columns."""
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "\n".join(",".join(map(str, row)) for row in rows)


def accelerated(parameters, scale):
    """Return a unit that is tested at 423 and 413 kelvin and used at 328, with T in its Weibull scale."""
    temperatures = {"hot": "423", "warm": "413", "life": "328"}
    clocks = [f"clock {name} ~ weibull(k, {scale.replace('T', kelvin)})" for name, kelvin in temperatures.items()]
    return unit("\n".join(["param k = 1", parameters, *clocks]))


def peak_and_limits(profile, guess):
    """Return the highest point of a profile over a logarithm, and its 95% limits, each without the logarithm."""
    best = optimize.minimize_scalar(lambda x: -profile(x), bracket=(guess - 1, guess + 1), tol=1e-10)
    limits = [optimize.brentq(lambda x: profile(x) + best.fun + FALL, best.x, best.x + far) for far in (-100, 100)]
    return np.exp(best.x), np.exp(limits)


def best_over_shapes(height):
    """Return the greatest height over Weibull shapes."""
    return -optimize.minimize_scalar(lambda x: -height(np.exp(x)), bounds=(-4, 3), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize(
    ("parameters", "scale", "stress"),
    [
        ("param A = 1\nparam E = 0.1", "A * exp(E / (8.617e-5 * T))", np.reciprocal),
        ("param a = 1\nparam b = 0", "exp(a + b / T)", np.reciprocal),
        ("param a = -3\nparam b = 1e-9", "10^(a + b * T * 1e6)", np.positive),
        ("param c = 500\nparam n = 2", "c * T^n", np.log),
    ],
)
def test_an_accelerated_test_has_the_profile_of_its_regression(estimate, parameters, scale, stress):
    logs = np.log(np.concatenate([HOT, WARM]))
    distances = stress(np.repeat([423.0, 413.0], 6)) - stress(328.0)
    distances /= distances[0]

    def height(log_mean, shape):
        """Return the log-likelihood at the best slope, which solves its score equation."""
        scores = shape * (logs - log_mean + special.gammaln(1 + 1 / shape))
        total = np.log(distances.sum())
        slope = optimize.brentq(lambda b: special.logsumexp(scores - b * distances, b=distances) - total, -1e5, 1e5)
        scores -= slope * distances
        return (np.log(shape) + scores - logs - np.exp(scores)).sum()

    peak, limits = peak_and_limits(lambda x: best_over_shapes(lambda shape: height(x, shape)), guess=12)
    result = estimate(table(hot=HOT, warm=WARM), accelerated(parameters, scale), "mtsf", interval="profile")
    assert result["mtsf"] == close(peak, 1e-5)
    assert result.intervals["mtsf"] == close(limits, 1e-4)
    assert not [warning for warning in result.warnings if "completed durations" not in warning]


def test_an_exponent_may_come_out_negative(estimate):
    model = accelerated("param A = 1\nparam E = 5000", "A * exp(E / T)")
    result = estimate(table(hot=HOT, warm=HOT / 2), model, "mtsf")
    assert result.estimates["E"] == close(-np.log(2) / (1 / 413 - 1 / 423), 1e-6)


def test_a_stress_without_a_failure_is_named(estimate):
    with pytest.raises(regenpoint.RelError, match="`warm` has no failure"):
        estimate(table(hot=HOT, warm=["900+"] * 6), accelerated("param a = 1\nparam b = 0", "exp(a + b / T)"))


@pytest.mark.parametrize("size", [1e-7, 1e9])
def test_a_normal_law_is_fitted_in_any_unit(estimate, size):
    times = size * (1 + HOT / 1e5)
    result = estimate(table(life=times), unit("param m = 1\nparam s = 1\nclock life ~ normal(m, s)"), "mtsf")
    assert result.estimates == close({"m": times.mean(), "s": times.std()}, 1e-6)
    assert result.standard_errors["m"] == close(times.std() / np.sqrt(6), 1e-4)


def test_two_failures_among_a_thousand_leave_a_far_limit(estimate):
    def height(log_mean, shape):
        scores = shape * (np.log([100, 300, 1000]) - log_mean + special.gammaln(1 + 1 / shape))
        return (np.log(shape / np.array([100, 300])) + scores[:2]).sum() - np.exp(np.minimum(scores, 600)) @ [
            1,
            1,
            1000,
        ]

    _, limits = peak_and_limits(lambda x: best_over_shapes(lambda shape: height(x, shape)), guess=18)
    data = "life,count\n100,1\n300,1\n1000+,1000"
    result = estimate(data, unit("clock life ~ weibull(1, 1)"), "mean(life)", interval="profile")
    assert result.intervals["mean(life)"] == close(limits, 1e-3)


def test_a_mean_that_may_be_infinite_has_no_upper_limit(estimate):
    times = np.exp(4 * np.random.default_rng(1).weibull(2, 14))
    result = estimate(table(life=times), unit("clock life ~ loglogistic(1, 1)"), "mean(life)")
    assert result.intervals["mean(life)"][1] == np.inf


def test_many_rows_give_the_maximum_of_them_all(estimate):
    times = np.random.default_rng(1).lognormal(3, 0.5, 3000)
    result = estimate(table(life=times), unit("clock life ~ lognormal(0, 1)"), "mean(life)")
    assert list(result.estimates.values()) == close([np.log(times).mean(), np.log(times).std()], 1e-6)


def test_a_change_point_is_put_where_the_likelihood_is_highest(estimate):
    times = np.array([140.0, 610, 1040, 1090, 1150, 1230, 1420])

    def fit_with(change):
        """Return the log-likelihood, the change and the two rates, each its failures over its time at risk."""
        counts = np.array([(times < change).sum(), (times > change).sum()])
        rates = counts / [np.minimum(times, change).sum(), np.maximum(times - change, 0).sum()]
        return counts @ (np.log(rates) - 1), change, *rates

    height, change, before, after = max(map(fit_with, [*(times[1:-2] + 1e-7), *(times[2:-1] - 1e-7)]))
    model = unit("param a = 0.001\nparam b = 0.001\nparam tau = 5\nclock life ~ hazard(if t < tau then a else b)")
    result = estimate(table(life=times), model, "tau")
    assert result.estimates == close({"a": before, "b": after, "tau": change}, 1e-6)
    assert result.log_likelihood == close(height, 1e-7)
    assert np.isnan(result.standard_errors["tau"])
    assert any("jumps as `tau`" in warning for warning in result.warnings)


def test_an_interval_that_starts_before_the_entry_starts_there(estimate):
    result = estimate("life,entry\n0..30,10\n50,10\n", unit("clock life ~ exponential(1)"), "mtsf")
    rate = optimize.brentq(lambda rate: 20 / np.expm1(20 * rate) + 1 / rate - 40, 1e-3, 1)
    assert result["mtsf"] == close(1 / rate, 1e-6)
