"""The simulator on the families, against closed forms and the independently computed cases."""

import math

import pytest
from helpers import CASES, TWO_STATES, close, covers

import regenpoint

pytestmark = pytest.mark.filterwarnings("ignore:.*dead end")


def case(name):
    return (CASES / "families" / f"{name}.rel").read_text()


def discounted_downtime(rate, end):
    """For a unit that fails and is repaired at the rate 1."""
    return (-math.expm1(-rate * end) / rate + math.expm1(-(rate + 2) * end) / (rate + 2)) / 2


MAINTAINED = TWO_STATES + "clock life ~ deterministic(6.5)\nclock due ~ deterministic(4)\nU -> D on life\n"
MODELS = {
    "steps": (case("steps"), {"mtsf": 40, "unavailability(5)": 0.0525450201, "frequency(visit)": 0.116425531915}),
    "discrete laws": (case("geometric"), {"mtsf": 49.0322580645, "unavailability": 0.064914992272}),
    "a step comes before a clock": (
        TWO_STATES + "state Safe up\nclock c ~ deterministic(2)\nU -> D step 0.5\nU -> Safe on c",
        {"unreliability(9)": 0.75},
    ),
    "a chance that depends on the step": (
        TWO_STATES + "U -> D step min(1, t / 4)",
        {"mtsf": 1 + 1 + 3 / 4 + 3 / 8 + 3 / 32},
    ),
    "a discrete clock that is kept": (
        "state U up\nclock c ~ discrete_weibull(0.9, 2)\nU -> U on c keep c count x",
        {"events(x, 4)": sum(1 - 0.9 ** (2 * age - 1) for age in range(1, 5))},
    ),
    "virtual age": (case("virtual_age"), {"unavailability": 0.0907652970902}),
    "Kijima's second model": (MAINTAINED + "U -> U on due keep life by 0.5", {"mtsf": 11.5}),
    "Kijima's first model": (MAINTAINED + "U -> U on due keep life by 0.5 since last", {"mtsf": 10.5}),
    "seasons": (case("seasons"), {"mtsf": 262.140886228, "unreliability(200)": 0.645337548813}),
    "the long run of a rate in t": (
        "state U up\nU -> U rate (if mod(t, 2) < 0.5 then 3 else 1) count x",
        {"frequency(x)": 1.5},
    ),
    "a rate without bound at the start": (TWO_STATES + "U -> D rate 0.5 / sqrt(t)", {"reliability(1)": math.exp(-1)}),
    "a narrow peak": (
        TWO_STATES + "U -> D rate 1000 * exp(-1e6 * (t - 70)^2)",
        {"reliability(100)": math.exp(-math.sqrt(math.pi))},
    ),
    "a clock's chance in t": (
        TWO_STATES + "clock c ~ deterministic(1)\nU -> D on c prob min(1, t / 2)\nU -> U on c prob 1 - min(1, t / 2)",
        {"mtsf": 1.5},
    ),
    "an instant chance in t": (
        TWO_STATES + "state C up\nU -> C rate 2\nC -> D instantly prob exp(-t)\nC -> U instantly prob 1 - exp(-t)",
        {"reliability(1)": math.exp(2 * math.expm1(-1))},
    ),
    "discounting up to a time": (
        TWO_STATES + "U -> D rate 1 count x\nD -> U rate 1",
        {
            "discounted(downtime(t), 0.5, 3)": discounted_downtime(0.5, 3),
            "discounted(events(x, t), 0.5, 3)": -2 * math.expm1(-1.5) - discounted_downtime(0.5, 3),
        },
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_simulated(name):
    text, expected = MODELS[name]
    solution = regenpoint.loads(text).solve(measures=list(expected), method="simulate", precision=0.02)
    for measure, value in expected.items():
        assert covers(solution, measure, value), measure
        assert solution[measure] == close(value, 0.05)


def test_a_simulated_long_run_is_warned_of_where_a_rate_has_no_steady_average():
    model = regenpoint.loads(TWO_STATES + "U -> D rate log(2 + t)\nD -> U rate 1")
    with pytest.warns(regenpoint.RelWarning, match="grows for ever"):
        model.solve(measures="unavailability", method="simulate", precision=0.2)
