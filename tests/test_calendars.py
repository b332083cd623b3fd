"""Curves under a calendar, against matrix exponentials from tick to tick, closed forms and plain quadrature."""

import math

import numpy as np
import pytest
from helpers import close, generator
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import regenpoint

REPAIRED_UNIT = """
var b : 0..1
clock repair ~ erlang(2, 0.25)
when b == 0 -> b = 1 rate 0.001 count broken
when b == 1 -> b = 0 on repair count repaired
"""
UNIT_PHASES = generator({(0, 1): 0.001, (1, 2): 0.25, (2, 0): 0.25})


def serviced(name, period, run):
    """A unit that runs for a time with the law `run`, and is then serviced until its calendar ticks."""
    return f"""
var {name} : 0..1
clock run_{name} ~ {run}
clock calendar_{name} ~ deterministic({period})
when {name} == 0 -> {name} = 1 on run_{name} count stop_{name}
when true -> {name} = 0 on calendar_{name} restart run_{name}
"""


def exact(text, *measures):
    """Return the values of the measures, none of which may be simulated."""
    solution = regenpoint.loads(text).solve(measures=list(measures), method="exact")
    return [solution[measure] for measure in measures]


def unit_chances(time):
    """The chances that the repaired unit works, and that it is in each phase of its repair."""
    return expm(UNIT_PHASES * time)[0]


def time_in_phases(start, length):
    """The time that the repaired unit spends in each phase within a window."""
    block = np.zeros((6, 6))
    block[:3, :3] = UNIT_PHASES
    block[:3, 3:] = np.eye(3)
    return unit_chances(start) @ expm(block * length)[:3, 3:]


def in_services(period, window, horizon):
    """The time that the repaired unit spends in each phase within the windows that end the periods."""
    ends = period * np.arange(1, horizon // period + 1)
    return sum(time_in_phases(end - window, window) for end in ends)


SERVICE = serviced("a", 720, "deterministic(718)") + REPAIRED_UNIT + "down when a == 1 or b == 1"


def test_a_short_service_that_recurs():
    measures = ["downtime(8760)", "busy_time(a == 1, 8760)", "discounted(busy_time(a == 1, t), 1e-4)"]
    assert exact(SERVICE, *measures) == close([93.2860922147, 24, 26.7924558974], 1e-8)


@pytest.mark.parametrize(("run", "window", "horizon"), [("719.999999", 1e-6, 8760), ("718", 2, 720_000)])
def test_windows_of_any_shortness_and_number(run, window, horizon):
    text = serviced("a", 720, f"deterministic({run})") + REPAIRED_UNIT + "down when a == 1 and b == 1"
    assert exact(text, f"downtime({horizon})") == close([in_services(720, window, horizon)[1:].sum()], 1e-6)


def test_events_at_the_ticks_and_between_them():
    measures = ["events(stop_a, 8638)", "events(stop_a, 8637.999999)", "events(broken, 8638)"]
    assert exact(SERVICE, *measures) == close([12, 11, 0.001 * time_in_phases(0, 8638)[0]], 1e-7)


def test_an_event_that_two_parts_count():
    text = SERVICE.replace("count stop_a", "count repaired")
    repairs = 0.25 * time_in_phases(0, 2000)[2]
    assert exact(text, "events(repaired, 2000)") == close([2 + repairs], 1e-7)


def test_discounted_events_at_the_ticks():
    expected = math.exp(-0.718) / -math.expm1(-0.72)
    assert exact(SERVICE, "discounted(events(stop_a, t), 1e-3)") == close([expected], 1e-7)


def test_two_calendars_whose_windows_overlap_now_and_then():
    text = serviced("a", 720, "deterministic(718)") + serviced("c", 168, "deterministic(167)") + REPAIRED_UNIT
    expected = in_services(5040, 1, 20_000)[1:].sum()
    assert exact(text + "down when a + b + c == 3", "downtime(20000)") == close([expected], 1e-7)


@pytest.mark.parametrize(
    ("run", "law"),
    [
        ("uniform(717, 719)", stats.uniform(717, 2)),
        ("weibull(0.7, 0.5, shift = 718)", stats.weibull_min(0.7, 718, 0.5)),
        ("normal(719.5, 0.05)", stats.norm(719.5, 0.05)),
    ],
    ids=["bounded", "shifted", "with no break at all"],
)
def test_a_window_that_a_law_opens_after_each_tick(run, law):
    def both_down(age, start):
        return law.cdf(age) * unit_chances(start + age)[1:].sum()

    text = serviced("a", 720, run) + REPAIRED_UNIT + "down when a == 1 and b == 1"
    one_month = quad(both_down, 717, 720, args=(720,), points=[718, 719, 719.5], epsabs=0, epsrel=1e-10)[0]
    assert exact(text, "downtime(8760)") == close([12 * one_month], 1e-6)


def test_a_fixed_clock_that_is_held_during_the_windows():
    """`wear` runs for 7 hours in 10, so it ends at the time 100 + 14 · 3. A quarter of an hour down follows."""
    text = """
var a : 0..1
var w : 0..2
clock run ~ deterministic(7)
clock pause ~ deterministic(3)
clock wear ~ deterministic(100)
clock change ~ deterministic(0.25)
when a == 0 -> a = 1 on run
when a == 1 -> a = 0 on pause
when a == 0 and w == 0 -> w = 1 on wear
when w == 1 -> w = 2 on change
hold wear when a == 1 and w == 0
down when w == 1 and b == 1
"""
    assert exact(text + REPAIRED_UNIT, "downtime(500)") == close([time_in_phases(142, 0.25)[1:].sum()], 1e-7)


def test_discounted_windows_that_drift():
    """The next service is due 718 hours after the end of the last, whose length is random."""
    text = """
var a : 0..1
clock run ~ deterministic(718)
clock service ~ uniform(1, 3)
when a == 0 -> a = 1 on run
when a == 1 -> a = 0 on service
down when a == 1 or b == 1
"""
    rate = 1e-4
    after_run = math.exp(-718 * rate)
    after_service = math.exp(-2 * rate) * math.sinh(rate) / rate
    expected = after_run * (1 - after_service) / rate / (1 - after_run * after_service)
    assert exact(text + REPAIRED_UNIT, f"discounted(busy_time(a == 1, t), {rate})") == close([expected], 1e-7)


def test_a_tested_channel_beside_a_repaired_one():
    text = """
var a : 0..1
clock test ~ deterministic(1000)
when a == 0 -> a = 1 rate 2e-5
when true -> a = 0 on test
down when a == 1 and b == 1
"""

    def both_down(time):
        return -math.expm1(-2e-5 * (time % 1000)) * unit_chances(time)[1:].sum()

    times = [7999.999, 8000, 8000.001, 8760]
    curves = regenpoint.loads(text + REPAIRED_UNIT).transient(
        times, ["unavailability(t)", "downtime(t)"], method="exact"
    )
    downtimes = [quad(both_down, 0, time, points=np.arange(1000, time, 1000), epsrel=1e-10)[0] for time in times]
    assert curves["unavailability(t)"] == close([both_down(time) for time in times], 1e-7)
    assert curves["downtime(t)"] == close(downtimes, 1e-7)


def proof_tested(rate, period, repair):
    """A unit whose failures are found by a test and then repaired, while the calendar of tests goes on."""
    return f"""
var a : 0..2
clock test ~ deterministic({period})
clock mend ~ {repair}
when a == 0 -> a = 1 rate {rate}
when a == 1 -> a = 2 on test count found
when a == 2 -> a = 0 on mend
when a != 1 -> a = a on test
"""


class ProofTest:
    """The same unit by a recursion over the tests at which repairs start, with plain quadrature over their ends."""

    def __init__(self, rate, period, repair, horizon):
        self.rate = rate
        self.period = period
        self.repair = repair
        self.found = []
        """For each test, the chance that it finds a failure."""
        after_repair = [self.hidden_after_repair(period * lag) for lag in range(1, horizon // period + 1)]
        for test in range(1, horizon // period + 1):
            earlier = sum(chance * after_repair[lag] for lag, chance in enumerate(reversed(self.found)))
            self.found.append(self.fails_within(period * test, 0) + earlier)

    def fails_within(self, time, since):
        """The chance that a unit which works at `since` has a failure at `time` that no test has yet met."""
        last_test = max(since, self.period * (math.ceil(time / self.period) - 1))
        return math.exp(-self.rate * (last_test - since)) * -math.expm1(-self.rate * (time - last_test))

    def hidden_after_repair(self, time):
        """The same chance at a time since the start of a repair, which must have ended by then."""

        def integrand(end):
            return self.repair.pdf(end) * self.fails_within(time, end)

        marks = [*np.arange(self.period, time, self.period), *self.repair.support()]
        points = [mark for mark in marks if 0 < mark < time]
        return quad(integrand, 0, time, points=points, epsabs=0, epsrel=1e-10, limit=500)[0]

    def unavailability(self, time):
        """The chance of a hidden failure or of a repair."""
        chance = self.fails_within(time, 0)
        for test, found in enumerate(self.found, 1):
            since = time - test * self.period
            if since > 0:
                chance += found * (self.repair.sf(since) + self.hidden_after_repair(since))
        return chance


def test_a_proof_test_that_is_followed_by_a_repair():
    text = proof_tested(2e-5, 1000, "lognormal(2, 0.5)") + "down when a > 0"
    assert exact(text, "unavailability(8760)") == close([0.0150817973997], 1e-10)


@pytest.mark.parametrize(
    ("rate", "repair", "law"),
    [
        (3e-3, "weibull(0.8, 70)", stats.weibull_min(0.8, 0, 70)),
        (1e-9, "uniform(30, 250)", stats.uniform(30, 220)),
    ],
    ids=["long tail", "bounded"],
)
def test_a_repair_that_outlasts_several_tests(rate, repair, law):
    reference = ProofTest(rate, 100, law, horizon=430)
    text = proof_tested(rate, 100, repair) + "down when a > 0"
    expected = [reference.unavailability(430), sum(reference.found)]
    assert exact(text, "unavailability(430)", "events(found, 430)") == close(expected, 1e-8)


@pytest.mark.parametrize(("period", "tests"), [(730, 12), (72, 120)])
def test_an_ageing_unit_that_is_renewed_only_if_a_test_finds_it_failed(period, tests):
    text = f"""
clock test ~ deterministic({period})
clock life ~ weibull(2.5, 4000)
state Ready up
state Hidden down
Ready -> Hidden on life
Ready -> Ready on test
Hidden -> Ready on test
"""
    life = stats.weibull_min(2.5, 0, 4000)
    ages = period * np.arange(tests + 1)
    fails_in_period = np.diff(life.cdf(ages))
    renewed = [1.0]
    for test in range(1, tests + 1):
        renewed.append(fails_in_period[:test] @ renewed[::-1])

    time = period * tests + 50
    unavailability = renewed[::-1] @ (life.cdf(ages + 50) - life.cdf(ages))
    assert exact(text, f"unavailability({time})", f"reliability({time})") == close([unavailability, life.sf(time)])


def test_an_ageing_unit_that_is_held_during_a_service():
    text = """
var a : 0..1
var failed : 0..1
clock run ~ deterministic(7)
clock pause ~ deterministic(3)
clock life ~ weibull(2, 50)
when a == 0 -> a = 1 on run
when a == 1 -> a = 0 on pause
when a == 0 and failed == 0 -> failed = 1 on life
hold life when a == 1 and failed == 0
down when failed == 1
"""
    expected = [math.exp(-((age / 50) ** 2)) for age in (7 * 8 + 2, 7 * 9)]
    assert exact(text, "availability(82)", "availability(88)") == close(expected, 1e-9)


def test_a_rare_failure_beside_another_over_thirty_years():
    """Both rates are so small that the chances are linear in them, to 1e-5 of a value of 1e-9."""
    text = proof_tested(1e-9, 8760, "lognormal(2, 0.5)") + REPAIRED_UNIT.replace("0.001", "1e-9")
    mean_repair = math.exp(2.125)
    hidden = 30 * 1e-9 * 8760**2 / 2
    in_repair = 29 * 1e-9 * 8760 * mean_repair
    assert exact(text + "down when a > 0 and b > 0", "downtime(262800)") == close([(hidden + in_repair) * 8e-9], 1e-5)
