"""Every fault is named, with its place and its mend."""

import pytest
from helpers import TWO_STATES, example, faults

import regenpoint

BASE = "param lambda = 0.1\nclock repair ~ uniform(1, 2)\n" + TWO_STATES + "U -> D rate lambda\nD -> U on repair\n"


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("param a = 0,1", "write `0.1`"),
        ("U -> U rate 2lambda", "write `2 * lambda`"),
        ("U -> U rate 2 lambda", "`*` is missing"),
        ("U -> U rate (1 - lambda) lambda", "`*` is missing"),
        ("U -> U rate 2 (1 + lambda)", "`*` is missing"),
        ("U -> U rate lambda(1 + lambda)", "write `lambda * (…)`"),
        ("U -> U rate2", "did you mean `rate`?"),
        ("U -> U lambda", "S0 -> S1 rate lambda"),
        ("U - > U rate 1", "write `->`"),
        ("U -> U rate 1 cuont x", "did you mean `count`?"),
        ("U -> U rate 5%", "0.05 for 5%"),
        ("U -> U rate (1 + 2", "never closed"),
        ("U -> U rate 2 * if lambda > 1 then 1 else 2", "needs brackets"),
        ("U -> U rate if (lambda > 1) then 1", "ends too early"),
        ("U -> U rate λ", "did you mean `lambda`?"),
        ("U -> U rate repair", "is a clock, not a number"),
        ("U -> U on lambda", "write `rate lambda`"),
        ("U -> U on repiar", "did you mean `repair`?"),
        ("param late = t", "declare a clock"),
        ("U -> U rate availability", "is a result of the model"),
        ("U -> U rate 1 / 0", "is inf"),
        ("U -> U rate sqrt(-1)", "is undefined"),
        ("X -> U kernel exp(-t)", "no state `X`"),
        ("U -> d rate 1", "did you mean `D`?"),
        ("State X up", "did you mean `state`? Keywords are written in small letters"),
        ("state X failed", "did you mean `down`?"),
        ("state X", "has no status"),
        ("state X up intial", "did you mean `initial`?"),
        ("state U down", "declared twice"),
        ('state X "label up', "double quote"),
        ("mu = 3", "write `param mu = …`"),
        ("param t = 3", "`t` is the time"),
        ("param lambda = 3", "the first is on line 1"),
        ("let a = a + 1", "circular definition: a → a"),
        ("param a = 0 / 0", "has no value"),
        ("clock c ~ Weibull(2, 3)", "did you mean `weibull`?"),
        ("clock c = weibull(2, 3)", "with `~`"),
        ("clock c ~ weibull(2)", "needs `scale`"),
        ("clock c ~ weibull(shape = 2, scal = 3)", "did you mean `scale`?"),
        ("clock c ~ weibull(shape = 2,5, scale = 3)", "write `2.5`"),
        ("clock c ~ exponential(0,5)", "write `0.5`"),
        ("clock c ~ weibull(2,5, 10)", "write `2.5`"),
        ("clock c ~ weibull(-2, 3)", "greater than 0"),
        ("clock c ~ erlang(2.5, 3)", "whole number"),
        ("clock c ~ uniform(3, 2)", "less than"),
        ("clock c ~ density(t, 0, 1)", "integrates to 0.5"),
        ("clock c ~ density(2 * t - 0.5, 0, 1.2807764064044151)", "negative"),
        ("clock c ~ deterministic(mean(c))", "circular"),
        ("measure m = busy(repairman)", "no tag, state or status `repairman`"),
        ("measure m = frequency(x)", "`count x`"),
        ("measure m = mttf", "did you mean `mtsf`?"),
        ("measure m = reliability", "`reliability(T)`"),
        ("measure m = uptime(-1)", "the time is -1"),
        ("measure m = ln(2)", "did you mean `log`?"),
        ('claim "x" mtsf = 1', "write `==`"),
        ("extends cold_standy", "did you mean `cold_standby`?"),
        ("var x : 0..1 = 0", "both states and rules"),
    ],
)
def test_fault(line, shown):
    error = faults(BASE + line)
    assert shown in str(error)
    assert [diagnostic.line for diagnostic in error.diagnostics] == [7]


def test_the_message_has_the_place_the_line_a_caret_and_a_hint():
    assert str(faults(BASE + "U -> U rate 2 * lamda")) == (
        "<model>:7:17: error: unknown name `lamda`\n"
        "   7 | U -> U rate 2 * lamda\n"
        "     |                 ^^^^^\n"
        "  hint: did you mean `lambda`?"
    )


def test_one_run_reports_every_kind_of_fault_and_no_consequence_of_one():
    lines = [
        "param a = 0,1",
        "U -> X rate a",
        "D -> D rate -1",
        "clock c ~ gamma(0, 1)",
        "let b = c2",
        "U -> U rate b",  # Line 12 only uses the fault of line 11.
        "state U up",
    ]
    error = faults(BASE + "\n".join(lines))
    assert [diagnostic.line for diagnostic in error.diagnostics] == [7, 8, 9, 10, 11, 13]


def test_a_kernel_state_has_no_other_kind_of_transition():
    assert "can have no other kind" in str(faults(TWO_STATES + "U -> D kernel exp(-t)\nU -> U rate 1\nD -> U rate 1"))


def test_a_held_clock_cannot_run():
    assert "holds `r`" in str(faults("clock r ~ uniform(0, 1)\nstate U up holds r\nU -> U on r"))


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("state X up\nX -> U rate 1", "`X` cannot be reached"),
        ("state X up\nU -> X rate 1", "`X` is a dead end"),
        ("param a = 1", "`a` is never used"),
        ("clock c ~ general", "the clock `c` is never used"),
        ("U -> D rate 2", "the two rates add"),
        ("U -> U rate 1 restart repair", "has no effect"),
        ("param λ = 1\nU -> U rate λ", "print alike"),
    ],
)
def test_warning(line, shown):
    (warning,) = regenpoint.loads(BASE + line).warnings
    assert warning.severity == "warning"
    assert shown in warning.message


def test_a_regenerative_flag_names_the_clock_that_it_cuts_short():
    consequences = [warning.message.partition("so ")[2] for warning in example("semi_up").warnings]
    assert consequences == [
        "S2 -> S4 cuts short the running clock `repair_a`",
        "S2 -> S6 cuts short the running clock `repair_a`",
    ]


def test_a_model_outside_the_exact_class_names_the_transition_and_the_clocks():
    with pytest.raises(regenpoint.RelError, match="in Both -> OnlyB, `life_b` keeps its age while `repair_a` starts"):
        example("independent_pair").equations()
    reasons = r"(?s)keep their ages while `repair\[1\]` starts.*6 clocks have an age"
    with pytest.raises(regenpoint.RelError, match=reasons):
        example("rare_line").solve(method="exact")
