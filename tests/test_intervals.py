"""Intervals from data: by the delta method, the bootstrap, the profile likelihood and Bayes; and the study of them."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import CASES, EXAMPLES, TWO_STATES, UNIT, close, example
from scipy import integrate, optimize, stats

import regenpoint

Z = stats.norm.ppf(0.975)
BOTH_SIDES = np.array([-Z, Z])
"""The ends of a 95% interval, in standard errors."""


def life(law):
    """Return one unit whose life has this law."""
    return regenpoint.load(CASES / "data" / "unit.rel").replace(clocks={"life": law})


def column(name, times):
    """Return the text of a file of one column."""
    return "\n".join([name, *map(str, times)])


def test_the_papers_interval():
    result = example("two_phase_repair").estimate(EXAMPLES / "two_phase_samples.csv", "availability", interval="wald")
    assert result["availability"] == pytest.approx(0.960112, abs=5e-7)
    assert result.intervals["availability"] == pytest.approx((0.927529, 0.992696), abs=5e-7)


def test_the_default_interval_stays_in_range_where_the_papers_does_not(estimate):
    data = "lambda,mu\n" + "500,1\n" * 3
    with pytest.warns(regenpoint.RelWarning, match="only 3 completed"):
        wald = estimate(data, interval="wald").intervals["availability"]
        usual = estimate(data, interval="transformed").intervals["availability"]
    assert wald[1] > 1
    odds = 500 * np.exp(BOTH_SIDES * np.sqrt(2 / 3))
    assert usual == close(odds / (1 + odds), 1e-7)


def test_a_users_measure_stays_in_its_range_too(estimate):
    measures = ["availability", "100 * availability - 30", "1 - availability", "-mtsf", "1 / lambda"]
    with pytest.warns(regenpoint.RelWarning, match="only 3 completed"):
        intervals = estimate("lambda,mu\n" + "500,1\n" * 3, measures=measures).intervals
    availability = np.array(intervals["availability"])
    mean_life = 500 * np.exp(BOTH_SIDES / np.sqrt(3))
    assert intervals["100 * availability - 30"] == close(100 * availability - 30, 1e-6)
    assert intervals["1 - availability"] == close(1 - availability[::-1], 1e-6)
    assert intervals["-mtsf"] == close(-mean_life[::-1], 1e-6)
    assert intervals["1 / lambda"] == close(mean_life, 1e-6)


@pytest.mark.parametrize(("interval", "runs"), [("transformed", 200), ("wald", 200), ("bootstrap", 120)])
def test_coverage_with_censoring(estimate, interval, runs):
    random = np.random.default_rng(4)
    covered = 0
    for _ in range(runs):
        lives = ["20+" if time > 20 else time for time in random.exponential(10, 80)]
        repairs = random.exponential(2, 80)
        rows = [f"{time},{repair}\n" for time, repair in zip(lives, repairs, strict=True)]
        result = estimate("lambda,mu\n" + "".join(rows), interval=interval, resamples=200)
        low, high = result.intervals["availability"]
        if low <= 10 / 12 <= high:
            covered += 1
    assert 0.89 <= covered / runs <= 0.99


def test_the_information_of_a_fitted_clock_reaches_the_interval(estimate):
    times = np.random.default_rng(2).gamma(3, 1, 50)
    model = example("cold_standby", repair="erlang(3, 1)")
    result = estimate(column("repair", times), model, "mean(repair)", interval="wald")
    phases = 3 * len(times)
    assert result.intervals["mean(repair)"] == close(times.mean() * (1 + BOTH_SIDES / np.sqrt(phases)), 1e-6)


@pytest.mark.parametrize("interval", ["transformed", "wald", "bootstrap", "profile"])
def test_no_failure_gives_the_one_sided_bound(estimate, interval):
    with pytest.warns(regenpoint.RelWarning, match="one-sided"):
        result = estimate("lambda,n\n100+,10\n", measures=["mtsf", "availability"], interval=interval, level=0.9)
    rate = np.log(10) / 1000
    low, high = result.intervals["mtsf"]
    assert result["mtsf"] == high == np.inf
    assert low == close(1 / rate, 1e-6)
    assert result.intervals["availability"] == close((1 / (1 + rate), 1), 1e-6)


def test_no_failure_with_a_known_shape(estimate):
    with pytest.raises(regenpoint.RelError, match="--fix"):
        estimate("life,n\n100+,10\n", life("weibull(2, 1)"))
    with pytest.warns(regenpoint.RelWarning, match="one-sided"):
        result = estimate("life,n\n100+,10\n", life("weibull(2, 1)"), "reliability(100)", fix="life.shape")
    assert result.intervals["reliability(100)"] == close((0.05**0.1, 1), 1e-6)


def test_a_bootstrap_of_ties_is_no_point(estimate):
    with pytest.warns(regenpoint.RelWarning, match="too few different"):
        result = estimate("lambda\n" + "5\n" * 16, measures="mtsf", interval="bootstrap")
    assert result.intervals["mtsf"] == close(5 * np.exp(BOTH_SIDES / 4), 1e-6)


def test_a_mean_that_may_be_infinite_gives_no_point():
    model = regenpoint.load(CASES / "data" / "heavy_tail.rel")
    with pytest.warns(regenpoint.RelWarning, match="is finite"):
        low, high = model.estimate(CASES / "data" / "heavy_tail.csv", "availability").intervals["availability"]
    assert low == 0
    assert 0.1 < high < 1


def crossings(height, peak):
    """Return the 95% profile interval of a log-likelihood in one variable, which is highest at `peak`."""
    contour = height(peak) - stats.chi2.ppf(0.95, 1) / 2
    return [optimize.brentq(lambda x: height(x) - contour, peak, end) for end in (peak / 4, peak * 4)]


def test_the_profile_of_a_ratio_of_rates(estimate):
    result = estimate("lambda,mu\n" + "9,1\n" * 12, interval="profile")
    ratios = np.array(crossings(lambda ratio: 12 * np.log(ratio) - 24 * np.log(9 * ratio + 1), 1 / 9))
    assert result.intervals["availability"] == close(1 / (1 + ratios[::-1]), 1e-5)


def test_the_profile_of_a_weibull_reliability(estimate):
    times = np.random.default_rng(1).weibull(2, 15) * 10

    def height(hazard):
        """Return the highest log-likelihood among the laws with this cumulative hazard at the time 8."""

        def cost(shape):
            return -stats.weibull_min.logpdf(times, shape, scale=8 / hazard ** (1 / shape)).sum()

        return -optimize.minimize_scalar(cost, bounds=(0.2, 9), options={"xatol": 1e-9}).fun

    result = estimate(column("life", times), life("weibull(1, 1)"), "reliability(8)", interval="profile")
    hazards = crossings(height, -np.log(result["reliability(8)"]))
    assert result.intervals["reliability(8)"] == close(np.exp(-np.array(hazards[::-1])), 1e-4)


def with_priors(text):
    """Return one unit with constant rates, a spare parameter c, and these lines."""
    parameters = "param lambda = 1\nparam mu = 1\nparam c = 0.5\n"
    return regenpoint.loads(parameters + text + TWO_STATES + "U -> D rate lambda\nD -> U rate mu")


def test_the_conjugate_posterior(estimate):
    model = with_priors("prior lambda ~ gamma(2, 30)\nprior c ~ beta(9, 3)\n")
    result = estimate("lambda\n10\n25\n5\n30+\n", model, ["mtsf", "c * lambda"], interval="bayes")
    assert result.estimates == close({"lambda": 5 / 100, "c": 0.75}, 2e-3)
    assert list(result.values()) == close([100 / 4, 0.75 * 5 / 100], 4e-3)
    posterior = stats.invgamma(5, scale=100)
    tail = optimize.minimize_scalar(lambda p: posterior.ppf(p + 0.95) - posterior.ppf(p), bounds=(0, 0.05)).x
    assert result.intervals["mtsf"] == close(posterior.ppf([tail, tail + 0.95]), 0.06)
    assert np.diff(posterior.cdf(result.intervals["mtsf"]))[0] == close(0.95, 3e-3)


def test_a_prior_bounds_what_no_failure_leaves_open_and_the_seed_decides(estimate):
    model = with_priors("prior lambda ~ gamma(4, 30)\n")

    def mtsf(seed):
        return estimate("lambda\n60+\n", model, "mtsf", interval="bayes", seed=seed)["mtsf"]

    first = mtsf(seed=1)
    assert first == close(30, 0.01)
    assert mtsf(seed=1) == first
    assert mtsf(seed=2) != first


def test_a_posterior_without_a_conjugate(estimate):
    times = np.random.default_rng(1).weibull(2, 8) * 10
    model = regenpoint.loads(
        "param k = 1\nprior k ~ uniform(1, 2.5)\nclock c ~ weibull(k, 10)\n" + TWO_STATES + "U -> D on c\nD -> U rate 1"
    )
    shapes = np.linspace(1, 2.5, 2001)
    weights = stats.weibull_min.pdf(times[:, None], shapes, scale=10).prod(axis=0)
    result = estimate(column("c", times), model, "k", interval="bayes", fix="c.scale", resamples=500)
    assert result["k"] == close(integrate.simpson(weights * shapes) / integrate.simpson(weights), 3e-3)


def test_a_posterior_mean_that_is_infinite_is_warned_of(estimate):
    with pytest.warns(regenpoint.RelWarning, match="has not converged"):
        estimate("lambda\n60+\n", with_priors("prior lambda ~ gamma(0.8, 30)\n"), "mtsf", interval="bayes")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("prior lamda ~ gamma(1, 1)\n", "did you mean `lambda`"),
        ("prior c ~ beta(1, 1)\nprior c ~ beta(2, 1)\n", "prior"),
        ("prior c ~ beta(0, 1)\n", "greater than 0"),
        ("prior c ~ deterministic(1)\n", "deterministic"),
    ],
)
def test_a_bad_prior_is_refused(text, shown):
    with pytest.raises(regenpoint.RelError, match=shown):
        with_priors(text).solve()


def test_prior_is_free_as_a_name():
    text = "param prior = 4\nparam shift = 1\nprior prior ~ gamma(1, 1)\n" + TWO_STATES + "U -> D rate prior * shift"
    assert regenpoint.loads(text).solve(measures="mtsf")["mtsf"] == 1 / 4
    assert regenpoint.loads("state prior up\nstate D down\nprior -> D rate 2").solve(measures="mtsf")["mtsf"] == 1 / 2


def test_a_study_agrees_with_the_sampling_law_of_a_mean():
    result = UNIT.study([10, 40], 2000, "mtsf", values={"lambda": 0.5}, interval="wald")
    # The interval is the estimate times 1 ± margin. The total time, in true means, has a gamma law.
    sizes = np.array([10, 40])
    margin = Z / np.sqrt(sizes)
    total_time = stats.gamma(sizes)
    covered = total_time.cdf(sizes / (1 - margin)) - total_time.cdf(sizes / (1 + margin))
    expected = {"mean estimate": 2, "MSE": 4 / sizes, "interval width": 4 * margin, "coverage": covered}
    assert result["true value"] == close([2, 2])
    for name, value in expected.items():
        assert (abs(result[name] - value) < 3.5 * result.standard_errors[name]).all()


def test_a_study_is_the_same_with_workers():
    model = example("cold_standby")
    alone = model.study([12], 10)
    with ThreadPoolExecutor(2) as pool:
        together = model.study([12], 10, executor=pool)
    assert alone["MSE"].tolist() == together["MSE"].tolist()


def test_a_study_is_written(rel, tmp_path):
    words = ["study", EXAMPLES / "two_phase_repair.rel", "--sizes", "10,30", "--replicates", 20, "--measure", "mtsf"]
    assert rel(*words, "-o", tmp_path / "a.csv").status == 0
    assert rel(*words, "-o", tmp_path / "a.tex").status == 0
    header, *rows = (tmp_path / "a.csv").read_text("utf-8-sig").splitlines()
    assert header == "size,measure,true value,mean estimate,MSE,interval width,coverage"
    assert [row.split(",")[1] for row in rows] == ["mtsf", "mtsf"]
    assert "interval width" in (tmp_path / "a.tex").read_text()

    columns = json.loads(rel(*words, "--json").out)["columns"]
    first_mean_estimate = float(rows[0].split(",")[3])
    assert first_mean_estimate == close(columns["mean estimate"][0])
