"""Failures under minimal repair, against the closed forms of the power-law process; and how a fit is shown."""

import numpy as np
import pytest
from helpers import TWO_STATES, close

import regenpoint
from regenpoint.data.durations import Column
from regenpoint.studies.inference.adequacy import median_ranks, nelson_aalen

pytestmark = pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")

WEIBULL = "param k = 1\nparam s = 1\nclock life ~ weibull(k, s)\n"
KEPT = regenpoint.loads(WEIBULL + "state U up\nU -> U on life keep life")
RENEWED = regenpoint.loads(WEIBULL + TWO_STATES + "U -> D on life\nD -> U rate 1")


def power_law(ages, end, machines):
    """Return the estimates from the failures of so many machines, all watched up to the same age."""
    shape = len(ages) / np.log(end / np.array(ages)).sum()
    return {"k": shape, "s": end / (len(ages) / machines) ** (1 / shape)}


@pytest.mark.parametrize(
    ("data", "times", "end"),
    [
        ("life\n30\n22\n0\n9\n29", "gaps", 90),
        ("life\n30\n22\n0\n9\n29\n10+", "gaps", 100),
        ("life\n30\n52\n52\n61\n90", "ages", 90),
        ("life\n100+\n90\n61\n52\n52\n30", "ages", 100),
        ("life,count\n30,1\n52,2\n61,1\n90,1", "ages", 90),
        ("life,entry\n30,0\n52,30\n52,52\n61,52\n90,61", None, 90),
    ],
)
def test_one_machine(estimate, data, times, end):
    result = estimate(data, KEPT, "k", times=times)
    assert result.estimates == close(power_law([30, 52, 52, 61, 90], end, machines=1), 1e-6)
    assert not any("--times" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("data", "times"),
    [
        ("unit,life\nA,30\nB,52\nA,31\nB,38\nA,39+\nB,10+\nC,100+", "gaps"),
        ("unit,life\nB,90\nA,61\nC,100+\nA,100+\nA,30\nB,52\nB,100+", "ages"),
    ],
)
def test_a_fleet(estimate, data, times):
    result = estimate(data, KEPT, "k", times=times)
    assert result.estimates == close(power_law([30, 52, 61, 90], end=100, machines=3), 1e-6)
    assert "4 failures of 3 machines" in " ".join(str(result).split())


def test_a_kept_clock_asks_what_its_column_holds(estimate):
    assert any("--times gaps" in warning for warning in estimate("life\n30\n22\n9", KEPT, "k").warnings)


@pytest.mark.parametrize(
    ("data", "model", "times", "reason"),
    [
        ("life\n30\n22\n40", KEPT, "ages", "do not follow one another"),
        ("life\n30\n22+\n40", KEPT, "gaps", "goes on after"),
        ("life\n30\n10..22", KEPT, "gaps", "between two times"),
        ("life,count\n30,2\n10,1", KEPT, "gaps", "has counts"),
        ("life\n30\n40", RENEWED, "ages", "a clock that is kept"),
        ("life\n30\n40", KEPT, "dates", "`gaps` or `ages`"),
    ],
)
def test_what_is_no_history_is_refused(estimate, data, model, times, reason):
    with pytest.raises(regenpoint.RelError, match=reason):
        estimate(data, model, "k", times=times)


def test_median_ranks_are_adjusted_as_johnson_does():
    # Of five, the second and the fourth are suspended. The steps of the rank are 6/6, 5/4 and 3.75/2.
    times = np.arange(1.0, 6)
    column = Column.of_complete("c", times)._replace(high=np.where(times % 2, times, np.inf))
    _, hazards = median_ranks(column)
    assert -np.expm1(-hazards) == close((np.array([1, 2.25, 4.125]) - 0.3) / 5.4)


def test_failures_so_far_are_shared_among_the_machines_watched():
    ages = np.array([2.0, 5, 3])
    two_machines = Column.of_complete("c", ages)._replace(entry=np.array([0.0, 2, 0]))
    assert nelson_aalen(two_machines)[1] == close([0.5, 1, 2])


def test_the_command_draws_the_paper_of_the_law(rel, tmp_path):
    (tmp_path / "m.rel").write_text("clock life ~ lognormal(0, 1)\n" + TWO_STATES + "U -> D on life\nD -> U rate 1")
    (tmp_path / "d.csv").write_text("life\n3\n5\n9\n12+")
    plot = tmp_path / "paper.svg"
    assert rel("estimate", tmp_path / "m.rel", tmp_path / "d.csv", "--probability-plot", plot).status == 0
    assert "Lognormal paper" in plot.read_text()


def test_a_report_has_the_fit_and_uses_its_estimates(estimate, tmp_path):
    model = regenpoint.loads("param m = 1\nclock life ~ exponential(1 / m)\n" + TWO_STATES + "U -> D on life")
    result = estimate("life\n100\n300\n377+", model, "mtsf")
    model.report(tmp_path / "r.html", sections=["results"], estimate=result)
    numbers, _, fit = (tmp_path / "r.html").read_text().rpartition("Estimation from data")
    assert "388.5" in numbers
    assert "388.5" in fit
    assert f"{388.5 * np.exp(1.959964 / np.sqrt(2)):.4g}" in fit
    with pytest.raises(regenpoint.RelError, match="another model"):
        RENEWED.report(tmp_path / "r.html", estimate=result)
