"""Input past a limit is refused; input within the limits works; any input gives a result or a diagnostic."""

import contextlib
import re

import pytest
from helpers import CASES, EXAMPLES, TWO_STATES, close, example, faults
from hypothesis import given, settings
from hypothesis import strategies as st

import regenpoint

UNIT = TWO_STATES + "U -> D rate a\nD -> U rate 1\n"
PAST = {
    "brackets": UNIT + "param a = " + "(" * 50_000 + "1" + ")" * 50_000,
    "signs": UNIT + "param a = " + "-" * 50_000 + "1",
    "powers": UNIT + "param a = " + "1^" * 20_000 + "1",
    "tower": UNIT + "param a = 9^9^9^9",
    "exponent": UNIT + "param a = 1e999999999999",
    "digits": UNIT + "param a = " + "1" * 10_000,
    "durations": UNIT + "param a = 1\nclock c ~ lognormal(800, 1)",
    "statement": UNIT + "param a = 1" + "+1" * 1_000_000,
    "size": UNIT + "#" * 9_000_000,
    "variables": "var x[1..10^9] : 0..1 = 0",
    "loop": "var x : 0..1 = 0\nfor i in 1..10^9: when x == 0 -> x = 1 rate 1",
    "nested sums": UNIT + "param a = sum(sum(sum(1 for i in 1..9999) for j in 1..9999) for k in 1..9999)",
    "one state a step": "var x : 0..10^9 = 0\nwhen true -> x = x + 1 rate 1",
    "a plane": "var x[1..2] : 0..10^8 = 0\nfor i in 1..2: when true -> x[i] = x[i] + 1 rate 1",
    "irregular": "var x : 0..10^12 = 0\nwhen true -> x = x + 1 + floor(sqrt(x)) rate 1",
    "wide": "var x[0..100] : 0..1 = 0\nfor i in 1..100: when x[i] == x[0] -> x[i] = 1 rate 1",
}


@pytest.mark.parametrize("kind", PAST)
def test_past_a_limit(kind):
    message = str(faults(PAST[kind], max_states=100_000))
    assert "limit" in message
    assert len(message) < 1000


@pytest.mark.parametrize("quote", ['"\\', "„", "‘", '\\"'])
def test_a_long_run_of_open_quotes_is_an_error_like_any_other(quote):
    assert faults("model " + quote * 300_000).diagnostics[0].line == 1


def test_a_file_cannot_extend_itself_nor_go_on_for_ever(tmp_path):
    for number in range(30):
        (tmp_path / f"{number}.rel").write_text(f'extends "{number + 1}.rel"')
    (tmp_path / "30.rel").write_text('extends "29.rel"')
    with pytest.raises(regenpoint.RelError, match="deeper than the limit"):
        regenpoint.load(tmp_path / "0.rel")
    with pytest.raises(regenpoint.RelError, match=r"cannot extend itself: 29\.rel → 30\.rel → 29\.rel"):
        regenpoint.load(tmp_path / "29.rel")


def test_long_sums_and_long_chains_of_definitions_need_no_deep_recursion():
    chain = "".join(f"let b{i} = (b{i + 1} + b{i + 1}) / 2\n" for i in range(3000))
    text = UNIT + chain + "let b3000 = 1\nlet a = " + " + ".join(["b0"] * 5000)
    assert regenpoint.loads(text).solve()["mtsf"] == close(1 / 5000)


def test_a_definition_that_doubles_at_every_step_is_refused_in_algebra():
    chain = "".join(f"let b{i + 1} = b{i} / (1 + b{i})\n" for i in range(60))
    text = UNIT + "param b0 = 1\nlet a = b60\n" + chain
    with pytest.raises(regenpoint.RelError, match="limit"):
        regenpoint.loads(text).equations()


@pytest.mark.parametrize(
    "ask", [lambda model: model.equations(), lambda model: model.formula("mtsf"), lambda model: model.draw("no.svg")]
)
def test_what_makes_no_sense_at_size_says_so(ask):
    with pytest.raises(regenpoint.RelError, match="1,024 states"):
        ask(example("fleet"))


def test_a_formula_past_its_size_is_refused_with_advice():
    text = "down when x0 + x1 + x2 + x3 + x4 > 2\n"
    for i in range(5):
        earlier_units_work = "".join(f" and x{j} == 0" for j in range(i))
        text += f"""
            param f{i}
            param r{i}
            var x{i} : 0..1 = 0
            when x{i} == 0 -> x{i} = 1 rate f{i}
            when x{i} == 1{earlier_units_work} -> x{i} = 0 rate r{i}
        """
    with pytest.raises(regenpoint.RelError, match=r"(?s)larger than the limit.*--set"):
        regenpoint.loads(text).formula("availability", substituted=True)


MANY_FEATURES = """\
param c[0..1] = 0.5, 0.2
for i in 0..1: let d[i] = 1 - c[i]
var x : 0..3
down when x == 3
clock h ~ hazard(1 + t)
when x < 2 -> x = 2 rate 1 prob c[x]
when x == 2 -> x = 1 instantly prob d[0]
when x == 2 -> x = 3 instantly prob c[0] count n
when x == 3 -> x = 0 on h
measure m = average(x * up) + accumulated(x, tsf) + variance(tsf) + quantile(tsf, 0.5) + reliability(1, 2)
measure k = derivative(discounted(events(n, t) - t, 0.1), c[1]) + busy(down, tsf) + mean(tsf)"""


def seed_texts():
    """Yield valid models, which the fuzzer damages."""
    for name in ("cold_standby", "spares", "priority_resume", "age_replacement"):
        yield (EXAMPLES / f"{name}.rel").read_text()
    yield (EXAMPLES / "fleet.rel").read_text().replace("n = 10", "n = 3")
    for path in sorted((CASES / "measures").glob("*.rel")):
        yield path.read_text()
    yield MANY_FEATURES


# Each seed as a list of its words, spaces and signs.
SEEDS = [re.findall(r"\w+|\s+|.", text) for text in seed_texts()]
WORDS = [
    *sorted(set().union(*SEEDS)),
    "t",
    "inf",
    "prior ",
    "\nplace S0 at 1, 2\n",
    ", shift = ",
    "pdf(",
    "sf(",
    "lst(",
    "integral(",
    "kernel",
    "^",
    "1e300",
    "-1",
    "if",
    "then",
    "else",
    "[",
    "]",
    "0",
    "claim",
    "==",
    "mtsf",
    "p(",
    "density(",
    " keep repair",
    "\nassume regenerative\n",
    "unreliability(",
]


@st.composite
def mutated(draw):
    """Draw a seed in which a few words are deleted, replaced or inserted."""
    words = list(draw(st.sampled_from(SEEDS)))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(words)))
        inserted = draw(st.lists(st.sampled_from(WORDS), max_size=3))
        end = start + draw(st.integers(0, 2))
        words[start:end] = inserted
    return "".join(words)


@pytest.mark.filterwarnings("ignore::regenpoint.RelWarning")
@settings(max_examples=600)
@given(mutated() | st.text(max_size=60))
def test_any_text_gives_a_result_or_a_diagnostic(text):
    try:
        model = regenpoint.loads(text, max_states=2000)
    except regenpoint.RelError as error:
        assert error.diagnostics[0].line >= 1
        assert ": error: " in str(error)
        return
    with contextlib.suppress(regenpoint.RelError):
        assert 0 <= model.solve(measures="availability()", method="exact")["availability()"] <= 1
        if "tsf" in text and "clock h" in text:
            model.replace(clocks={"h": "exponential(1)"}).solve(method="exact")
