"""Each library model against a closed form, or against its Markov chain written out here."""

import math
from typing import NamedTuple

import pytest
from helpers import chain_measures, close, example, standby_measures
from scipy.integrate import quad

import regenpoint


class Case(NamedTuple):
    """What a library model must give, with other values or laws than its own."""

    expected: dict[str, float]
    values: dict[str, float] | None = None
    clocks: dict[str, str] | None = None
    tolerance: float = 1e-9


def birth_death(failures, repairs, first_down):
    """Solve the chain that goes from k to k + 1 failed units at the rate failures[k], and back at repairs[k]."""
    rates = {}
    for failed, (failure, repair) in enumerate(zip(failures, repairs, strict=True)):
        rates[failed, failed + 1] = failure
        rates[failed + 1, failed] = repair
    return chain_measures(rates, set(range(first_down, len(failures) + 1)))


def chain(rows, down):
    """Solve a chain that is given as {source: {target: rate}}."""
    rates = {}
    for source, row in rows.items():
        for target, rate in row.items():
            rates[source, target] = rate
    return chain_measures(rates, down)


def integral(function, end):
    """Integrate from 0, to nearly all digits."""
    return quad(function, 0, end, epsrel=1e-13)[0]


# The usual repair time is gamma(2, 1), and the usual failure rate 0.1. This is the transform of the one at the other.
REPAIR_FIRST = 1 / 1.1**2
EXPONENTIAL_REPAIR = {"repair": "exponential(0.5)"}


def priority_units():
    rows = {0: {1: 0.1}, 1: {0: 1, 2: 0.2}, 2: {3: 1}, 3: {4: 1, 2: 0.1}, 4: {0: 1, 5: 0.1}, 5: {4: 1}}
    return Case(chain(rows, down={2, 5}), clocks={"repair_a": "exponential(1)"})


def failure_modes():
    """The amounts are per unit of time in full working order."""
    minor_repair_ends = (math.exp(-0.005) - math.exp(-0.015)) / 0.01
    up = 1 + 0.05 * (1 - minor_repair_ends) / 0.01
    major_failures = 0.01 + 0.05 * (1 - minor_repair_ends)
    down = major_failures * math.exp(1.625) + 0.016
    return Case({"availability": up / (up + down), "mtsf": up / (major_failures + 0.002)})


def inspection():
    transform = math.exp(-0.05) * (0.8 * REPAIR_FIRST + 0.2 * 2 / 2.1)
    return Case(standby_measures(0.1, transform, mean=0.5 + 1.6 + 0.1))


def preventive_maintenance():
    rows = {
        0: {1: 0.1, 2: 0.04},
        1: {0: 1, 3: 0.1, 5: 0.04},
        2: {0: 0.25, 4: 0.1, 6: 0.04},
        3: {1: 1, 5: 0.04},
        4: {1: 0.25, 6: 0.04},
        5: {2: 1},
        6: {2: 0.25},
    }
    return Case(chain(rows, down={5, 6}), clocks={"life": "exponential(0.04)", "limit": "exponential(0.1)"})


def patience_time():
    transform = 0.8 * -math.expm1(-1.5) + math.exp(-1.5) / 1.05**2
    mean = -math.expm1(-1.2) / 0.4 + math.exp(-1.2)
    return Case(standby_measures(0.1, transform, mean))


def waiting_for_the_server(clock, rate):
    """A repair starts only when an exponential clock has fired."""
    rows = {0: {1: 0.1}, 1: {2: rate, 3: 0.1}, 2: {0: 0.5, 4: 0.1}, 3: {4: rate}, 4: {2: 0.5}}
    return Case(chain(rows, down={3, 4}), clocks=EXPONENTIAL_REPAIR | {clock: f"exponential({rate})"})


def server_failure():
    transform = (1.1 - 0.05 * math.expm1(-0.3)) ** -2
    return Case(standby_measures(0.1, transform, mean=2 * 1.15))


def imperfect_switching():
    availability = 1 / (REPAIR_FIRST * (1 + 0.005 * 0.25) + 0.2)
    mtsf = 10 * (1 + 0.95 * (1 - REPAIR_FIRST)) / (1 - 0.95 * REPAIR_FIRST)
    return Case({"availability": availability, "mtsf": mtsf})


def changing_weather():
    """The states 0 to 2 count the failed units in fair weather, and 3 to 5 in a storm."""
    rows = {
        0: {1: 0.05, 3: 0.1},
        1: {0: 0.5, 2: 0.05, 4: 0.1},
        2: {1: 0.5, 5: 0.1},
        3: {0: 0.5, 4: 0.2},
        4: {1: 0.5, 5: 0.2},
        5: {2: 0.5},
    }
    return Case(chain(rows, down={2, 5}), clocks=EXPONENTIAL_REPAIR)


def age_replacement():
    survives = math.exp(-(0.6**2.5))
    up = integral(lambda t: math.exp(-((t / 100) ** 2.5)), 60)
    cycle = up + survives + 8 * (1 - survives)
    return Case({"availability": up / cycle, "mtsf": (up + survives) / (1 - survives)})


def intermittent_use():
    mean_life = 5 * math.sqrt(math.pi)
    life_transform = integral(lambda t: math.exp(-2 * t - (t / 10) ** 2) * t / 50, math.inf)
    unneeded_in_repair = -math.expm1(-0.5) * 1.5 * (1 - life_transform) / (1 - math.exp(-0.5) * life_transform)
    return Case({"availability": (mean_life + unneeded_in_repair) / (mean_life + 1)})


def both_failed(hazard, beta=0.02):
    """Return the chance that two channels have failed: by a common cause, or else each by itself."""
    return -math.expm1(-beta * hazard) + math.exp(-beta * hazard) * math.expm1(-(1 - beta) * hazard) ** 2


def proof_test():
    """With a repair that takes no time to speak of, every period starts as new."""
    return Case({"pfd": integral(lambda age: both_failed(2e-6 * age), 8760) / 8760}, values={"d": 1e-9})


def safety_function():
    """This leaves out the few hours of a repair, which add under 1%."""

    def works(age):
        return (1 - both_failed(1e-6 * (age % 4380))) * (1 - 1e-5) * (1 - both_failed(4e-6 * age))

    up = integral(works, 4380) + integral(lambda age: works(4380 + age), 4380)
    return Case({"pfd": 1 - up / 8760}, tolerance=0.01)


def bridge_network():
    link = 0.5 / 0.51
    return Case({"availability": 2 * link**2 + 2 * link**3 - 5 * link**4 + 2 * link**5})


def power_station():
    """The load needs both large units and a small one, or one large unit and all three small ones."""
    failed_small = {
        0: {1: 3 * 0.0019, 3: 0.0001},
        1: {0: 0.02, 2: 2 * 0.0019, 3: 0.0001},
        2: {1: 0.04, 3: 0.002},
        3: {2: 0.06},
    }
    some_small = chain(failed_small, down={3})["availability"]
    all_small = chain(failed_small, down={1, 2, 3})["availability"]
    large = 0.02 / 0.021
    return Case({"availability": large**2 * some_small + 2 * large * (1 - large) * all_small})


def process_plant():
    """In the states 0 to 3 it works: with no unit failed, a pump, a dryer, and one of each."""
    rows = {
        0: {1: 0.01, 2: 0.015, 4: 0.002},
        1: {0: 0.4, 3: 0.015, 5: 0.002, 8: 0.01},
        2: {0: 0.25, 3: 0.01, 6: 0.002, 10: 0.01},
        3: {2: 0.4, 7: 0.002, 9: 0.01, 11: 0.01},
    }
    rows |= {4 + state: {state: 0.1} for state in range(4)}  # The crusher has failed.
    rows |= {8: {1: 0.4}, 9: {3: 0.4}}  # Both pumps have.
    rows |= {10: {2: 0.25}, 11: {10: 0.4}}  # Two dryers have, and a failed pump goes first.
    return Case(chain(rows, down=set(range(4, 12))))


def standby_stages():
    stage = standby_measures(0.01, (0.4 / 0.41) ** 2, mean=5)
    return Case({"availability": stage["availability"] ** 2})


def parallel_pair():
    rows = {0: {1: 0.1, 2: 0.2}, 1: {0: 1, 3: 0.2}, 2: {0: 2, 4: 0.1}, 3: {2: 1}, 4: {1: 2}}
    rates = {"life_a": 0.1, "life_b": 0.2, "repair_a": 1, "repair_b": 2}
    return Case(chain(rows, down={3, 4}), clocks={name: f"exponential({rate})" for name, rate in rates.items()})


def geometric_process():
    """A cycle has four lives and three repairs, and ends with a replacement."""
    up = sum(100 * math.gamma(1.5) / 1.15**repairs for repairs in range(4))
    down = sum(2 * 1.1**repairs for repairs in range(3))
    return Case({"cost": (4000 + 30 * down) / (up + down)})


def life_cycle_cost():
    def worth(rate):
        """Of one unit a year, for 25 years."""
        return -math.expm1(-25 * rate) / rate

    down = 0.5 / 20.5 * (worth(0.05) - worth(20.55))
    return Case({"cost": 800 * 0.5 * (worth(0.05) - down) + 9000 * down})


CASES = {
    "cold_standby": Case(standby_measures(0.1, REPAIR_FIRST, 2)),
    "warm_standby": Case(birth_death([0.14, 0.12, 0.1], [0.5] * 3, 3), {"n": 2}, EXPONENTIAL_REPAIR),
    "hot_standby": Case(birth_death([0.3, 0.2, 0.1], [0.5] * 3, 3), {"n": 2}, EXPONENTIAL_REPAIR),
    "k_out_of_n": Case(birth_death([0.25, 0.2, 0.15, 0.1, 0.05], [0.5, 1, 1, 1, 1], 3)),
    "priority_units": priority_units(),
    "failure_modes": failure_modes(),
    "inspection": inspection(),
    "preventive_maintenance": preventive_maintenance(),
    "patience_time": patience_time(),
    "server_arrival": waiting_for_the_server("arrival", 1),
    "server_failure": server_failure(),
    "server_vacation": waiting_for_the_server("vacation", 0.25),
    "imperfect_switching": imperfect_switching(),
    "degradation": Case({"availability": 100 / (100 + 2.5 * 2 + 5), "mtsf": 50}),
    "changing_weather": changing_weather(),
    "age_replacement": age_replacement(),
    "two_phase_repair": Case({"availability": 0.97030607583371, "mtsf": 74.037475345168}),
    "intermittent_use": intermittent_use(),
    "minimal_repair": Case({"cost": (3 + 5 * 0.7**2.5) / 700}),
    "proof_test": proof_test(),
    "parallel_pair": parallel_pair(),
    "bridge_network": bridge_network(),
    "power_station": power_station(),
    "process_plant": process_plant(),
    "safety_function": safety_function(),
    "standby_stages": standby_stages(),
    "fuzzy_rates": Case(birth_death([0.01, 0.01], [0.5, 0.5], 2)),
    "uncertain_rates": Case(birth_death([2e-4, 1e-4], [0.05, 0.05], 2)),
    "geometric_process": geometric_process(),
    # Chances per step give the same long run and MTSF as rates do.
    "discrete_parallel": Case(chain({0: {1: 0.0392, 2: 0.0004}, 1: {0: 0.392, 2: 0.012}, 2: {1: 0.4}}, down={2})),
    "life_cycle_cost": life_cycle_cost(),
    # These three have the values of independent programs, which solve the equations of each family directly.
    "correlated_repair": Case({"mtsf": 56.5647207087, "availability": 1 / 1.05}, {"mu": 0.4, "r": 0.5}),
    "imperfect_repair": Case({"unavailability": 0.0907652970902}, clocks={"life": "weibull(2.5, 100)"}, tolerance=1e-6),
    "seasonal_failures": Case({"mtsf": 262.140886228, "unavailability": 0.013360793776}, tolerance=1e-6),
}


def test_every_library_model_has_a_case():
    assert set(regenpoint.library()) == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_library_model(name):
    case = CASES[name]
    model = regenpoint.loads(f"extends {name}", case.values, clocks=case.clocks)
    assert dict(model.solve(measures=list(case.expected))) == close(case.expected, case.tolerance)
    as_shipped = regenpoint.loads(f"extends {name}")
    assert as_shipped.solve().method == "exact"
    assert as_shipped.warnings == ()


@pytest.mark.parametrize(
    ("variant", "paper", "neutral"),
    [
        ("repairman_can_fail", "two_repairmen", {"c": 1}),
        ("common_cause", "two_phase_repair", {"shock": 0}),
        ("needs_give_up", "intermittent_use", {"nu": 0}),
    ],
)
def test_a_variant_comes_back_to_its_paper(variant, paper, neutral):
    model = example(f"variants/{variant}")
    original = example(paper).solve()["availability"]
    assert model.solve(neutral)["availability"] == close(original)
    assert model.solve()["availability"] != close(original, 1e-4)
