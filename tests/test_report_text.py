"""What a report says in words: its assumptions, and the statements of its graphical study."""

import re

import numpy as np
import pytest
from helpers import TWO_STATES, example
from render_helpers import blocks_of

import regenpoint
from regenpoint.render.document import Figure, Grid, Heading, Items, Paragraph
from regenpoint.render.latex import as_latex
from regenpoint.render.text import cell_text
from regenpoint.studies.graphical.trends import Bounded, Trend, changes_of_sign, order_of, trend_of

# A = μ/(λ + μ), so the profit 10·A − 40·(1 − A) is zero at λ = μ/4.
PRICED = f"""
    param lambda = 0.1 "failure rate"
    param mu = 1 "repair rate"
    {TWO_STATES}
    U -> D rate lambda
    D -> U rate mu
    measure profit = 10 * availability - 40 * unavailability
"""


def text_of(model, sections=None, **options):
    """Return the running text of a report."""
    paragraphs = []
    for block in blocks_of(model, sections, **options):
        if isinstance(block, Paragraph | Items):
            paragraphs += block.items if isinstance(block, Items) else [block]
    return " ".join(map(cell_text, paragraphs))


def test_the_usual_study_finds_its_parameters_and_the_break_even_points():
    text = text_of(regenpoint.loads(PRICED), ["study"])
    assert "as λ (failure rate) varies, with μ (repair rate) set to 0.5, 1 and 2 in turn" in text
    assert "The MTSF decreases as λ increases. For μ = 1 it goes from 20 at λ = 0.05 to 4 at λ = 0.25." in text
    assert "At every λ shown, the curves for all values of μ coincide" in text
    assert "At every λ shown, it is higher for a larger μ." in text
    assert "less than the break-even point, which is 0.125, 0.25 and 0.5 for μ = 0.5, 1 and 2 respectively" in text


def test_the_model_chooses_its_study_and_adds_assumptions():
    lines = 'vary mu from 0.1 to 3 showing profit\nassume "Nobody `{}` sleeps."\nparam from = 1\nparam vary = from'
    model = regenpoint.loads(PRICED + lines)
    assert sum(isinstance(block, Figure) for block in blocks_of(model, ["study"])) == 1
    text = text_of(model, ["assumptions", "study"])
    assert "It is negative for μ below 0.4, and positive for μ above 0.4." in text
    assert "Nobody `{}` sleeps." in text


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("vary lamda from 1 to 2", "no parameter `lamda`"),
        ("vary mu from 2 to 1", "from a lower number to a higher"),
        ("vary mu from 1 to 2 for mu = 1", "varied twice"),
        ("vary mu from 1 to inf", "not a finite number"),
        ("vary mu from 1 to 2 showing busy(nobody)", "nobody"),
    ],
)
def test_a_wrong_vary_line_is_a_fault_of_the_model(line, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        regenpoint.loads(PRICED + line)


def test_rates_that_are_numbers_get_a_factor():
    text = text_of(regenpoint.loads(TWO_STATES + "U -> D rate 0.1\nD -> U rate 2"), ["study"])
    assert "For ρ = 1 it goes from 20 at φ = 0.5 to 4 at φ = 2.5." in text


def test_a_number_in_a_law_can_be_the_repair_parameter():
    text = text_of(example("diagrams/inspected"), ["study"])
    assert "(rate of the repair time distribution) set to 0.25, 0.5 and 1 in turn" in text


def test_a_break_even_point_outside_the_usual_range_names_its_own():
    text = text_of(example("diagrams/inspected"), ["study", "conclusion"])
    assert "The profit is plotted over a wider range" in text
    assert text.count("For λ between 0.005 and 0.8, the system is profitable only if") == 2


def test_the_words_agree_with_what_they_introduce():
    text = text_of(example("diagrams/inspected"), ["busy", "cases"])
    assert "is in a state marked “inspecting”" in text
    assert text.count("The only non-zero one is") == text.count("The non-zero ones are") == 1
    assert "= 2 phases and rate" in text


def test_a_comparison_says_where_each_model_is_better():
    # Its life has the rate 0.15 whatever λ is, and the same repair.
    other = regenpoint.loads(PRICED.replace("rate lambda", "rate 0.15 + 0 * lambda"))
    text = text_of(regenpoint.loads(PRICED), ["conclusion"], beside=[other])
    verdict = "Model 1 is better than Model 2 for λ below 0.15, and Model 2 is better than Model 1 for λ above 0.15"
    for measure in ("MTSF", "availability", "profit"):
        assert f"In terms of the {measure}, {verdict}." in text


def test_the_author_can_ask_for_more_digits():
    model = regenpoint.loads(PRICED)
    assert "availability is 0.909091 " in text_of(model, ["conclusion"])
    assert "availability is 0.90909091 " in text_of(model, ["conclusion"], digits=8)
    with pytest.raises(regenpoint.RelError, match="from 1 to 10 digits"):
        blocks_of(model, digits=0)


def test_the_assumptions_tell_what_becomes_of_a_time_in_progress():
    text = text_of(example("two_server_maintenance"), ["assumptions"])
    assert "without interruption when the system passes from S10 to S00 or from S01 to S00" in text.replace("_", "")
    assert "It starts afresh when the system passes from S00 to S10." in text.replace("_", "")
    assert "resumed from where it stopped" in text_of(example("priority_resume"), ["assumptions"])


@pytest.mark.parametrize("name", ["diagrams/inspected", "spares", "ages/minimal_repair", "measures/rejuvenation"])
def test_a_report_has_no_code_and_no_loose_reference(name):
    body = as_latex(blocks_of(example(name))).partition(r"\begin{document}")[2]
    assert not re.findall(r"Method:|\bclock|\btags?\b|\bmut\b|\bmdt\b|\\_|\\texttt|busy\(|frequency\(|erlang\(", body)
    references = set(re.findall(r"ref\{(.*?)\}", body))
    labels = re.findall(r"\\label\{(.*?)\}", body)
    assert references
    assert references <= set(labels)
    assert len(labels) == len(set(labels))


def test_a_gamma_law_keeps_its_usual_transform():
    latex = as_latex(blocks_of(example("diagrams/inspected"), ["cases"]))
    assert r"{g}^{*}({s}) = \left(\frac{{\beta }_{G}}{{s} + {\beta }_{G}}\right)^{{k}_{G}}" in latex


def test_a_model_without_formulas_has_every_section_that_needs_none():
    blocks = blocks_of(example("spares", {"n": 45, "k": 43}))
    assert [block.text for block in blocks if isinstance(block, Heading) and block.level == 1] == [
        "System description and assumptions",
        "Notation",
        "States of the system",
        "Measures of system effectiveness",
        "Particular case",
        "Numerical results",
        "Graphical study",
        "Conclusion",
    ]


def test_a_model_without_values_has_its_formulas_and_says_why_it_has_no_numbers():
    text = text_of(example("cold_standby", repair="general"))
    assert "The steady-state availability is" in text
    assert "No numerical values are given, since" in text


def bounded(values, error=0.0):
    values = np.array(values, float)
    return Bounded.of(values, np.full_like(values, error), values * np.nan, values * np.nan)


@pytest.mark.parametrize(
    ("values", "error", "trend"),
    [
        ([1, 2, 3], 0, Trend.RISES),
        ([3, 2, 1], 0.4, Trend.FALLS),
        ([3, 2, 1], 0.6, Trend.ENDS_LOWER),
        ([3, 2, 1], 1.1, Trend.FLAT),
        ([1, 3, 2], 0, Trend.PEAKS),
        ([1, 3, 2, 4], 0, Trend.MIXED),
        ([1, np.nan, 3], 0, Trend.UNCLEAR),
        ([1, 2, np.inf], 0, Trend.UNCLEAR),
    ],
)
def test_a_trend_is_claimed_only_beyond_the_errors(values, error, trend):
    assert trend_of(bounded(values, error)) is trend


def test_an_order_or_a_sign_is_claimed_only_beyond_the_errors():
    assert order_of([bounded([1, 2]), bounded([2, 3])]) is Trend.RISES
    assert order_of([bounded([1, 2], 0.3), bounded([2, 2.5], 0.3)]) is Trend.UNCLEAR
    assert order_of([bounded([1, 3]), bounded([2, 2])]) is Trend.MIXED
    assert changes_of_sign(bounded([2, 0.1, -0.1, 0.1, -2], 0.5)) == [(0, 4)]


def test_an_assumption_that_explains_a_symbol_of_the_states_joins_the_notation():
    model = regenpoint.loads("""
        state S0 "N_o" up
        state S1 "F_r" down
        S0 -> S1 rate 1
        assume "N_o: the unit is operative"
        assume "Note: nobody repairs it."
    """)
    [table] = [block for block in blocks_of(model, ["assumptions", "notation"]) if isinstance(block, Grid)]
    assert [cell_text(cell) for cell in table.rows[0]] == ["N_o", "the unit is operative"]
    text = text_of(model, ["assumptions", "notation"])
    assert "Note: nobody repairs it." in text
    assert "the unit is operative" not in text


def test_the_repair_parameter_is_one_that_moves_the_mtsf():
    text = text_of(example("semi_up"), ["study"])
    assert "coincide" not in text
