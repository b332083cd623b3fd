"""The reports of models of parts, and of the families."""

import math
import re

import pytest
import sympy
from helpers import TWO_STATES, close
from render_helpers import blocks_of, compile_latex, needs_latex
from scipy.integrate import dblquad
from scipy.special import i0

import regenpoint
from regenpoint.compiler.names.inventory import Activity
from regenpoint.render.document import Figure, Grid, Heading, Items, Maths, Paragraph
from regenpoint.render.latex import as_latex
from regenpoint.render.manuscript.sections import SECTIONS
from regenpoint.render.text import cell_text
from regenpoint.studies.graphical.choosing import Pace, with_parameter

PLANT = """
    param lambda = 0.02
    crew fitter = 1 preemptive
    part boiler ~ exponential(lambda) repair exponential(0.5) by fitter
    part feed_pump ~ exponential(0.05) units 2 standby cold repair exponential(0.4) by fitter
    assume shutdown
    measure capacity = average(sound(feed_pump))
"""
# The unavailability is 1 − 0.9·(1 − 0.2·0.3) = 0.154.
STATIC = "part a prob 0.1\npart b prob 0.2\npart c prob 0.3\nworks when a and (b or c)"


def text_in(blocks):
    """Return the running text of a report."""
    paragraphs = []
    for block in blocks:
        if isinstance(block, Paragraph | Items):
            paragraphs += block.items if isinstance(block, Items) else [block]
    return " ".join(map(cell_text, paragraphs))


def report_of(text, sections=None):
    return blocks_of(regenpoint.loads(text), sections)


def rows_in(blocks):
    """Return the rows of a report's only table, by their first cells."""
    [table] = [block for block in blocks if isinstance(block, Grid)]
    return {cell_text(first): others for first, *others in table.rows}


def test_a_few_lines_of_parts_give_a_whole_paper_without_generated_names():
    blocks = report_of(PLANT)
    headings = {block.text for block in blocks if isinstance(block, Heading)}
    assert {"Structure of the system", "Availability analysis", "Minimal cut sets", "Graphical study"} <= headings
    text = text_in(blocks)
    assert "“feed pump” has two identical units, of which one is needed. One unit is in cold standby" in text
    assert "a repair is interrupted" in text
    assert "While the system is down, no unit ages or fails" in text
    assert "n2 is the number of sound units of “feed pump”" in text
    assert "as λ (failure rate of “boiler”) varies" in text
    assert not re.search(r"\.failed|\\_|textunderscore|sound\(", as_latex(blocks, ""))


def test_the_importance_and_the_cuts_are_those_of_the_definitions():
    _, birnbaum, criticality, fussell_vesely, raw, rrw = rows_in(report_of(STATIC, ["importance"]))["$a$"]
    expected = [0.94, 1 - 0.06 / 0.154, 0.1 / 0.154, 1 / 0.154, 0.154 / 0.06]
    assert [birnbaum, criticality, fussell_vesely, raw, rrw] == close(expected, 5e-4)
    assert rows_in(report_of(STATIC, ["cuts"])) == {"$a$": ["1", 0.1], "$b$, $c$": ["2", 0.06]}
    assert list(rows_in(report_of(STATIC, ["results"]))) == ["Availability", "Unavailability"]


def test_a_plant_too_large_to_list_has_every_section_that_needs_no_states():
    plant = "part stage[1..40] ~ exponential(0.01) units 2 standby cold repair exponential(1)"
    blocks = report_of(plant, [name for name in SECTIONS if name not in ("study", "curves")])
    assert [block.name for block in blocks if isinstance(block, Figure)] == ["structure"]
    text = text_in(blocks)
    assert "Each of the parts “stage 1” to “stage 40” has two identical units" in text
    # Each stage spends the shares 1 : λ/μ : λ²/2μ² of the time in its three states.
    assert f"the availability is {(1.01 / 1.01005) ** 40:.6g}" in text
    assert "All parts have the same criticality" in text


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("gamma(2, 0.5, shift = 1)", 5),
        ("lognormal(1, 0.5)", math.exp(1.125)),
        ("inverse_gaussian(3, 2)", 3),
        ("uniform(1, 3)", 2),
    ],
)
def test_the_factor_of_a_study_divides_every_lifetime(law, mean):
    model = regenpoint.loads(f"part a ~ {law}")
    scaled = with_parameter(model._compiled, Pace(activity=Activity.RUNNING), "phi")
    [life] = scaled.instance({"phi": 4}).process.laws.values()
    assert life.expectation() == close(mean / 4)


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("correlated_repair", "Downton’s bivariate exponential distribution"),
        ("discrete_parallel", "Time passes in whole steps"),
        ("geometric_process", "depends on the state in which that time begins"),
        ("imperfect_repair", "(Kijima’s second model)"),
        ("seasonal_failures", "A long-run measure is therefore an average over time."),
        ("fuzzy_rates", "The parameters λ and μ are fuzzy numbers."),
    ],
)
def test_a_family_is_assumed_in_words(name, phrase):
    text = text_in(report_of(f"extends {name}", ["assumptions"]))
    assert phrase in text
    assert "the repair is minimal" not in text


def test_the_printed_joint_density_has_the_correlation_and_the_marginal_rates():
    model = f"""
        clock life ~ exponential(2)
        clock repair ~ exponential(4)
        correlate life, repair by 0.25
        {TWO_STATES}
        U -> D on life
        D -> U on repair
    """
    [[(function, density)]] = [block.lines for block in report_of(model, ["assumptions"]) if isinstance(block, Maths)]
    printed = sympy.lambdify(function.args, density, [{"I_0": i0}, "math"])
    mass, _ = dblquad(lambda y, x: printed(x, y), 0, 12, 0, 6, epsabs=1e-7)
    product, _ = dblquad(lambda y, x: x * y * printed(x, y), 0, 12, 0, 6, epsabs=1e-7)
    assert [mass, product] == close([1, (1 + 0.25) / (2 * 4)], 1e-5)


def test_discrete_time_has_generating_functions_and_sums():
    text = text_in(report_of("extends discrete_parallel", ["notation", "kernels", "sojourn", "availability"]))
    assert "Taking generating functions" in text
    assert not re.search("Laplace|densit|integral", text)


def test_fuzzy_and_uncertain_rates_have_their_sections():
    # The MTSF is 1/λ.
    unit = f"{TWO_STATES}\nU -> D rate lambda\nD -> U rate 1\n"
    text = text_in(report_of(unit + "param lambda = fuzzy(0.1, 0.2, 0.5)", ["fuzzy"]))
    assert "The MTSF lies within [2, 10], and most possibly at 5." in text
    blocks = report_of(unit + "param lambda = 1\nprior lambda ~ uniform(1, 2)", ["uncertainty"])
    assert rows_in(blocks)["MTSF"] == close([math.log(2), 1 / 1.95, 1 / 1.5, 1 / 1.05], 2e-3)


@needs_latex
def test_the_report_of_parts_compiles_within_its_margins(tmp_path):
    path = tmp_path / "plant.tex"
    regenpoint.loads(PLANT).report(path, sections=["assumptions", "notation", "parts", "states", "importance", "cuts"])
    compile_latex(path)
