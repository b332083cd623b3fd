"""Large chains stay right. Each model takes another path through the solver, and has a closed form."""

import math

import mpmath as mp
import pytest
from helpers import close, example

import regenpoint
from regenpoint.solver.chains import iteration


def walks(count, top, up, down):
    """Independent random walks. Only the first decides whether the system is down."""
    return (
        f"var x[1..{count}] : 0..{top} = 0\ndown when x[1] == {top}\n"
        f"for i in 1..{count}: when x[i] < {top} -> x[i] = x[i] + 1 rate {up}\n"
        f"for i in 1..{count}: when x[i] > 0 -> x[i] = x[i] - 1 rate {down}\n"
    )


@pytest.mark.parametrize(
    ("count", "top", "ratio", "speed"),
    [
        (1, 200_000, 1, "1"),
        (1, 2000, 2, "1"),
        (2, 120, 0.2, "1"),
        (3, 24, 0.9, "1"),
        (4, 10, 0.9, "10^i"),
        (13, 1, 1e-6, "1"),
        (14, 1, 0.25, "3^i"),
        (14, 1, 0.25, "(if i > 10 then 1 else 1e-9)"),
    ],
    ids=["long chain", "overflow", "thin", "slow mixing", "stiff", "rare", "graded", "many groups"],
)
def test_independent_walks(count, top, ratio, speed):
    model = regenpoint.loads(walks(count, top, f"{ratio} * {speed}", speed))
    share_of_top = 1 / math.fsum(ratio ** (level - top) for level in range(top + 1))
    assert model.solve(measures="unavailability")["unavailability"] == close(share_of_top, 1e-8)


def test_groups_joined_by_rates_a_billion_times_slower():
    slow = (
        "var w : 0..2 = 0\n"
        "when w < 2 and x[2] == 1 -> w = w + 1 rate 1e-9\n"
        "when w > 0 and x[2] == 1 -> w = w - 1 rate 3e-9\n"
    )
    text = walks(12, 1, "0.1 * i", 1).replace("down when x[1] == 1", "down when w == 2") + slow
    solution = regenpoint.loads(text).solve()
    assert solution["unavailability"] == close(1 / 13, 1e-8)
    assert solution["mtsf"] == close(5 * 6e9, 1e-8)


def test_an_error_that_cannot_be_bounded_is_warned_of(monkeypatch):
    monkeypatch.setattr(iteration, "improve_by_multigrid", lambda balance: None)
    with pytest.warns(regenpoint.RelWarning, match="could not be bounded"):
        regenpoint.loads(walks(4, 10, "0.9 * 10^i", "10^i")).solve(measures="unavailability")


@pytest.mark.parametrize("load", ["0.9", "1.1"])
@pytest.mark.parametrize("places", [30, 400])
def test_a_fixed_service_time_over_a_long_chain(load, places):
    """Against the recursion of the chain embedded at departures, in arithmetic wide enough for its subtractions."""
    with mp.workdps(120):
        rho = mp.mpf(load)
        arrivals = [mp.exp(-rho) * rho**k / mp.factorial(k) for k in range(places)]
        # How often a departure leaves so many jobs behind, relative to leaving none.
        left_behind = [mp.mpf(1)]
        for jobs in range(places - 1):
            from_fewer = arrivals[jobs] + mp.fdot(left_behind[1:], arrivals[jobs:0:-1])
            left_behind.append((left_behind[jobs] - from_fewer) / arrivals[0])
        full = float(1 - 1 / (1 / sum(left_behind) + rho))
    assert example("queue", {"K": places, "load": load}).solve()["unavailability"] == close(full)


@pytest.mark.parametrize("law", ["erlang(1, 1)", "weibull(1, 1)"])
def test_a_clock_with_a_density_over_a_long_chain(law):
    assert example("queue", {"K": 300}, service=law).solve()["unavailability"] == close(0.1 * 0.9**300 / (1 - 0.9**301))


def test_a_long_chain_over_time_is_exact_where_its_clock_has_phases():
    long = example("queue", {"K": 300}, service="erlang(2, 2)")
    short = example("queue", {"K": 25}, service="erlang(2, 2)")
    measure = "busy(jobs == 0, 2)"
    assert long.solve(measures=measure, method="exact")[measure] == close(short.solve(measures=measure)[measure], 1e-6)


def test_thousands_of_explicit_states_with_clocks():
    size = 3000
    text = "clock c ~ uniform(0, 2)\n"
    for state in range(size):
        status = "up" if state < size - 1 else "down"
        text += f"state S{state} {status}\nS{state} -> S{(state + 1) % size} on c\n"
    solution = regenpoint.loads(text).solve()
    assert (solution["mtsf"], solution["unavailability"]) == close((size - 1, 1 / size))


def test_two_likely_ends_with_next_to_nothing_between_are_not_taken_for_one():
    """Sweeps seem to settle at the first end, while nine tenths of the time belong to the other."""
    text = walks(2, 25, 0.5, 1).replace("x[1] == 25", "w > 10") + (
        "var w : 0..21 = 0\n"
        "when w < 21 -> w = w + 1 rate (if w < 10 then 0.01 else if w == 10 then 9 else 1)\n"
        "when w > 0 -> w = w - 1 rate (if w > 11 then 0.01 else 1)\n"
    )
    with pytest.warns(regenpoint.RelWarning, match="could not be bounded"):
        regenpoint.loads(text).solve(measures="availability")
