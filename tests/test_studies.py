"""Sweeps, break-even points, optima and sensitivities."""

import itertools
import math
from concurrent.futures import ProcessPoolExecutor

import mpmath as mp
import pytest
from helpers import EXAMPLES, TWO_STATES, close, covers, example, standby_measures

import regenpoint

UNIT = "param a = 1\nparam b = 2\n" + TWO_STATES + "U -> D rate a\nD -> U rate b\n"


def fixed_repair_measures(rate, repair_time):
    """Return the closed forms of the cold standby whose repair takes a fixed time."""
    return standby_measures(rate, mp.exp(-rate * repair_time), repair_time)


def test_a_sweep_keeps_full_accuracy_at_every_point():
    rates = [1e-9, 1e-3, 0.1, 50]
    times = [0.5, 2]
    points = list(itertools.product(rates, times))
    table = example("cold_standby").sweep({"lambda": rates, "d": times}, ["mtsf", "unavailability", "1 - availability"])
    assert list(zip(table["lambda"], table["d"], strict=True)) == points
    with mp.workdps(50):
        expected = [fixed_repair_measures(mp.mpf(rate), time) for rate, time in points]
        assert table["mtsf"] == close([float(measures["mtsf"]) for measures in expected])
        for name in ("unavailability", "1 - availability"):
            assert table[name] == close([float(1 - measures["availability"]) for measures in expected])


@pytest.mark.parametrize(
    ("name", "vary"),
    [
        ("two_repairmen", {"p": [0, 0.5, 1], "beta": [0.1, 5], "K0": [1, 2]}),
        ("semi_up_kernels", {"alpha": [0.01, 0.02]}),
        ("priority_resume", {"nu": [0.1, 0.2, 0]}),
        ("two_fates", {"a": [0, 1, 2], "b": [1, 3]}),
        ("spares", {"lambda": [0.1, 0.2], "n": [6, 55]}),
    ],
)
def test_a_batch_gives_what_its_points_give_alone(name, vary):
    model = example(name)
    measures = ["availability", "mtsf"]
    if name != "spares":
        measures.append("uptime(3)")
    table = model.sweep(vary, measures)
    for row, point in enumerate(itertools.product(*vary.values())):
        alone = model.solve(dict(zip(vary, point, strict=True)), measures)
        assert [table[measure][row] for measure in measures] == close(list(alone.values()))


def test_a_swept_probability_of_almost_one_keeps_its_complement():
    model = regenpoint.loads(UNIT.replace("rate a", "rate 1 - a"))
    assert model.sweep({"a": [0.5, 0.999999999999]}, "mtsf")["mtsf"] == close([2, 1e12])


def test_an_invalid_point_is_reported_and_loses_no_other():
    with pytest.warns(regenpoint.RelWarning, match="no result at a = -1: the rate of U -> D is -1"):
        table = regenpoint.loads(UNIT).sweep({"a": [2, -1, 6]}, "availability")
    assert table["availability"] == pytest.approx([0.5, math.nan, 0.25], nan_ok=True)


def test_a_swept_measure_that_comes_to_nothing_over_nothing_is_reported():
    with pytest.warns(regenpoint.RelWarning, match="`mdt` has no value at a = 0"):
        table = regenpoint.loads(UNIT).sweep({"a": [2, 0]}, ["availability", "mdt"])
    assert table["availability"] == pytest.approx([0.5, 1])
    assert table["mdt"] == pytest.approx([0.5, math.nan], nan_ok=True)


def test_laws_and_models_side_by_side():
    laws = ["deterministic(2)", "exponential(0.5)"]
    table = example("cold_standby").sweep({"repair": laws}, "mtsf", beside=[regenpoint.loads("extends hot_standby")])
    assert list(table) == ["model", "repair", "mtsf"]
    assert list(table["repair"]) == laws * 2
    assert table["mtsf"][[0, 1, 3]] == close([65.16655566127, 70, 40])


def test_a_sweep_simulates_where_it_must():
    table = example("rare_line", {"scale": 300}).sweep({"n": [2, 5]}, "failure_frequency", precision=0.05)
    assert table["failure_frequency"][0] == 0
    assert "simulation at 1 of 2 points" in repr(table)
    low, high = (end[1] for end in table.intervals["failure_frequency"])
    assert 0 < low < table["failure_frequency"][1] < high


def test_any_executor_gives_the_same_sweep():
    model = example("two_repairmen")
    vary = {"alpha": [0.1, 0.2], "theta": [3, 4, 5]}
    with ProcessPoolExecutor(2) as pool:
        assert model.sweep(vary, "profit", executor=pool)["profit"][2] == close(131.48813843657)


def test_a_dask_cluster_on_the_loopback_address(rel, tmp_path):
    from distributed import Client, LocalCluster

    output = tmp_path / "out.csv"
    sweep = ["sweep", EXAMPLES / "two_repairmen.rel", "--vary", "theta=4,5", "--measure", "profit", "-o", output]
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert rel(*sweep, "--scheduler", cluster.scheduler_address).status == 0
        with Client(cluster) as client:
            executor = client.get_executor(pure=False)
            simulated = example("independent_pair").solve(method="simulate", precision=0.02, executor=executor)
    last_profit = float(output.read_text().split(",")[-1])
    assert last_profit == close(131.48813843657)
    assert covers(simulated, "unavailability", 0.075696103674853)


def test_the_break_even_point_of_two_repairmen():
    assert example("two_repairmen").breakeven("profit", {"alpha": (0.01, 1)}).roots == close([0.29469548], 2e-8)


@pytest.mark.parametrize(
    ("measure", "roots"),
    [
        ("(mtsf - 1) * (mtsf - 2) * (mtsf - 500)", [0.002, 0.5, 1]),
        ("(a - 3.001) * (a - 3.002)", [3.001, 3.002]),
        ("(a - 3.01)^2", [3.01]),
        ("mtsf - 0.1", [10]),
        ("availability", []),
    ],
)
def test_every_crossing_is_found(measure, roots):
    assert regenpoint.loads(UNIT).breakeven(measure, {"a": (0.001, 10)}).roots == close(roots, 1e-6)


def test_a_pole_is_no_crossing():
    with pytest.warns(regenpoint.RelWarning, match="jumps across zero"):
        assert regenpoint.loads(UNIT).breakeven("1 / (a - pi)", {"a": (1, 10)}).roots == []


def test_the_best_replacement_age():
    best = example("age_replacement").optimize({"T": (1, 200)}, minimize="cost")
    assert best.value == close(4.34799528, 2e-9)
    assert best.on_boundary == []
    assert best.at["T"] == close(37.1025, 2e-6)


def test_an_optimum_in_two_parameters_inside_and_on_the_boundary():
    model = regenpoint.loads(UNIT)
    measure = "mtsf + a + 4 * mdt + b"
    inside = model.optimize({"a": (0.1, 9), "b": (0.1, 9)}, minimize=measure)
    assert inside.at == close({"a": 1, "b": 2}, 1e-6)
    assert inside.value == close(6)

    edge = model.optimize({"a": (0.1, 9), "b": (3, 9)}, minimize=measure)
    assert edge.at == close({"a": 1, "b": 3}, 1e-6)
    assert edge.on_boundary == ["b"]
    assert "on the boundary for b" in repr(edge)


def test_the_higher_of_two_peaks_is_the_optimum():
    best = regenpoint.loads(UNIT).optimize({"a": (0, 10)}, maximize="exp(-(a - 2)^2) + 2 * exp(-9 * (a - 8)^2)")
    assert best.at["a"] == close(8, 1e-6)


def test_an_availability_of_almost_one_has_an_optimum():
    reliable = regenpoint.loads(UNIT.replace("rate a", "rate 1e-18 * (1 + (a - 3)^2)"))
    assert reliable.optimize({"a": (0, 10)}, maximize="availability").at["a"] == close(3, 1e-5)


def test_a_whole_parameter_is_searched_over_whole_numbers():
    model = regenpoint.loads("extends cold_standby\nclock repair ~ exponential(0.5)")
    best = model.optimize({"n": (0, 6)}, maximize="100 * availability - n")
    assert best.at == {"n": 2}
    assert best.value == close(100 * (1 - 0.008 / 1.248) - 2)


@pytest.mark.parametrize("rate", [0.1, 1e-9])
@pytest.mark.parametrize("measure", ["availability", "mtsf"])
def test_derivatives_against_the_closed_form(rate, measure):
    def exact(failure_rate, repair_time):
        return fixed_repair_measures(failure_rate, repair_time)[measure]

    with mp.workdps(60):
        by_rate = float(mp.diff(exact, (rate, 2), (1, 0)))
        by_time = float(mp.diff(exact, (rate, 2), (0, 1)))
    result = example("cold_standby", {"lambda": rate}).sensitivity(measure)
    assert result.derivatives == close({"lambda": by_rate, "d": by_time}, 1e-6)
    assert result.elasticities["d"] == close(by_time * 2 / result.value, 1e-6)


def test_derivatives_at_the_edge_of_validity():
    text = UNIT.replace("rate a", "rate a * (1 - p) + 1") + "param p = 1\nU -> U rate 1 - p"
    assert regenpoint.loads(text).sensitivity("mtsf").derivatives == pytest.approx({"p": 1, "a": 0, "b": 0}, abs=1e-7)


def test_the_derivative_of_a_measure_over_time():
    derivative = example("one_unit").sensitivity("availability(2)").derivatives["d"]
    assert derivative == close(0.4 * math.exp(-0.2) * (0.2 - 1), 1e-6)


def test_elasticities_are_ranked_and_an_irrelevant_parameter_has_none():
    result = example("two_repairmen").sensitivity("mtsf")
    sizes = [abs(elasticity) for elasticity in result.elasticities.values()]
    assert sizes == sorted(sizes, reverse=True)
    assert result.derivatives["K0"] == 0
