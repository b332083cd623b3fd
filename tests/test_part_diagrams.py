"""The diagrams of models of parts and of the families: labelled states, block diagrams and fault trees."""

import itertools

import numpy as np
import pytest
from render_helpers import compile_latex, needs_latex, svg_lines

import regenpoint
from regenpoint.render.diagram import FORMATS, cautions_about, image_of, picture_for
from regenpoint.render.diagram.kinds import Kind, kind_of
from regenpoint.render.diagram.logic.elements import Leaf
from regenpoint.render.diagram.logic.reading import condition_for_working

STANDBY_PAIR = """
    param lambda = 0.1
    crew fitter = 1
    part unit ~ exponential(lambda) units 2 standby cold repair deterministic(2) by fitter
"""
VOTING = """
    part sensor[1..3] prob 0.1
    part logic_solver prob 0.1
    part valve[1..2] prob 0.1
    let sensing = atleast(2, sensor[i] for i in 1..3)
    works when sensing and logic_solver and (valve[1] or valve[2])
"""
BRIDGES = """
    part p[1..200] prob 0.01
    for k in 0..39: let bridge[k] = (p[5*k+1] and p[5*k+3]) or (p[5*k+2] and p[5*k+4]) or p[5*k+5]
    works when all(bridge[k] for k in 0..39)
"""
PAGE_AT_8_POINTS = np.array([16, 22]) / 2.54 * 72 * 12 / 8  # The smallest type is 12 points before it is shrunk.


def compiled(text):
    return regenpoint.loads(text)._compiled


def lines_of(text, kind=None):
    """Return the lines of text in a model's diagram."""
    return svg_lines(image_of(picture_for(compiled(text), kind), "svg"))


def works(element, sound):
    """Evaluate what a diagram shows, as its reader would."""
    if isinstance(element, Leaf):
        return (element.part in sound) != element.is_negated
    return sum(works(member, sound) for member in element.members) >= element.needed


def test_states_of_parts_are_labelled_as_in_the_papers():
    lines = lines_of(STANDBY_PAIR)
    assert {"No, Ns", "No, Fr", "Fr, Fw", "Fw: unit waiting for repair"} <= set(lines)
    assert not any("failed" in line or "_" in line for line in lines)


def test_each_of_several_parts_has_a_letter_and_is_idle_under_shutdown():
    lines = lines_of("""
        assume shutdown
        part boiler ~ exponential(1) repair exponential(2)
        part feed_pump ~ exponential(1) repair exponential(2)
    """)
    assert {"Bo, Po", "Br, Pi", "Bi, Pr", "P: feed pump", "i: idle"} <= set(lines)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("works when a and (b or not c) or d", lambda a, b, c, d: (a and (b or not c)) or d),
        ("down when not a and not (b and c) or not d", lambda a, b, c, d: (a or (b and c)) and d),
        ("works when atleast(3, a, b, c, d)", lambda *parts: sum(parts) >= 3),
        ("down when a + b + c + d < 1.5", lambda *parts: sum(parts) >= 2),
        ("down when atleast(2, not a, not b, not c, 1 > 2) or not d", lambda a, b, c, d: a + b + c >= 2 and d),
        ("let g = a and b\nworks when (g and c) or (not g and d)", lambda a, b, c, d: c if a and b else d),
        ("down when sound(a) <= 0\ndown when not (b or c or d)", lambda a, b, c, d: a and (b or c or d)),
    ],
)
def test_the_gates_say_what_the_model_says(line, expected):
    parts = "".join(f"part {name} prob 0.1\n" for name in "abcd")
    top = condition_for_working(compiled(parts + line).scope)
    for states in itertools.product([False, True], repeat=4):
        assert works(top, set(itertools.compress("abcd", states))) == bool(expected(*states))


def test_a_fault_tree_is_the_dual_of_the_blocks():
    text = "part a[1..4] prob 0.1\npart b prob 0.1\nworks when atleast(3, a[i] for i in 1..4) and b"
    assert "3/4" in lines_of(text, "blocks")
    assert {"System failure", "OR", "2/4"} <= set(lines_of(text, "tree"))


def test_a_condition_on_capacity_stands_as_its_text():
    text = """
        param peak_load = 5
        part big ~ exponential(1) units 2 repair exponential(9)
        part small ~ exponential(1) repair exponential(9)
        works when 3 * sound(big) + small >= peak_load
    """
    assert "3 × sound big + small ≥ peak load" in lines_of(text, "blocks")
    assert "3 × sound big + small < peak load" in lines_of(text, "tree")


def test_the_usual_kind_suits_the_model():
    assert kind_of(compiled(STANDBY_PAIR)) is Kind.STATES
    assert kind_of(compiled("part p[1..40] ~ exponential(1) repair exponential(9)")) is Kind.BLOCKS
    assert kind_of(compiled("part a prob 0.1\npart b prob 0.1\ndown when not a and not b")) is Kind.TREE


@pytest.mark.parametrize("kind", ["blocks", "tree"])
def test_hundreds_of_parts_are_folded_to_fit_a_page(kind):
    picture = picture_for(compiled(BRIDGES), kind)
    assert (picture.extent <= PAGE_AT_8_POINTS).all()
    [caution] = cautions_about(picture)
    assert "of the 200 parts" in caution
    assert any(line.endswith(" more") for line in svg_lines(image_of(picture, "svg")))


@pytest.mark.parametrize("kind", ["blocks", "tree"])
def test_every_format_is_drawn_and_no_outlines_overlap(kind):
    picture = picture_for(compiled(VOTING), kind)
    assert cautions_about(picture) == []
    assert all(image_of(picture, image_format) for image_format in FORMATS)
    assert {"sensor 3", "logic solver", "2/3"} <= set(svg_lines(image_of(picture, "svg")))
    for first, second in itertools.combinations(picture.outlines, 2):
        assert (abs(first.centre - second.centre) >= first.half + second.half).any()


@needs_latex
def test_a_fault_tree_compiles_as_tikz(tmp_path):
    path = tmp_path / "tree.tex"
    path.write_bytes(image_of(picture_for(compiled(VOTING), "tree"), "tex"))
    compile_latex(path)


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [("extends cold_standby", "blocks", "only a model of parts"), (VOTING, "block", "no diagram of the kind")],
)
def test_a_kind_that_cannot_be_drawn_is_refused(text, kind, cause):
    with pytest.raises(regenpoint.RelError, match=cause):
        picture_for(compiled(text), kind)


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("correlated_repair", "r: correlation of life and repair"),
        ("correlated_repair", "a time runs on"),
        ("discrete_parallel", "probabilities per step; otherwise the state stays"),
        ("imperfect_repair", "age × q"),
        ("seasonal_failures", "today(t) = λ"),
        ("geometric_process", "by the state at its start"),
    ],
)
def test_a_family_shows_in_its_diagram(name, shown):
    assert any(shown in line for line in lines_of(f"extends {name}"))
