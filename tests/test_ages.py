"""Clocks of different ages, independent parts, fixed orders, minimal repair and the regenerative assumption."""

import itertools
import json
import math
import warnings

import numpy as np
import pytest
from helpers import CASES, EXAMPLES, TWO_STATES, close, covers, example, faults
from scipy.integrate import quad
from scipy.special import gammainc

import regenpoint


def crews(lives, repairs, down, holds=False):
    """Return units with a crew each, down once `down` of them have failed. With `holds`, the others then rest."""
    count = len(lives)
    lines = [f"var x[1..{count}] : 0..1", f"let failed = sum(x[i] for i in 1..{count})", f"down when failed >= {down}"]
    for unit, (life, repair) in enumerate(zip(lives, repairs, strict=True), 1):
        lines += [
            f"clock life[{unit}] ~ {life}",
            f"clock repair[{unit}] ~ {repair}",
            f"when x[{unit}] == 0 -> x[{unit}] = 1 on life[{unit}] count f[{unit}]",
            f"when x[{unit}] == 1 -> x[{unit}] = 0 on repair[{unit}]",
        ]
        if holds:
            lines.append(f"hold life[{unit}] when failed >= {down} and x[{unit}] == 0")
    return regenpoint.loads("\n".join(lines))


def insensitive(mean_lives, mean_repairs, down):
    """Return the unavailability where the others rest, which depends on the means alone.

    Each state weighs the product of its failed units' ratios of mean repair to mean life.
    """
    ratios = np.divide(mean_repairs, mean_lives)
    weights = [sum(map(math.prod, itertools.combinations(ratios, failed))) for failed in range(down + 1)]
    return weights[-1] / sum(weights)


def weibull_mean(shape, scale):
    return scale * math.gamma(1 + 1 / shape)


def gamma_failures(life_shape, repair_shape, scaled_times):
    """Return the mean number of failures of a unit whose life and repair are gamma with one rate, at rate · time."""
    earlier_shapes = np.arange(200) * (life_shape + repair_shape)
    return gammainc(earlier_shapes + life_shape, np.expand_dims(scaled_times, -1)).sum(axis=-1)


def gamma_unavailability(life_shape, repair_shape, scaled_times):
    """Return the chance that such a unit is down: for some n, its n-th failure has come and its n-th repair has not."""
    earlier_shapes = np.arange(200) * (life_shape + repair_shape)
    scaled_times = np.expand_dims(scaled_times, -1)
    failed = gammainc(earlier_shapes + life_shape, scaled_times)
    repaired = gammainc(earlier_shapes + life_shape + repair_shape, scaled_times)
    return (failed - repaired).sum(axis=-1)


def exactly(model, measure):
    return model.solve(measures=measure, method="exact")[measure]


def uncovered(simulated, truths):
    """Return the measures whose intervals miss the truth."""
    return [measure for measure, truth in truths.items() if not covers(simulated, measure, truth)]


@pytest.mark.parametrize("scale", [5, 1e5])
def test_three_clocks_with_holds_against_insensitivity(scale):
    shapes = (0.9, 1.5, 3)
    lives = [f"weibull({shape}, {scale})" for shape in shapes]
    model = crews(lives, ["lognormal(0, 0.6)", "uniform(1, 2)", "deterministic(0.5)"], down=2, holds=True)
    mean_lives = [weibull_mean(shape, scale) for shape in shapes]
    expected = insensitive(mean_lives, [math.exp(0.18), 1.5, 0.5], down=2)

    solution = model.solve(measures="unavailability", method="exact")
    assert solution.methods == {"unavailability": "densities of the ages"}
    assert solution["unavailability"] == close(expected, 1e-6)
    assert abs(solution["unavailability"] - expected) <= solution.errors["unavailability"] <= 1e-6 * expected


def test_a_fast_cycle_beside_slow_lives_changes_nothing():
    """The round does not touch the units, which are written as states so that nothing splits."""
    pair = (EXAMPLES / "independent_pair.rel").read_text(encoding="utf-8")
    rounds = [f"{state} -> {state} on round" for state in ("Both", "OnlyA", "OnlyB", "None")]
    model = regenpoint.loads("\n".join([pair, "clock round ~ gamma(2.5, 100)", *rounds]))
    assert exactly(model, "unavailability") == close(0.075696103674853, 1e-6)


def test_curves_of_a_pair_in_states_against_the_product_of_its_units():
    """The first unit is repaired, and the second is not."""
    model = regenpoint.loads(
        """
        clock a ~ gamma(2.5, 0.01)
        clock b ~ gamma(1.5, 0.01)
        clock r ~ gamma(0.7, 0.01)
        state Both up
        state A up
        state B up
        state None down
        Both -> B on a count f
        Both -> A on b
        B -> Both on r
        B -> None on b
        A -> None on a count f
        None -> A on r
        """
    )
    times = np.array([0.01, 3, 40, 100, 900])
    first_is_down = gamma_unavailability(2.5, 0.7, times / 100)
    second_is_down = gammainc(1.5, times / 100)

    table = model.transient(times, ["unavailability(t)", "events(f, t)"], method="exact")
    assert table["unavailability(t)"] == close(first_is_down * second_is_down, 1e-6)
    assert table["events(f, t)"] == close(gamma_failures(2.5, 0.7, times / 100), 1e-6)


@pytest.mark.parametrize(
    ("measure", "reason"),
    [("busy(fitter, 8760)", "may jump at t = 8760"), ("unavailability(4e6)", "keep a rhythm")],
)
def test_a_jump_and_a_lasting_rhythm_are_left_to_simulation(measure, reason):
    with pytest.raises(regenpoint.RelError, match=reason):
        exactly(example("ages/calendar_test"), measure)


def test_several_endings_and_a_kernel():
    """The race of a fresh clock against one that has run for an exponential time decides the ending."""
    model = regenpoint.loads(
        """
        clock a ~ weibull(2, 2)
        clock b ~ weibull(3, 1)
        state S up
        state R up
        state W up
        state X up
        state L down
        S -> R rate 1
        S -> L on a
        R -> L on a
        R -> W on b
        W -> X kernel 2 * t * exp(-t^2)
        X -> W rate 1
        """
    )

    def b_wins_after(wait):
        def density(duration):
            a_survives = math.exp(-(((wait + duration) / 2) ** 2))
            return 3 * duration**2 * math.exp(-(duration**3)) * a_survives

        return quad(density, 0, 6)[0]

    b_wins = quad(lambda wait: math.exp(-wait) * b_wins_after(wait), 0, 30)[0]
    stay_in_w = math.sqrt(math.pi) / 2
    expected = {"availability": b_wins, "busy(W)": b_wins * stay_in_w / (stay_in_w + 1), "mtsf": math.inf}
    assert dict(model.solve(measures=list(expected), method="exact")) == close(expected, 1e-6)


def test_ten_independent_units_over_time():
    units = range(1, 11)
    lives = [f"gamma(2.5, {unit} / 100)" for unit in units]
    repairs = [f"gamma(0.1, {unit} / 100)" for unit in units]

    def unavailability(time):
        chances_by_count = np.ones(1)
        for unit in units:
            is_down = gamma_unavailability(2.5, 0.1, unit * time / 100)
            chances_by_count = np.convolve(chances_by_count, [1 - is_down, is_down])
        return chances_by_count[3:].sum()

    expected = {
        "unavailability(2)": unavailability(2),
        "availability(60)": 1 - unavailability(60),
        "frequency(f[4])": 0.04 / 2.6,
    }
    solution = crews(lives, repairs, down=3).solve(measures=list(expected), method="exact")
    assert dict(solution) == close(expected, 1e-6)
    assert set(solution.methods.values()) == {"independent parts"}


def test_only_what_must_be_simulated_is():
    solution = example("ages/ten_units").solve(measures=["unavailability", "mtsf"], precision=0.05, states=True)
    assert solution.method == "simulation"
    assert solution.methods == {"unavailability": "independent parts", "mtsf": "simulation"}
    assert solution["unavailability"] == close(6.80566434101e-07)
    assert sum(solution.states.values()) == close(1)
    assert covers(solution, "mtsf", 1 / 1.46947330499e-07 * 1.003)


@pytest.mark.parametrize(
    "link",
    ["let r = 1 + x[2]\nwhen x[1] == 0 -> x[1] = 1 rate r", "when x[1] == 0 -> x[1] = 1 rate 1 restart c[2]"],
)
def test_parts_that_touch_are_not_split(link):
    model = regenpoint.loads(
        f"""
        var x[1..2] : 0..1
        down when x[1] + x[2] == 2
        when x[2] == 0 -> x[2] = 1 rate 1
        for i in 1..2: clock c[i] ~ weibull(2, 1)
        for i in 1..2: when x[i] == 1 -> x[i] = 0 on c[i]
        {link}
        """
    )
    assert model.solve(measures="availability").methods == {"availability": "densities of the ages"}


def test_two_calendars_over_time():
    rate = 1e-5
    times = np.array([100, 1460, 4380, 5000, 262_799])
    expected = np.expm1(-rate * (times % 1460)) * np.expm1(-rate * (times % 2190))
    table = example("ages/two_calendars").transient(times, "unavailability(t)", method="exact")
    assert table["unavailability(t)"] == close(expected, 1e-8)


def test_of_two_calendars_that_tie_the_first_declared_fires_first():
    model = regenpoint.loads(
        f"""
        clock a ~ deterministic(2)
        clock b ~ deterministic(3)
        {TWO_STATES}
        U -> D on a count x
        D -> U on a count x
        U -> U on b count x, y
        D -> D on b count x
        """
    )
    expected = {"frequency(x)": 5 / 6, "frequency(y)": 2 / 12, "events(x, 6)": 5, "mtsf": 2}
    assert dict(model.solve(measures=list(expected), method="exact")) == close(expected)


def test_a_random_repair_that_cannot_outlast_the_test():
    measures = ["availability", "unavailability(17524)"]
    fixed = example("ages/fixed_mend", mend="deterministic(8)").solve(measures=measures)
    random = example("ages/fixed_mend", mend="uniform(7.999, 8.001)").solve(measures=measures, method="exact")
    assert dict(random) == close(dict(fixed), 1e-9)
    assert random.methods["availability"] == "fixed times in the states"


def test_imperfect_repair_against_the_law_of_the_time_to_a_renewal():
    """A failure renews the unit with the chance p, so a renewal comes after a time with the survival S^p."""
    model = regenpoint.loads(
        f"""
        param p = 0.2
        clock life ~ weibull(2, 10)
        {TWO_STATES}
        U -> U on life prob 1 - p keep life count f
        U -> D on life prob p count f
        D -> U rate 1
        """
    )
    mean = weibull_mean(2, 10 / math.sqrt(0.2))
    expected = {"mtsf": mean, "frequency(f)": 5 / (mean + 1), "reliability(30)": math.exp(-1.8)}
    assert dict(model.solve(measures=list(expected), method="exact")) == close(expected, 1e-6)
    simulated = model.solve(measures=list(expected), method="simulate", precision=0.02)
    assert uncovered(simulated, expected) == []


def test_minimal_repair_that_takes_time():
    """The unit and its replacement clock rest during a repair, so a cycle has T of work and H(T) repairs."""
    model = regenpoint.loads(
        """
        clock life ~ weibull(2.5, 10)
        clock age ~ deterministic(20)
        clock fix ~ lognormal(-1, 0.5)
        state U up
        state D down holds life, age
        U -> D on life keep life
        D -> U on fix
        U -> U on age restart life
        """
    )
    repairs = (20 / 10) ** 2.5
    mean_repair = math.exp(-0.875)
    expected = 20 / (20 + repairs * mean_repair)
    assert exactly(model, "availability") == close(expected, 1e-6)
    simulated = model.solve(measures="availability", method="simulate", precision=0.01)
    assert covers(simulated, "availability", expected)


def test_minimal_repair_without_end_has_curves_and_no_long_run():
    model = regenpoint.loads("clock life ~ gamma(2, 1)\nstate U up\nU -> U on life keep life count f")
    assert model.solve(measures="events(f, 2000)")["events(f, 2000)"] == close(2000 - math.log(2001), 1e-7)
    with pytest.raises(regenpoint.RelError, match="nothing renews `life`"):
        exactly(model, "frequency(f)")


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("U -> D rate 1 keep c", "`c` does not fire here"),
        ("U -> U on c keep c restart c", "cannot both keep"),
        ("U -> U on d keep d", "without a longest duration"),
        ("U -> U on c keep e", "no clock `e`"),
        ("presume regenerative", "write `assume regenerative`"),
        ("assume markov", "`regenerative`"),
    ],
)
def test_misuse(line, shown):
    error = faults(f"clock c ~ weibull(2, 1)\nclock d ~ deterministic(1)\n{TWO_STATES}{line}")
    assert shown in str(error)
    assert error.diagnostics[0].line == 5


def test_the_new_words_stay_free_as_names():
    model = regenpoint.loads(
        """
        param keep = 2
        param unreliability = 3
        clock assume ~ exponential(unreliability)
        state assume up
        state keep down tags keep
        assume -> keep rate keep count keep
        keep -> assume on assume
        """
    )
    assert model.solve(measures="busy(keep) * keep")["busy(keep) * keep"] == close(0.8)


def test_the_regenerative_assumption_and_what_it_costs(rel, tmp_path):
    """Under it, each state of the three cold units is a fresh race of the life against the repair."""
    text = (CASES / "ages/three_cold.rel").read_text(encoding="utf-8")
    path = tmp_path / "m.rel"
    path.write_text(text + "assume regenerative\n", encoding="utf-8")

    race = ["integral(pdf(life) * sf(repair))", "integral(sf(life) * sf(repair))", "mean(life)"]
    life_wins, mean_race, mean_life = regenpoint.loads(text).solve(measures=race).values()
    # The mean time from each number of failed units to the next higher one.
    from_none = mean_life
    from_one = (mean_race + (1 - life_wins) * from_none) / life_wins
    from_two = (mean_race + (1 - life_wins) * from_one) / life_wins
    assumed_mtsf = from_none + from_one + from_two
    true_mtsf = 277.553760705

    printed = rel("solve", path, "--measure", "mtsf")
    assert printed.err == ""
    assert " ".join(printed.out.split()).count("every entry restarts every clock") == 1

    compared = json.loads(rel("solve", path, "--measure", "mtsf", "--compare-regenerative", "--json").out)
    assert compared["measures"] == compared["with_assumption"]["measures"] == close({"mtsf": assumed_mtsf})
    assert compared["without_assumption"]["measures"] == close({"mtsf": true_mtsf}, 1e-6)

    percent_off = 100 * (assumed_mtsf / true_mtsf - 1)
    assert f"{percent_off:.3g}" in rel("solve", path, "--compare-regenerative").out
    assert "q32*(s)" in str(regenpoint.load(path).equations())


def test_a_sensitivity_and_a_sweep():
    """The first unit is down for the share 1 / (1 + a·√π/2) of the time, and the second for a quarter."""
    model = regenpoint.loads(
        f"""
        extends "{(EXAMPLES / "independent_pair.rel").as_posix()}"
        param a = 2
        clock life_a ~ weibull(2, a)
        clock repair_a ~ gamma(1.5, 1.5)
        clock life_b ~ weibull(3, 3 / gamma(4 / 3))
        clock repair_b ~ gamma(2.5, 2.5)
        """
    )
    root = math.sqrt(math.pi)
    assert model.sensitivity("unavailability").derivatives == close({"a": -2 * root / (4 + 4 * root) ** 2}, 1e-6)

    scales = [1, 1e5]
    table = model.sweep({"a": scales}, "unavailability")
    assert table["unavailability"] == close(1 / (4 + 2 * root * np.array(scales)), 1e-6)


def test_the_report_says_what_it_leaves_out(tmp_path):
    example("ages/three_cold").report(tmp_path / "a.html", sections=["kernels", "results"])
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "not given, since the random times do not share one age" in page
    assert "without simulation" in page


def test_an_unavailability_of_one_in_a_thousand_million_with_six_interacting_clocks():
    units = range(1, 7)
    mean_lives = [weibull_mean(1 + unit / 4, 30_000 * (1 + unit / 10)) for unit in units]
    mean_repairs = [math.exp(2.245 + unit / 10) for unit in units]
    expected = insensitive(mean_lives, mean_repairs, down=3)
    assert expected < 1.1e-9

    solution = example("rare_line").solve(measures="unavailability", precision=0.05)
    low, high = solution.intervals["unavailability"]
    assert covers(solution, "unavailability", expected)
    assert high - low < 0.1 * expected
    assert "importance splitting" in " ".join(repr(solution).split())


def test_splitting_against_the_exact_methods():
    model = example("shared_repair", {"scale": 1e5})
    measures = ["unavailability", "mtsf", "failure_frequency", "unreliability(8760)", "downtime(3e5)"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the accuracy")
        exact = model.solve(measures=measures, method="exact")
    simulated = model.solve(measures=measures, method="simulate", precision=0.05)
    assert uncovered(simulated, exact) == []


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
def test_a_risk_below_the_rounding_of_one_over_thirty_years():
    """So early in the lives, it is the chance that one unit fails and the other follows within the repair."""
    model = example("shared_repair", {"scale": 1e9}, repair_b="gamma(2.5, 1.25)")
    time = 262_800
    mean_repairs = math.exp(0.625) + 2
    expected = 3 * mean_repairs * time**2.5 / 2.5 / 1e18 / 8e8**1.5
    risk = f"unreliability({time})"
    assert model.solve(measures=risk)[risk] == close(expected, 1e-4)

    truths = {risk: expected, f"1 - reliability({time})": expected}
    simulated = model.solve(measures=list(truths), method="simulate", budget=2)
    assert uncovered(simulated, truths) == []
    assert simulated[risk] == close(expected, 0.1)
