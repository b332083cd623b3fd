"""Intervals from data, and data as people save it."""

import numpy as np
import openpyxl
import pytest
from helpers import EXAMPLES, TWO_STATES, close, example
from scipy import stats

import regenpoint

UNIT = regenpoint.loads("param lambda = 1\nparam mu = 1\n" + TWO_STATES + "U -> D rate lambda\nD -> U rate mu")
CLEAN = "lambda,mu\n" + "".join(f"{at}.5,0.{at}5\n" for at in range(10)) + "12.5+,\n1000.25,\n"
RATES = {"lambda": 11 / 1062.75, "mu": 10 / 5}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def estimate(tmp_path):
    def run(data, model=UNIT, measures="availability", **options):
        (tmp_path / "data.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return model.estimate(tmp_path / "data.csv", measures, **options)

    return run


def test_the_papers_interval():
    found = example("two_phase_repair").estimate(EXAMPLES / "two_phase_samples.csv", "availability", interval="wald")
    assert (found["availability"], *found.intervals["availability"]) == pytest.approx(
        (0.960112, 0.927529, 0.992696), abs=5e-7
    )


def test_the_default_interval_stays_in_range_where_the_papers_does_not(estimate):
    data = "lambda,mu\n" + "500,1\n" * 3
    with pytest.warns(regenpoint.RelWarning, match="only 3 completed"):
        wald, usual = (estimate(data, interval=kind).intervals["availability"] for kind in ("wald", "transformed"))
    assert wald[1] > 1
    odds = 500 * np.exp(np.array([-1, 1]) * stats.norm.ppf(0.975) * np.sqrt(2 / 3))
    assert usual == close(odds / (1 + odds), 1e-7)


def test_a_users_measure_stays_in_its_range_too(estimate):
    measures = ["availability", "100 * availability - 30", "1 - availability", "-mtsf", "1 / lambda"]
    with pytest.warns(regenpoint.RelWarning, match="only 3 completed"):
        found = estimate("lambda,mu\n" + "500,1\n" * 3, measures=measures).intervals
    share, life = np.array(found["availability"]), 500 * np.exp(np.array([-1, 1]) * 1.959964 / np.sqrt(3))
    for measure, expected in zip(measures[1:], [100 * share - 30, 1 - share[::-1], -life[::-1], life], strict=True):
        assert found[measure] == close(expected, 1e-6)


@pytest.mark.parametrize(("interval", "runs"), [("transformed", 200), ("wald", 200), ("bootstrap", 120)])
def test_coverage_with_censoring(estimate, interval, runs):
    random, covered = np.random.default_rng(4), 0
    for _ in range(runs):
        rows = zip(random.exponential(10, 80), random.exponential(2, 80), strict=True)
        data = "lambda,mu\n" + "".join(f"{'20+' if life > 20 else life},{repair}\n" for life, repair in rows)
        low, high = estimate(data, interval=interval, resamples=200).intervals["availability"]
        covered += low <= 10 / 12 <= high
    assert 0.89 <= covered / runs <= 0.99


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
    fitted = reference.fit(stats.CensoredData.right_censored(np.minimum(times, 7), times > 7), floc=0, **fixed)
    found = estimate(
        "repair\n" + "\n".join("7+" if each > 7 else str(each) for each in times),
        example("cold_standby", repair=law),
        "mean(repair)",
    )
    assert list(found.estimates.values()) == close(arguments(*fitted), 1e-3)
    assert found["mean(repair)"] == close(reference.mean(*fitted), 1e-3)


def test_the_information_of_a_fitted_clock_reaches_the_interval(estimate):
    times = np.random.default_rng(2).gamma(3, 1, 50)
    found = estimate(
        "repair\n" + "\n".join(map(str, times)),
        example("cold_standby", repair="erlang(3, 1)"),
        "mean(repair)",
        interval="wald",
    )
    assert found.intervals["mean(repair)"] == close(
        times.mean() * (1 + np.array([-1, 1]) * 1.959964 / np.sqrt(150)), 1e-6
    )


SAVED = {
    "clean": CLEAN,
    "no last newline": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "thousands": SEMICOLONS.replace("1000,25", "1.000,25"),
    "quoted": "".join(",".join(f'"{cell}"' for cell in row.split(";")) + "\n" for row in SEMICOLONS.splitlines()),
    "header case and spaces": CLEAN.replace("lambda,mu", " LAMBDA (h) , Mu (h)"),
    "title and empty rows": "Pump data, 2024\n\n" + CLEAN.replace("\n3.5", "\n,\n\n3.5"),
    "Windows-1252": CLEAN.replace("mu", "µ").encode("cp1252"),
    **{encoding: CLEAN.replace("lambda", "λ").encode(encoding) for encoding in ("utf-8-sig", "utf-16")},
}


@pytest.mark.parametrize("kind", SAVED)
def test_saved_data(estimate, kind):
    assert estimate(SAVED[kind]).estimates == close(RATES)


def test_one_column_with_decimal_commas(estimate):
    assert estimate("mu\n" + "0,25\n" * 10).estimates == close({"mu": 4})


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Pump data"])
    for row in CLEAN.splitlines():
        book.active.append([float(cell) if cell[-1:].isdigit() else cell or None for cell in row.split(",")])
    book.create_sheet("notes").append(["nothing"])
    book.save(tmp_path / "data.xlsx")
    assert UNIT.estimate(tmp_path / "data.xlsx").estimates == close(RATES)
    book.active["B14"] = "=B3*2"
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(regenpoint.RelError, match=r"xlsx\[Sheet\]:14:.*`=B3\*2` is not a duration"):
        UNIT.estimate(tmp_path / "data.xlsx")


@pytest.mark.parametrize(
    ("data", "shown"),
    [
        (CLEAN + "3 h,1\n", ":14:1: error: `3 h` is not a duration"),
        (CLEAN + "3,-1\n", ":14:3: error: `-1` is not a duration"),
        (CLEAN + "3,5,1,5\n", "separate the columns by semicolons"),
        (CLEAN.replace("lambda", "lamda"), "did you mean `lambda`?"),
        (CLEAN.replace("lambda,mu", "lambda (h),mu (min)"), "different units"),
        (CLEAN.replace("lambda", "mu"), "two columns"),
        (CLEAN.replace("lambda,mu", "lambda,censored"), "12.5+"),
        (CLEAN.partition("\n")[2], "no column is headed"),
        ("1,2\n" + CLEAN, "numbers above the headings"),
        ("id,mu\n1,2\nTotal,2\n", "looks like a summary"),
        ("lambda;mu\n1,250;2\n", "decimal mark or a thousands separator"),
        ("lambda;mu\n1,5;2.5\n", "is not a duration"),
        ("lambda mu\n1.5 2.5\n    3.5\n", "could belong to any of them"),
        ('mu,note\n1.5,"odd\n2.5,\n3.5,\n', "takes in the rows below it"),
        ("mu\n3+\n", "no completed duration"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(estimate, data, shown):
    with pytest.raises(regenpoint.RelError) as caught:
        estimate(data)
    assert shown in str(caught.value)


def test_nothing_is_left_out_silently(estimate):
    with pytest.warns(regenpoint.RelWarning) as caught:
        found = estimate("id,mu\n" + "a,0.5\n" * 10 + "b,NA\n")
    assert found.estimates == close({"mu": 2})
    assert ["`id` is left out" in str(caught[0].message), "1 cells marked as missing" in str(caught[1].message)] == [
        True,
        True,
    ]


def test_a_parameter_that_is_no_rate_is_not_estimated_as_one(estimate):
    with pytest.raises(regenpoint.RelError, match="`theta` is not a rate"):
        estimate("theta\n1\n2\n", example("two_repairmen"))
