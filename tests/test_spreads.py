"""Fuzzy and uncertain parameters, against closed forms."""

import json
import math

import numpy as np
import pytest
from helpers import TWO_STATES, close
from scipy import stats

import regenpoint

UNIT = "param a = 1\nparam b = 2\nparam c = 3\n" + TWO_STATES + "U -> D rate a\nD -> U rate b\n"
SHARES = [0.05, 0.5, 0.95]


def fuzzy_unit(**numbers):
    return regenpoint.loads(UNIT, {name: f"fuzzy{corners}" for name, corners in numbers.items()})


def test_the_cuts_of_the_library_model():
    cuts = regenpoint.loads("extends fuzzy_rates").fuzzy("mtsf", levels=[1, 0, 0.5])

    def mtsf(failure, repair):
        return (2 * failure + repair) / failure**2

    assert cuts.low["mtsf"] == close([mtsf(0.01, 0.4), mtsf(0.02, 0.2), mtsf(0.015, 0.3)])
    assert cuts.high["mtsf"] == close([mtsf(0.01, 0.6), mtsf(0.005, 0.8), mtsf(0.0075, 0.7)])
    assert cuts.low_at["mtsf"][1] == {"lambda": 0.02, "mu": 0.2}


def test_extremes_inside_the_box_and_on_a_face():
    measure = "(1 / mtsf - 1.3)^2 + (b - 2.9)^2"
    cuts = fuzzy_unit(a=(1, 2, 3), b=(1, 3, 4)).fuzzy(measure, levels=[0, 0.5, 1])
    assert cuts.low[measure] == pytest.approx([0, 0.2**2, 0.7**2 + 0.1**2], abs=1e-10)
    assert cuts.high[measure] == close([1.7**2 + 1.9**2, 1.2**2 + 0.9**2, 0.7**2 + 0.1**2])


def test_the_higher_of_two_peaks_counts_while_the_cut_holds_it():
    measure = "exp(-(a - 3)^2) + 2 * exp(-4 * (a - 8.5)^2)"
    cuts = fuzzy_unit(a=(1, 4, 10)).fuzzy(measure)
    assert [cuts.high[measure][number] for number in (0, 2, 6)] == close([2, 2, 1], 1e-6)
    assert cuts.high[measure] == sorted(cuts.high[measure], reverse=True)
    assert cuts.low[measure] == sorted(cuts.low[measure])


def test_many_fuzzy_parameters_reach_the_right_corner():
    model = regenpoint.loads(UNIT + "param x[1..9] = fuzzy(1, 2, 3)")
    measure = "x[1] - x[2] + 1e-3 * x[3] - 1e-5 * x[4] + x[5] / x[6] + x[7] * x[8] * x[9]"
    cuts = model.fuzzy(measure, levels=[0])
    assert cuts.low[measure] == close([1 - 3 + 1e-3 - 3e-5 + 1 / 3 + 1])
    assert cuts.high[measure] == close([3 - 1 + 3e-3 - 1e-5 + 3 + 27])


def test_a_rate_that_may_be_zero_gives_an_infinite_end():
    cuts = fuzzy_unit(a=(0, 1, 2)).fuzzy("mtsf", levels=[0, 0.5])
    assert (cuts.low["mtsf"], cuts.high["mtsf"]) == (close([1 / 2, 1 / 1.5]), close([math.inf, 2]))


@pytest.mark.parametrize(
    ("text", "values", "levels", "cause"),
    [
        (UNIT, {}, [0], "no fuzzy parameter"),
        (UNIT, {"a": "fuzzy(-1, 1, 2)"}, [0], "within the cuts at the level 0"),
        (UNIT, {"a": "fuzzy(1, 2, 3)"}, [50], "levels from 0 to 1"),
        ("extends cold_standby", {"n": "fuzzy(1, 2, 3)"}, [0], "whole numbers only"),
    ],
)
def test_cuts_that_are_refused(text, values, levels, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        regenpoint.loads(text, values).fuzzy(levels=levels)


@pytest.mark.parametrize(
    ("priors", "measure", "law"),
    [
        (["a ~ lognormal(-5, 1.4)"], "mtsf^2", stats.lognorm(2.8, scale=math.exp(10))),
        (["a ~ gamma(2, 100)"], "mtsf", stats.invgamma(2, scale=100)),
        (["a ~ normal(1, 1)"], "1 / mtsf", stats.truncnorm(-1, np.inf, 1, 1)),
        (["a ~ beta(2, 5)"], "1 / mtsf", stats.beta(2, 5)),
        (["a ~ uniform(1, 3)"], "1 / mtsf", stats.uniform(1, 2)),
        (["a ~ gamma(2, 10)", "b ~ gamma(5, 10)"], "unavailability", stats.beta(2, 5)),
        (["a ~ gamma(2, 10)", "b ~ gamma(5, 10)", "c ~ exponential(10)"], "a + b + c", stats.gamma(8, scale=0.1)),
    ],
)
def test_means_and_percentiles_are_good_to_a_thousandth(priors, measure, law):
    result = regenpoint.loads(UNIT + "".join(f"prior {prior}\n" for prior in priors)).uncertainty(measure)
    assert result[measure] == close(law.mean(), 1e-3)
    assert result.percentiles[measure] == close(law.ppf(SHARES).tolist(), 1e-3)


def test_a_measure_with_a_kink_lies_within_its_stated_error():
    model = regenpoint.loads(UNIT + "prior a ~ uniform(1, 2)\nprior b ~ uniform(1, 2)")
    with pytest.warns(regenpoint.RelWarning, match="was not reached"):
        result = model.uncertainty("max(a, b)", budget=1e-9)
    assert abs(result["max(a, b)"] - 5 / 3) <= result.errors["max(a, b)"]
    misses = np.abs(result.percentiles["max(a, b)"] - (1 + np.sqrt(SHARES)))
    assert (misses <= result.percentile_errors["max(a, b)"]).all()
    assert "±" in str(result)


def test_an_infinite_mean_is_said_to_be_so():
    with pytest.warns(regenpoint.RelWarning, match="no finite mean"):
        result = regenpoint.loads(UNIT + "prior a ~ exponential(100)").uncertainty("mtsf", percentiles=[50])
    assert result["mtsf"] == math.inf
    assert result.percentiles["mtsf"] == close([100 / math.log(2)], 1e-3)


def test_a_value_that_is_given_holds_in_spite_of_its_prior():
    model = regenpoint.loads("extends uncertain_rates")
    with pytest.warns(regenpoint.RelWarning, match="the prior of `lambda` is not used"):
        result = model.uncertainty("mtsf", values={"lambda": 0.01})
    assert result["mtsf"] == close((3 * 0.01 + 0.05) / (2 * 0.01**2), 1e-3)


@pytest.mark.parametrize(
    ("text", "percentiles", "cause"),
    [
        (UNIT, [50], "no `prior`"),
        (UNIT + "prior a ~ gamma(2, 1)", [100], "below 100"),
        ("extends cold_standby\nprior n ~ uniform(1, 3)", [50], "whole numbers only"),
    ],
)
def test_percentiles_that_are_refused(text, percentiles, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        regenpoint.loads(text).uncertainty(percentiles=percentiles)


def test_both_commands_give_json_tables_and_plots(rel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "unit.rel").write_text(UNIT + "prior b ~ gamma(3, 4)")
    files = ["--json", "-o", "table.csv", "--plot", "plot.svg"]

    done = rel("fuzzy", "unit.rel", "--set", "a=fuzzy(1, 2, 4)", "--measure", "mtsf", "--levels", "0,1", *files)
    answer = json.loads(done.out)
    assert (answer["low"], answer["high"]) == ({"mtsf": [0.25, 0.5]}, {"mtsf": [1, 0.5]})
    assert (tmp_path / "table.csv").read_text().splitlines()[0] == "measure,level,low,high"
    assert "membership" in (tmp_path / "plot.svg").read_text(encoding="utf-8")

    answer = json.loads(rel("uncertainty", "unit.rel", "--measure", "mdt", "--percentiles", "10", *files).out)
    assert answer["measures"] == close({"mdt": 2}, 1e-3)
    assert answer["percentiles"]["mdt"] == close([stats.invgamma(3, scale=4).ppf(0.1)], 1e-3)
    assert (tmp_path / "table.csv").read_text().splitlines()[0] == "measure,mean,10%"
    assert "chance of less" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
