"""Right or warned, at the scales of real equipment: rates from 1e-9 to 1e3, tiny risks, and thousands of periods."""

import math
import random
import warnings

import mpmath as mp
import numpy as np
import pytest
from helpers import TWO_STATES, close, example
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammainc, gammaincc, ndtr

import regenpoint

seeds = st.integers(0, 2**32)


def right_or_warned(model, expected):
    """Tell whether the solution is right without a warning. Its stated errors must hold in either case."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", regenpoint.RelWarning)
        solution = model.solve(measures=list(expected), method="exact")
    for measure, truth in expected.items():
        miss = abs(solution[measure] - float(truth))
        assert miss <= 3 * solution.errors[measure] + 1e-10 * truth + 1e-31, measure
        assert miss <= 1e-6 * truth + 1e-31 or any(measure in warning for warning in solution.warnings), measure
    return not solution.warnings


def log_uniform(draw, low, high):
    """Draw a number of three digits, with every order of magnitude equally likely."""
    return float(f"{10 ** draw.uniform(math.log10(low), math.log10(high)):.3g}")


def precise_generator(rates, size):
    """Return the generator for {(source, target): rate} as a matrix of mpmath, with the rates as they are written."""
    matrix = mp.zeros(size)
    for (source, target), rate in rates.items():
        matrix[source, target] += mp.mpf(str(rate))
        matrix[source, source] -= mp.mpf(str(rate))
    return matrix


def by_matrix_exponential(rates, down, time):
    """Return measures of a chain that starts in state 0, worked out with 90 digits."""
    size = 1 + max(map(max, rates))
    until_failure = {(source, target): rate for (source, target), rate in rates.items() if source not in down}
    with mp.workdps(90):
        # One more column adds up the time down.
        with_downtime = precise_generator(rates, size + 1)
        for state in down:
            with_downtime[state, size] = 1
        whole = mp.expm(with_downtime * mp.mpf(str(time)))
        stopped = mp.expm(precise_generator(until_failure, size) * mp.mpf(str(time)))
        failed = sum(stopped[0, state] for state in down)
        return {
            f"unavailability({time})": sum(whole[0, state] for state in down),
            f"unreliability({time})": failed,
            f"1 - reliability({time})": failed,
            f"reliability({time})": sum(stopped[0, state] for state in range(size) if state not in down),
            f"downtime({time})": whole[0, size],
            f"{time} - uptime({time})": whole[0, size],
        }


def rates_of_spares(failure_rates, stage_rate):
    """Return the chain for a repair in two stages. With k units lost, the stages are the states 2k − 1 and 2k."""
    rates = {(0, 1): failure_rates[0]}
    for lost in range(1, len(failure_rates) + 1):
        first_stage = 2 * lost - 1
        second_stage = 2 * lost
        rates[first_stage, second_stage] = stage_rate
        rates[second_stage, max(0, first_stage - 2)] = stage_rate
        if lost < len(failure_rates):
            rates[first_stage, first_stage + 2] = failure_rates[lost]
            rates[second_stage, second_stage + 2] = failure_rates[lost]
    return rates


def state_lines(count, down):
    """Return the declarations of the states S0, S1 and so on."""
    return [f"state S{state} {'down' if state in down else 'up'}" for state in range(count)]


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_spares_with_rates_over_twelve_orders(seed, with_clock):
    """One repairman, whose two stages are written as states or as an Erlang clock."""
    draw = random.Random(seed)
    units = draw.randint(2, 4)
    failure_rates = [log_uniform(draw, 1e-9, 1) for _ in range(units)]
    stage_rate = log_uniform(draw, 1e-3, 1e3)
    time = log_uniform(draw, 0.1, 3e5)
    rates = rates_of_spares(failure_rates, stage_rate)
    down = {2 * units - 1, 2 * units}

    if with_clock:
        lines = [f"clock repair ~ erlang(2, {stage_rate})", *state_lines(units + 1, {units})]
        for lost, rate in enumerate(failure_rates):
            lines += [f"S{lost} -> S{lost + 1} rate {rate}", f"S{lost + 1} -> S{lost} on repair"]
    else:
        lines = state_lines(2 * units + 1, down)
        lines += [f"S{source} -> S{target} rate {rate}" for (source, target), rate in rates.items()]
    assert right_or_warned(regenpoint.loads("\n".join(lines)), by_matrix_exponential(rates, down, time))


@settings(max_examples=8)
@given(seeds)
def test_a_fixed_run_and_a_random_stop_over_thousands_of_periods(seed):
    draw = random.Random(seed)
    run = draw.choice([24, 168, 730])
    shape = draw.choice([1, 2.5, 30])
    mean = log_uniform(draw, 0.05, 8)
    time = float(f"{(run + mean) * draw.randint(3, 3000) + draw.choice([0, run / 3]):.7g}")
    model = regenpoint.loads(
        f"clock a ~ deterministic({run})\nclock b ~ gamma({shape}, {shape} / {mean})\n"
        f"{TWO_STATES}U -> D on a\nD -> U on b"
    )
    # The nth stop is under way if, of the time that n runs leave, n − 1 stops take less and n stops take more.
    stops = np.arange(1, time // run + 1)
    time_left = (time - stops * run) * shape / mean
    shape_before = np.maximum(1e-300, (stops - 1) * shape)
    by_lower_tails = gammainc(shape_before, time_left) - gammainc(stops * shape, time_left)
    by_upper_tails = gammaincc(stops * shape, time_left) - gammaincc(shape_before, time_left)
    truth = np.where(time_left < shape_before, by_lower_tails, by_upper_tails).sum()
    right_or_warned(model, {f"unavailability({time})": truth})


@settings(max_examples=6)
@given(seeds)
def test_kernels_that_keep_a_rhythm(seed):
    draw = random.Random(seed)
    up, down = draw.choice([(24, 1), (168, 8), (720, 10)])
    spread = down * draw.choice([0.1, 0.05])
    time = float(f"{(up + down) * (draw.randint(3, 2000) + draw.uniform(-0.03, 0.02)):.7g}")
    bell = "kernel exp(-(t - {0})^2 / (2 * {1}^2)) / ({1} * sqrt(2 * pi))"
    model = regenpoint.loads(f"{TWO_STATES}U -> D {bell.format(up, spread)}\nD -> U {bell.format(down, spread)}")
    # The normal scores of the time, for the nth failure and for the nth repair.
    count = np.arange(1, 2100)
    failed = (time - count * (up + down) + down) / (spread * np.sqrt(2 * count - 1))
    mended = (time - count * (up + down)) / (spread * np.sqrt(2 * count))
    truth = np.where(failed < 0, ndtr(failed) - ndtr(mended), ndtr(-mended) - ndtr(-failed)).sum()
    right_or_warned(model, {f"unavailability({time})": truth})


@settings(max_examples=10)
@given(seeds)
def test_channels_under_a_calendar_of_tests(seed):
    draw = random.Random(seed)
    rate = log_uniform(draw, 1e-9, 1e-4)
    interval = draw.choice([0.1, 24, 730, 8760])
    units = draw.randint(1, 3)
    tests = draw.randint(1, 5000)
    share = mp.mpf(draw.choice([0, 1, 500, 999])) / 1000
    model = regenpoint.loads(
        f"clock test ~ deterministic({interval})\nvar x : 0..{units}\ndown when x == {units}\n"
        f"when x < {units} -> x = x + 1 rate ({units} - x) * {rate}\nwhen true -> x = 0 on test"
    )
    time = f"{float(interval * (tests + share)):.12g}"
    # The chances that all units fail within a whole interval, and within its part since the last test.
    whole = (-mp.expm1(-rate * interval)) ** units
    part = (-mp.expm1(-rate * interval * share)) ** units
    expected = {
        f"unavailability({time})": part,
        f"unreliability({time})": -mp.expm1(tests * mp.log1p(-whole) + mp.log1p(-part)),
    }
    assert right_or_warned(model, expected)


def test_a_rhythm_that_shows_only_in_states_reached_late():
    """With a test every 24 hours exactly, a hidden failure lasts from when it comes until the next test."""
    model = regenpoint.loads(
        "clock test ~ uniform(23.9999, 24.0001)\nstate New up\nstate Worn up\nstate Hidden down\n"
        "New -> Worn rate 1e-9\nWorn -> Hidden rate 1e-4\n"
        "New -> New on test\nWorn -> Worn on test\nHidden -> Worn on test"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", regenpoint.RelWarning)
        solution = model.solve(measures="unavailability(24 * 500 + 18)")
    assert solution["unavailability(24 * 500 + 18)"] == close(1e-9 * (12_000 + 9) * 1e-4 * 18, 2e-3)


@pytest.mark.parametrize("time", [3, 60, 7000])
def test_both_tails_of_a_weibull_life(time):
    model = regenpoint.loads(f"clock life ~ weibull(2, 1000)\n{TWO_STATES}U -> D on life\nD -> U rate 1")
    hazard = (time / 1000) ** 2
    assert right_or_warned(
        model, {f"reliability({time})": math.exp(-hazard), f"unreliability({time})": -math.expm1(-hazard)}
    )


def test_three_weibull_lives_in_a_row_early_on():
    """To the first order in (t/scale)², which is 4e-8, the chance is (t/scale)⁶ Γ(3)³ / Γ(7)."""
    model = regenpoint.loads(
        "clock life ~ weibull(2, 5e4)\nvar x : 0..3\ndown when x == 3\nwhen x < 3 -> x = x + 1 on life"
    )
    assert model.solve(measures="unreliability(10)")["unreliability(10)"] == close(2e-4**6 * 8 / 720, 1e-6)


def test_a_curve_of_tiny_risks_keeps_its_digits_however_it_is_written():
    model = example("cold_standby", {"lambda": 1e-12})
    times = np.array([1.0, 100, 8760])
    expected = 1e-24 * np.where(times < 2, times**2 / 2, 2 * times - 2)
    table = model.transient(times, ["unreliability(t)", "1 - reliability(t)", "-log(reliability(t))"])
    for name in list(table)[1:]:
        assert table[name] == close(expected, 1e-6)
    swept = model.sweep({"lambda": [1e-12, 1e-9]}, "1 - reliability(100)")
    assert swept["1 - reliability(100)"] == close([198e-24, 198e-18], 1e-6)


def test_a_tiny_risk_in_a_chain_too_large_to_square():
    model = regenpoint.loads(
        "var x[1..9] : 0..1\ndown when sum(x[i] for i in 1..9) == 9\n"
        "for i in 1..9: when x[i] == 0 -> x[i] = 1 rate 1e-3\nfor i in 1..9: when x[i] == 1 -> x[i] = 0 rate 0.499"
    )
    expected = {f"unavailability({time})": (-math.expm1(-time / 2) / 500) ** 9 for time in (1.7, 40, 1e6)}
    assert right_or_warned(model, expected)


def test_derivatives_and_searches_on_a_tiny_risk():
    """To the first order in λ, the chance of a failure by T is λ²·(d·T − d²/2)."""
    model = example("cold_standby", {"lambda": 1e-12})
    slopes = model.sensitivity("1 - reliability(8760)").derivatives
    assert slopes == close({"lambda": 2e-12 * 17_518, "d": 1e-24 * 8758}, 1e-6)
    roots = model.breakeven("unreliability(8760) - 1e-20", {"d": (0.1, 10)}).roots
    assert roots == close([8760 - (8760**2 - 2e4) ** 0.5], 1e-6)
    assert model.breakeven("unavailability", {"lambda": (1e-12, 1e-3)}).roots == []
    best = model.optimize({"d": (0.1, 10)}, minimize="unreliability(8760) + 1e-20 / d")
    assert best.at["d"] == close((1e4 / 8758.93) ** 0.5, 1e-4)
