"""Labels as mathematics: what is taken for a script, a Greek letter or an overbar, and what stays text."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from render_helpers import SHOWN

from regenpoint.render.labels import Text, label_latex, label_latex_text, label_text, name_label, parse_label


@pytest.mark.parametrize(
    ("written", "latex"),
    [
        ("N_{pm}", r"${N}_{\mathrm{pm}}$"),
        ("N_o, N_cs", r"${N}_{\mathrm{o}}$, ${N}_{\mathrm{cs}}$"),
        ("$F_{ur}$", r"${F}_{\mathrm{ur}}$"),
        ("Fr_{1}", r"${\mathrm{Fr}}_{1}$"),
        ("x^n_1", "${x}_{1}^{n}$"),
        ("10^6 hours", "${10}^{6}$ hours"),
        ("10⁶ hours", "${10}^{6}$ hours"),
        ("λ₁", r"${\lambda }_{1}$"),
        ("mu2", r"${\mu }_{2}$"),
        ("lambda_max", r"${\lambda }_{\mathrm{max}}$"),
        (r"at \alpha only", r"at $\alpha $ only"),
        ("alpha, 2", r"$\alpha $, 2"),
        (r"\bar{A}B", r"$\overline{A}$B"),
        (r"\overline{AB}_1", r"${\overline{\mathrm{AB}}}_{1}$"),
        ("A\u0305", r"$\overline{A}$"),
        (r"e^{\lambda_{1}}", r"${e}^{{\lambda }_{1}}$"),
    ],
)
def test_mathematics_is_typeset(written, latex):
    assert label_latex_text(parse_label(written)) == latex


@pytest.mark.parametrize(
    "text",
    ["check_valve", "a_b_c", "pump_1", "_x_y", "beta test", "A in repair", "Fr1, No", "N_", "N_{", "$5 or $6", SHOWN],
)
def test_words_stay_as_they_are(text):
    assert parse_label(text) == (Text(text),)


def test_a_script_cannot_hold_a_command():
    assert r"\input" not in label_latex(parse_label(r"N_{\input{x}} \bar{\input{x}} x^\input"))


@pytest.mark.parametrize(("name", "text"), [("S12", "S_12"), ("mu[2]", "μ_2"), ("check_valve", "check_valve")])
def test_the_digits_of_a_name_are_its_subscript(name, text):
    assert label_text(name_label(name)) == text


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(st.sampled_from([*"N7_^{}$\\ ₁²\u0305", r"\bar", "mu"]), max_size=12).map("".join))
def test_any_text_is_a_label_and_loses_no_letter(text):
    shown = label_text(parse_label(text))
    assert shown.count("N") == text.count("N")
    assert shown.count("7") == text.count("7")
