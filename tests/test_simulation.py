"""The simulator: honest intervals, the same for any number of workers."""

import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from helpers import TWO_STATES, covers, example, standby_measures

import regenpoint
from regenpoint.compiler.processes.features import Feature
from regenpoint.solver.simulation import walk
from regenpoint.solver.simulation.cycles import Cycles
from regenpoint.solver.simulation.runs import LongRuns

PAIR_UNAVAILABILITY = 0.075696103674853


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("cold_standby", standby_measures(0.1, math.exp(-0.2), 2) | {"reliability(2)": 1.2 * math.exp(-0.2)}),
        (
            "independent_pair",
            {"unavailability": PAIR_UNAVAILABILITY, "1 / availability": 1 / (1 - PAIR_UNAVAILABILITY)},
        ),
    ],
)
def test_the_intervals_cover_the_truth_about_95_times_in_100(name, truths, monkeypatch):
    monkeypatch.setattr(Cycles, "lanes", 512)
    monkeypatch.setattr(LongRuns, "lanes", 128)
    model = example(name)
    seeds = range(200)
    solutions = [model.solve(measures=list(truths), method="simulate", seed=seed, precision=0.1) for seed in seeds]
    for measure, truth in truths.items():
        covering = sum(covers(solution, measure, truth, widths=1) for solution in solutions)
        assert 0.905 <= covering / len(seeds) <= 0.985, measure


@pytest.mark.parametrize(
    "name",
    [
        "two_repairmen",
        "semi_up_kernels",
        "two_server_maintenance",
        "age_replacement",
        "priority_resume",
        "two_fates",
        "spares",
    ],
)
def test_a_second_opinion_on_every_measure(name):
    model = example(name)
    usual = model.solve(states=True)
    measures = list(usual)
    if not usual["failure_frequency"]:
        measures = [measure for measure in measures if measure not in ("mut", "mdt")]
    measures += ["reliability(20)", "availability(7)", "uptime(30)", "downtime(30)"]

    exact = model.solve(measures=measures, method="exact", precision=0.03)
    simulated = model.solve(measures=measures, method="simulate", precision=0.03)
    assert simulated.method == "simulation"
    for measure, truth in exact.items():
        assert simulated[measure] == truth or covers(simulated, measure, truth), measure


def test_a_density_law_and_a_kernel_with_an_atom_are_sampled():
    text = (
        "clock r ~ density(t / 4, 1, 3)\n"
        "clock d ~ deterministic(1)\n"
        f"{TWO_STATES}U -> D on r\n"
        "D -> U kernel 0.5 * pdf(d) + t * sf(d)"
    )
    assert covers(regenpoint.loads(text).solve(method="simulate"), "availability", 13 / 18)


def test_a_held_clock_resumes():
    model = example("priority_resume", repair="uniform(1, 3)")
    assert covers(model.solve(method="simulate"), "availability", 2 / 3)


def test_a_feature_that_the_simulator_does_not_know_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(walk, "KNOWS", walk.KNOWS - {Feature.HELD_CLOCKS})
    model = example("priority_resume", repair="uniform(1, 3)")
    with pytest.raises(regenpoint.RelError, match="a model with held clocks cannot be simulated"):
        model.solve(method="simulate")


def test_the_result_says_why_it_was_simulated():
    solution = example("rare_line").solve(measures="mtsf", precision=0.1)
    shown = " ".join(repr(solution).split())
    assert "do not share one age" in shown
    assert "6 clocks have an age in one state" in shown


@pytest.mark.parametrize(("status", "mtsf", "chance"), [("down", 0, 0), ("up", math.inf, 1)])
def test_what_the_structure_settles_needs_no_runs(status, mtsf, chance):
    model = regenpoint.loads(f"state A {status}\nstate B up\nA -> B rate 1")
    solution = model.solve(measures=["mtsf", "reliability(1)", "availability"], method="simulate")
    assert list(solution.values()) == [mtsf, chance, 1]


def test_the_precision_is_reached():
    solution = example("independent_pair").solve(method="simulate", precision=0.003)
    for name, (low, high) in solution.intervals.items():
        assert (high - low) / 2 <= 0.003 * solution[name]


def test_the_seed_decides_the_result_and_the_workers_do_not():
    model = example("semi_up_kernels")

    measures = ["mtsf", "unavailability", "reliability(9)"]

    def solve(**options):
        solution = model.solve(measures=measures, method="simulate", precision=0.007, **options)
        return dict(solution), solution.intervals

    alone = solve(seed=5)
    with ProcessPoolExecutor(2) as processes:
        assert solve(seed=5, executor=processes) == alone
    with ThreadPoolExecutor(3) as threads:
        assert solve(seed=5, executor=threads) == alone
    assert solve(seed=6) != alone


def test_too_few_failures_are_said_and_never_give_zero_plus_or_minus_zero():
    measures = ["unavailability", "failure_frequency", "mtsf", "reliability(10)", "100 * availability"]
    model = example("cold_standby", {"lambda": 1e-9})
    with pytest.warns(regenpoint.RelWarning) as caught:
        solution = model.solve(measures=measures, method="simulate", budget=3)
    assert any("too few failures" in str(warning.message) for warning in caught)
    for measure, truth in model.solve(measures=measures).items():
        low, high = solution.intervals[measure]
        assert low <= truth <= high
        assert low < high


def test_a_slow_start_does_not_bias_the_long_run():
    model = regenpoint.loads("""
        var x : 0..25 = 0
        down when x > 12
        clock c ~ uniform(1, 3)
        when true -> x = x on c
        clock e ~ uniform(1, 2)
        when true -> x = x on e
        when x < 25 -> x = x + 1 rate 1
        when x > 0 -> x = x - 1 rate 1
    """)
    solution = model.solve(measures="availability", method="simulate", precision=0.01)
    assert covers(solution, "availability", 0.5)


def test_curves_and_jumps():
    model = regenpoint.loads(f"clock a ~ deterministic(0.1)\n{TWO_STATES}U -> U on a count tick\nU -> D rate 1")
    curve = model.transient([0, 0.3, 1], ["reliability(t)", "events(tick, t)"], method="simulate")
    assert curve["reliability(t)"] == pytest.approx([1, math.exp(-0.3), math.exp(-1)], abs=0.015)
    assert curve["events(tick, t)"][1] == pytest.approx(sum(math.exp(-k / 10) for k in (1, 2, 3)), abs=0.04)
