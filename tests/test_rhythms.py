"""Long runs that remember their start: units in step, offsets between rhythms, and clocks that age for ever."""

import math
from itertools import pairwise

import numpy as np
import pytest
from helpers import close, covers
from scipy.integrate import quad

import regenpoint

RATE = 0.001
"""Of the hidden failures of a tested channel."""


def serviced_units(dues, life="weibull(2, 1000, shift = 500)", service="deterministic(8)"):
    """Return units that are each serviced at their due age. The system is down while all of them are out."""
    count = len(dues)
    due_clocks = [f"clock due[{unit}] ~ deterministic({due})" for unit, due in enumerate(dues, 1)]
    rules = f"""
        var s[1..{count}] : 0..2
        down when all(s[i] > 0 for i in 1..{count})
        for i in 1..{count}: clock life[i] ~ {life}
        for i in 1..{count}: clock service[i] ~ {service}
        for i in 1..{count}: when s[i] == 0 -> s[i] = 1 on due[i]
        for i in 1..{count}: when s[i] == 0 -> s[i] = 2 on life[i]
        for i in 1..{count}: when s[i] == 1 -> s[i] = 0 on service[i]
        for i in 1..{count}: when s[i] == 2 -> s[i] = 0 rate 0.1
    """
    return regenpoint.loads("\n".join([*due_clocks, rules]))


def channels(periods, delay=None, down="when all_failed"):
    """Return channels whose hidden failures a periodic test mends. With a `delay`, the last one starts that late."""
    count = len(periods)
    lines = [f"var x[1..{count}] : 0..1", f"let all_failed = all(x[i] == 1 for i in 1..{count})", f"down {down}"]
    if delay:
        lines += ["var started : 0..1", f"clock delay ~ {delay}", "when started == 0 -> started = 1 on delay"]
    for channel, period in enumerate(periods, 1):
        in_service = "started == 1" if delay and channel == count else "true"
        lines += [
            f"clock test[{channel}] ~ deterministic({period})",
            f"when {in_service} and x[{channel}] == 0 -> x[{channel}] = 1 rate {RATE}",
            f"when {in_service} -> x[{channel}] = 0 on test[{channel}]",
        ]
    return regenpoint.loads("\n".join(lines))


def share_all_failed(periods, offset=0):
    """Integrate the chance that all channels are failed over their common period. The last is tested `offset` late."""
    span = math.lcm(*periods)
    periods = np.array(periods)
    offsets = np.append(np.zeros(len(periods) - 1), offset % periods[-1])

    def chance(time):
        return np.prod(-np.expm1(-RATE * ((time - offsets) % periods)))

    tests = np.concatenate([np.arange(first, span, period) for first, period in zip(offsets, periods, strict=True)])
    pieces = pairwise(np.union1d(tests, [0, span]))
    return sum(quad(chance, start, end)[0] for start, end in pieces) / span


def share_failed(period):
    """Return the unavailability of one tested channel."""
    return 1 + math.expm1(-RATE * period) / (RATE * period)


def mean_over_offsets(function, delay_rate):
    """Average a function of the offset, modulo a period of 100, over an exponential delay."""
    integral = quad(lambda offset: function(offset) * math.exp(-delay_rate * offset), 0, 100)[0]
    return integral * delay_rate / -math.expm1(-100 * delay_rate)


def exact_unavailability(model):
    return model.solve(measures="unavailability", method="exact")["unavailability"]


@pytest.mark.parametrize(
    ("dues", "common_period"),
    [([400, 400], 408), ([400, 400, 400], 408), ([400, 196], 408), ([192, 292], 600), ([500, 500], 508)],
)
def test_units_that_cannot_fail_before_their_service_stay_in_step(dues, common_period):
    """Their services all meet once in the common period, for the whole 8 hours."""
    solution = serviced_units(dues).solve(measures=["unavailability", "mdt"], method="exact")
    assert dict(solution) == close({"unavailability": 8 / common_period, "mdt": 8})


@pytest.mark.parametrize("life", ["uniform(500, 900)", "deterministic(500)"])
def test_any_life_that_outlasts_the_service_keeps_them_in_step(life):
    assert exact_unavailability(serviced_units([400, 400], life)) == close(8 / 408)


@pytest.mark.filterwarnings("ignore:.*were never visited")
def test_the_simulation_keeps_units_in_step():
    solution = serviced_units([400, 400]).solve(measures="unavailability", method="simulate", precision=0.05)
    assert covers(solution, "unavailability", 8 / 408)


def test_units_that_a_failure_shifts_are_independent_in_the_long_run():
    reaches_service = math.exp(-((200 / 1000) ** 2))
    time_up = 500 + 500 * math.sqrt(math.pi) * math.erf(200 / 1000)
    time_out = 8 * reaches_service + 10 * (1 - reaches_service)
    assert exact_unavailability(serviced_units([700, 700])) == close((time_out / (time_up + time_out)) ** 2)


def test_units_with_a_random_service_time_are_independent_in_the_long_run():
    assert exact_unavailability(serviced_units([400, 400], service="uniform(4, 12)")) == close((8 / 408) ** 2)


@pytest.mark.parametrize("laws", [{"service": "uniform(7.999, 8.001)"}, {"life": "weibull(20, 2000)"}])
def test_a_drift_that_takes_longer_than_any_lifetime_is_warned_of(laws):
    with pytest.warns(regenpoint.RelWarning, match=r"`due\[1\]`.*drift apart so slowly"):
        assert exact_unavailability(serviced_units([400, 400], **laws)) == close((8 / 408) ** 2)


@pytest.mark.parametrize("periods", [[100, 100], [100, 150], [100, 150, 250]])
def test_commensurate_tests_are_averaged_over_their_common_period(periods):
    assert exact_unavailability(channels(periods)) == close(share_all_failed(periods))


def test_a_fixed_offset_is_kept():
    assert exact_unavailability(channels([100, 100], "deterministic(30)")) == close(share_all_failed([100, 100], 30))


@pytest.mark.parametrize("delay", [None, "exponential(0.2)"])
def test_incommensurate_tests_are_independent_however_they_start(delay):
    expected = share_failed(100) * share_failed(100 * math.sqrt(2))
    assert exact_unavailability(channels([100, "100 * sqrt(2)"], delay)) == close(expected)


def test_two_tests_in_step_beside_an_incommensurate_one():
    expected = share_all_failed([100, 100]) * share_failed(100 * math.sqrt(2))
    assert exact_unavailability(channels([100, "100 * sqrt(2)", 100])) == close(expected)


@pytest.mark.parametrize("periods", [[100, 100], [100, 50]])
def test_a_random_first_offset_is_never_forgotten(periods):
    model = channels(periods, "exponential(0.2)")
    expected = mean_over_offsets(lambda offset: share_all_failed(periods, offset), delay_rate=0.2)
    assert exact_unavailability(model) == close(expected, 1e-6)

    solution = model.solve(measures="unavailability", method="simulate", precision=0.02)
    assert covers(solution, "unavailability", expected)
    assert not covers(solution, "unavailability", math.prod(map(share_failed, periods)))


def channels_under_demand(demand_rate):
    """Return two channels with a random offset. The system fails at a demand that finds both of them failed."""
    demand = f"var hit : 0..1\nwhen all_failed and hit == 0 -> hit = 1 rate {demand_rate}"
    return channels([100, 100], "exponential(0.02)", down=f"when hit == 1\n{demand}")


@pytest.mark.filterwarnings("ignore:the accuracy")
def test_an_mtsf_of_millions_of_periods_keeps_the_offset(monkeypatch):
    """Demands are so rare that each life is exponential, at a rate that its offset decides.

    That leaves out terms of about 2e-5. An offset that is spread evenly would give 1e-3 less.
    """
    monkeypatch.setattr("regenpoint.solver.ages.long_run.LEVELS", 6)  # The finer meshes take ten times as long.
    expected = mean_over_offsets(lambda offset: 1 / (1e-6 * share_all_failed([100, 100], offset)), delay_rate=0.02)
    solution = channels_under_demand(1e-6).solve(measures="mtsf", method="exact")
    assert solution["mtsf"] == close(expected, 1e-4)


def test_an_offset_that_lasts_too_long_to_follow_is_warned_of():
    with pytest.warns(regenpoint.RelWarning, match="keep their offset for some .* periods"):
        channels_under_demand(1e-9).solve(measures="mtsf", method="exact")


def minimally_repaired(life, more=""):
    return regenpoint.loads(
        f"""
        clock L ~ {life}
        clock R ~ deterministic(1)
        state U up
        state D down holds L
        U -> D on L keep L
        D -> U on R
        {more}
        """
    )


@pytest.mark.parametrize(
    ("life", "fate"),
    [
        ("weibull(0.8, 100)", "dies away"),
        ("weibull(0.99, 100)", "dies away"),
        ("lognormal(3, 1)", "dies away"),
        ("weibull(2, 100)", "grows for ever"),
    ],
)
def test_a_hazard_that_never_settles_is_named(life, fate):
    model = minimally_repaired(life)
    cause = f"nothing renews `L`, and its hazard {fate}"
    with pytest.raises(regenpoint.RelError, match=cause):
        exact_unavailability(model)
    with pytest.warns(regenpoint.RelWarning, match=f"{cause}.*not of the long run"):
        model.solve(measures="unavailability", precision=0.05)


def test_a_renewal_that_can_never_come_does_not_count():
    model = minimally_repaired("weibull(0.8, 100)", "clock overhaul ~ uniform(2, 3)\nD -> U on overhaul restart L")
    with pytest.warns(regenpoint.RelWarning, match="nothing renews `L`"):
        model.solve(measures="unavailability", precision=0.05)


def test_a_constant_hazard_needs_no_renewal():
    solution = minimally_repaired("weibull(1, 100)").solve(measures="unavailability", precision=0.02)
    assert covers(solution, "unavailability", 1 / 101)
