"""Maximum likelihood: which parameters the data estimate, and that the maximum is found."""

import numpy as np
import pytest
from helpers import TWO_STATES, close, example
from scipy import optimize, stats

import regenpoint
from regenpoint.data.durations import Column
from regenpoint.studies.inference.adequacy import kaplan_meier

pytestmark = pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")


def unit(head, failure="on life"):
    """Return one repairable unit with these declarations, which fails as `failure` says."""
    return regenpoint.loads(f"{head}\n{TWO_STATES}U -> D {failure}\nD -> U rate 1")


def column(name, times, end=np.inf):
    """Return the text of a file of one column, in which the times after `end` are censored."""
    cells = [f"{end}+" if time > end else str(time) for time in times]
    return "\n".join([name, *cells])


@pytest.mark.parametrize(
    ("law", "reference", "fixed", "arguments"),
    [
        ("weibull(1, 1)", stats.weibull_min, {}, lambda shape, _, scale: [shape, scale]),
        ("lognormal(0, 1)", stats.lognorm, {}, lambda sigma, _, scale: [np.log(scale), sigma]),
        ("gamma(1, 1)", stats.gamma, {}, lambda shape, _, scale: [shape, 1 / scale]),
        ("erlang(3, 1)", stats.gamma, {"fa": 3}, lambda shape, _, scale: [1 / scale]),
    ],
)
def test_a_clocks_law_is_fitted_as_scipy_fits_it(estimate, law, reference, fixed, arguments):
    times = np.random.default_rng(2).weibull(2, 60) * 5
    censored = stats.CensoredData.right_censored(np.minimum(times, 7), times > 7)
    by_scipy = reference.fit(censored, floc=0, **fixed)
    result = estimate(column("repair", times, end=7), example("cold_standby", repair=law), "mean(repair)")
    assert list(result.estimates.values()) == close(arguments(*by_scipy), 1e-3)
    assert result["mean(repair)"] == close(reference.mean(*by_scipy), 1e-3)


class Mixture:
    """A weighted sum of scipy's laws, from pairs of a share and a law. A share may be negative."""

    def __init__(self, *parts):
        self.parts = parts

    def logpdf(self, t):
        return np.log(sum(share * law.pdf(t) for share, law in self.parts))

    def logsf(self, t):
        return np.log(sum(share * law.sf(t) for share, law in self.parts))

    def ppf(self, chances):
        times = np.geomspace(1e-4, 1e4, 4000)
        return np.interp(chances, sum(share * law.cdf(times) for share, law in self.parts), times)


def exponential(rate):
    return stats.expon(scale=1 / rate)


def lindley(rate):
    return Mixture((rate / (1 + rate), exponential(rate)), (1 / (1 + rate), stats.gamma(2, scale=1 / rate)))


def hyperexponential(chance, first, second):
    return Mixture((chance, exponential(first)), (1 - chance, exponential(second)))


def hypoexponential(first, second):
    return Mixture((second / (second - first), exponential(first)), (first / (first - second), exponential(second)))


# As declared, which is far from the truth; the true arguments; and the same law in scipy.
LAWS = {
    "exponential(1)": ([0.01], exponential),
    "weibull(1, 1)": ([2.5, 300], lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    "gamma(1, 1)": ([3, 0.01], lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "erlang(3, 1)": ([0.01], lambda rate: stats.gamma(3, scale=1 / rate)),
    "rayleigh(1)": ([200], lambda scale: stats.rayleigh(scale=scale)),
    "lognormal(0, 1)": ([6, 0.7], lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
    "inverse_gaussian(1, 1)": ([100, 400], lambda mean, shape: stats.invgauss(mean / shape, scale=shape)),
    "lindley(1)": ([0.3], lindley),
    "normal(1, 1)": ([300, 80], lambda mean, sd: stats.truncnorm(-mean / sd, np.inf, mean, sd)),
    "loglogistic(1, 1)": ([3, 200], lambda shape, scale: stats.fisk(shape, scale=scale)),
    "gompertz(1, 1)": ([0.05, 1e-4], lambda shape, rate: stats.gompertz(rate / shape, scale=1 / shape)),
    "lomax(3, 1)": ([0.4, 1], lambda shape, scale: stats.lomax(shape, scale=scale)),
    "hyperexponential(0.5, 1, 2)": ([0.05, 2, 0.005], hyperexponential),
    "hypoexponential(1, 2)": ([0.01, 0.5], hypoexponential),
    "weibull(1, 1, shift = 0.1)": ([2, 30, 50], lambda shape, scale, shift: stats.weibull_min(shape, shift, scale)),
}


@pytest.mark.parametrize(("count", "failed_share"), [(150, 1), (700, 0.08)])
@pytest.mark.parametrize("law", LAWS)
def test_the_maximum_is_as_high_as_scipy_climbs_from_the_truth(estimate, law, count, failed_share):
    truth, reference = LAWS[law]
    times = reference(*truth).ppf(np.random.default_rng(5).random(count))
    end = np.quantile(times, failed_share)
    failures = times[times <= end]
    survivors = count - len(failures)

    def height(arguments):
        with np.errstate(all="ignore"):
            candidate = reference(*arguments)
            return np.nan_to_num(candidate.logpdf(failures).sum() + survivors * candidate.logsf(end), nan=-1e9)

    best = optimize.minimize(lambda x: -height(np.exp(x)), np.log(truth), method="Nelder-Mead", tol=1e-7)
    result = estimate(column("life", times, end), unit(f"clock life ~ {law}"), "reliability(1)")
    assert height(list(result.estimates.values())) == close(result.log_likelihood, 1e-9)
    assert result.log_likelihood > -best.fun - 1e-6
    assert result.aic == close(2 * len(truth) - 2 * result.log_likelihood)


def test_an_outlier_does_not_sink_a_fit(estimate):
    times = np.append(np.random.default_rng(1).lognormal(0, 0.01, 2000), 1e9)
    result = estimate(column("life", times), unit("clock life ~ lognormal(0, 1)"), "mtsf")
    assert list(result.estimates.values()) == close([np.log(times).mean(), np.log(times).std()], 1e-6)


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("clock life ~ uniform(0.1, 1)", [3, 14]),
        ("clock life ~ exponential(1, shift = 1)", [1 / 5.5, 3]),
        ("param a = 1\nclock life ~ density(2 * t / a^2, 0, a)", [14]),
        ("param a = 1\nclock life ~ density(a^2 * t * exp(-a * t), 0, inf)", [2 / 8.5]),
    ],
)
def test_laws_with_ends_and_written_densities(estimate, head, expected):
    result = estimate(column("life", range(3, 15)), unit(head), "mtsf")
    assert list(result.estimates.values()) == close(expected, 1e-6)
    assert result.intervals["mtsf"][0] < result.intervals["mtsf"][1]


@pytest.mark.parametrize(
    ("law", "times", "reason"),
    [
        ("weibull(1, 1)", [5] * 12, "all equal"),
        ("uniform(1, 2)", [5] * 12, "all equal"),
        ("lomax(2, 1)", range(10, 22), "a simpler law fits as well"),
        ("hyperexponential(0.5, 1, 2)", range(10, 22), "a simpler law fits as well"),
        ("lognormal(0, 1)", range(12), "a duration of 0"),
        ("deterministic(1)", [5] * 12, "no spread"),
        ("weibull(1, 1, shift = 1)", 5 + stats.weibull_min.ppf(np.linspace(0.01, 0.99, 30), 0.5), "no highest point"),
    ],
)
def test_an_undetermined_fit_names_its_reason(estimate, law, times, reason):
    with pytest.raises(regenpoint.RelError, match=reason):
        estimate(column("life", times), unit(f"clock life ~ {law}"))


TIMES = np.arange(1.0, 13)


@pytest.mark.parametrize("held", [{"values": {"k": 3}}, {"fix": "k"}, {"fix": "life.shape"}])
def test_a_held_shape_is_not_fitted(estimate, held):
    result = estimate(column("life", TIMES), unit("param k = 3\nparam s = 1\nclock life ~ weibull(k, s)"), **held)
    assert result.estimates == close({"s": np.mean(TIMES**3) ** (1 / 3)}, 1e-7)


@pytest.mark.parametrize(
    ("head", "failure", "heading", "expected"),
    [
        ("param m = 1\nclock life ~ gamma(2, 2 / m)", "on life", "life", {"m": 6.5}),
        ("param m = 1\nclock life ~ erlang(2, rate = 2 / m)", "on life", "life", {"m": 6.5}),
        ("param m = 1", "rate 1 / m", "m", {"m": 6.5}),
        ("param m = 1\nlet lambda = 1 / m", "rate lambda", "lambda", {"m": 6.5}),
        ("param m = 1\nparam lambda = 1 / m", "rate lambda", "lambda", {"m": 6.5}),
        ("param fit = 5", "rate fit * 1e-6 count failure", "failure", {"fit": 1e6 / 6.5}),
        ("param fit = 5\nclock life ~ exponential(fit * 1e-6)", "on life", "life", {"fit": 1e6 / 6.5}),
        ("", "rate 0.3 count failure", "failure", {"failure.rate": 1 / 6.5}),
    ],
)
def test_the_models_own_parameters_are_estimated(estimate, head, failure, heading, expected):
    result = estimate(column(heading, TIMES), unit(head, failure), "mtsf")
    assert result.estimates == close(expected, 1e-7)
    assert result["mtsf"] == close(6.5, 1e-7)


def test_a_unit_that_the_heading_leaves_open_is_asked_for(estimate):
    model = unit("param lambda = 5", "rate lambda * 1e-6")
    with pytest.raises(regenpoint.RelError, match=r"--column '1e-06 \* lambda=lambda'"):
        estimate(column("lambda", TIMES), model)
    assert estimate(column("lambda", TIMES), model, "mtsf", columns={"1e-06 * lambda": "lambda"})["mtsf"] == close(6.5)


def test_the_laws_are_ranked_and_plotted(estimate, tmp_path):
    times = np.random.default_rng(3).lognormal(2, 1.2, 400)
    result = estimate(column("life", times), unit("clock life ~ exponential(1)"), rank="life")
    best = result.rankings["life"][0]
    assert best.law.startswith("lognormal(")
    assert best.aic == close(4 - 2 * stats.lognorm.logpdf(times, *stats.lognorm.fit(times, floc=0)).sum())
    result.plot(tmp_path / "fit.svg")
    assert "Kaplan" in (tmp_path / "fit.svg").read_text()


def test_kaplan_meier_is_scipys():
    random = np.random.default_rng(3)
    times = random.integers(1, 20, 60).astype(float)
    is_running = random.random(60) < 0.3
    censored = Column.of_complete("c", times)._replace(high=np.where(is_running, np.inf, times))
    corners, levels = kaplan_meier(censored)
    expected = stats.ecdf(stats.CensoredData.right_censored(times, is_running)).sf
    assert levels[2::2] == close(expected.evaluate(corners[2::2]))


def test_a_hazard_is_fitted_through_its_parameters(estimate):
    times = np.random.default_rng(3).rayleigh(20, 40)
    result = estimate(column("life", times), unit("param a = 1\nclock life ~ hazard(a * t)"), "mtsf")
    assert result.estimates == close({"a": 80 / (times**2).sum()}, 1e-6)
