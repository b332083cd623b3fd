"""State diagrams: their formats, their labels, their legend and their pins. A user's text stays text in them."""

import itertools
import re
import shutil
import subprocess
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import EXAMPLES, TWO_STATES, close, example, faults
from pygraphviz import AGraph
from render_helpers import HOSTILE, SHOWN, compile_latex, needs_latex, svg_lines, svg_text

import regenpoint

POINTS_PER_INCH = 72
TYPESET = regenpoint.loads(r"""
    param lambda = 1
    state S0 "N_{pm}, N_cs" up
    state S1 "\bar{A}, check_valve" down
    S0 -> S1 rate lambda^2
""")


def drawn_graph(model, tmp_path):
    """Return a model's diagram as Graphviz reads it from DOT."""
    path = tmp_path / "a.dot"
    model.draw(path)
    return AGraph(str(path))


class Positions(NamedTuple):
    """Where the parts of a diagram stand, in points, with a row for each state or label."""

    centres: np.ndarray
    half_sizes: np.ndarray
    labels: np.ndarray


def positions(model, tmp_path):
    """Return the positions in the diagram of a model that pins some state."""
    graph = drawn_graph(model, tmp_path)
    states = [graph.get_node(f"s{state}").attr for state in range(len(model.graph))]
    transitions = [edge.attr for edge in graph.edges() if edge.attr["id"]]
    inches = np.array([[state["width"], state["height"]] for state in states], float)
    return Positions(
        centres=np.array([state["pos"].split(",") for state in states], float),
        half_sizes=POINTS_PER_INCH * inches / 2,
        labels=np.array([transition["lp"].split(",") for transition in transitions], float),
    )


@pytest.mark.parametrize(
    ("suffix", "start"), [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")]
)
def test_each_format_needs_no_program_on_the_path(tmp_path, monkeypatch, suffix, start):
    monkeypatch.setenv("PATH", "")
    path = tmp_path / f"a.{suffix}"
    example("two_repairmen").draw(path)
    assert path.read_bytes().startswith(start)


def test_each_status_has_its_own_shape(tmp_path):
    model = regenpoint.loads("state A up\nstate B degraded\nstate C paused\nstate D down")
    graph = drawn_graph(model, tmp_path)
    shapes = {graph.get_node(f"s{state}").attr["shape"] for state in range(4)}
    assert len(shapes) == 4


def test_an_entry_without_regeneration_is_dashed(tmp_path):
    graph = drawn_graph(example("two_repairmen"), tmp_path)
    dashed = {tuple(edge) for edge in graph.edges() if edge.attr["style"] == "dashed"}
    sample_in_legend = ("tail0", "head0")
    assert dashed == {("s1", "s3"), ("s5", "s6"), ("s6", "s1"), sample_in_legend}


def lines_of(model):
    """Return each line of text in a model's diagram."""
    return svg_lines(model._repr_svg_())


def test_the_diagram_has_rates_densities_descriptions_and_a_legend():
    lines = lines_of(example("two_repairmen"))
    for part in ("α", "q·g(t)", "Fr1, Fw1", "non-regenerative entry", "g(t): repair"):
        assert part in lines


def test_a_diagram_names_a_clock_in_words():
    lines = lines_of(
        regenpoint.loads("""
            clock repair_a ~ erlang(2, 1) as G
            state A up
            state B up
            state C down
            A -> B rate 1 restart repair_a
            A -> C on repair_a
            B -> C on repair_a
        """)
    )
    assert "g(t): repair (a)" in lines
    assert "restart repair (a)" in lines


@pytest.mark.parametrize(("rate", "shown"), [("2 * y", "2y"), ("x^2 * y", "x2·y"), ("k2a2 * y", "k2a2·y")])
def test_only_a_coefficient_loses_its_dot_in_a_label(rate, shown):
    text = f"param x = 2\nparam y = 3\nparam k2a2 = 4\nstate A up\nstate B down\nA -> B rate {rate}"
    assert shown in lines_of(regenpoint.loads(text))


def test_text_stays_text_in_a_diagram(tmp_path):
    assert SHOWN in svg_text(HOSTILE._repr_svg_())
    HOSTILE.draw(tmp_path / "a.png")
    from_dot = drawn_graph(HOSTILE, tmp_path).draw(format="svg", prog="dot")
    assert SHOWN in svg_text(from_dot)


def test_scripts_and_overbars_are_set_without_the_help_of_the_platform():
    picture = ElementTree.fromstring(TYPESET._repr_svg_())
    _, description = picture.findall(".//{*}g[@id='s0']/{*}text")
    scripts = {span.text: span.attrib for span in description if "font-size" in span.attrib}
    assert list(scripts) == ["pm", "cs"]
    assert all(float(script["dy"]) > 0 and float(script["font-size"]) < 10 for script in scripts.values())
    assert len(picture.findall(".//{*}g[@id='s1']/{*}line")) == 1
    assert "check_valve" in lines_of(TYPESET)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed")
def test_a_subscript_is_smaller_and_lower_in_a_pdf(tmp_path):
    model = regenpoint.loads('state A "Word_{pm}" up')
    model.draw(tmp_path / "a.pdf")
    page = subprocess.run(["pdftotext", "-bbox", tmp_path / "a.pdf", "-"], capture_output=True, text=True).stdout
    words = {word.text: word.attrib for word in ElementTree.fromstring(page).findall(".//{*}word")}
    assert float(words["pm"]["xMin"]) == pytest.approx(float(words["Word"]["xMax"]), abs=1)
    assert float(words["pm"]["yMin"]) > float(words["Word"]["yMin"]) + 3
    assert float(words["pm"]["yMax"]) > float(words["Word"]["yMax"]) + 1


def test_tikz_has_the_same_mathematics(tmp_path):
    TYPESET.draw(tmp_path / "a.tikz")
    picture = (tmp_path / "a.tikz").read_text(encoding="utf-8")
    for part in (r"_{\mathrm{pm}}", r"_{\mathrm{cs}}", r"\overline{A}", r"check\_valve", "^{2}"):
        assert part in picture


def test_the_legend_holds_only_what_the_picture_uses():
    lines = lines_of(regenpoint.loads("clock unused ~ uniform(0, 1)\n" + TWO_STATES))
    assert {"up", "down"} <= set(lines)
    assert [line for line in lines if re.search("unused|entry|degraded|paused|instant", line)] == []


@pytest.mark.parametrize("name", ["two_repairmen", "two_phase_repair", "semi_up"])
def test_pinned_states_keep_their_places_and_nothing_overlaps(name, tmp_path):
    pins = "place S0 at 0, 0\nplace S1 at 2, 0\nplace S2 at 1, 1.5\n"
    model = regenpoint.loads(f'extends "{(EXAMPLES / name).as_posix()}.rel"\n{pins}')
    centres, half_sizes, labels = positions(model, tmp_path)

    (x0, y0), (x1, y1), (x2, y2) = centres[:3]
    assert x0 < x1
    assert y0 == y1 > y2
    assert x2 == close((x0 + x1) / 2, 1e-3)

    # Two boxes are apart if they are so along either axis.
    for first, second in itertools.combinations(range(len(centres)), 2):
        assert (np.abs(centres[first] - centres[second]) > half_sizes[first] + half_sizes[second]).any()
    for label in labels:
        is_outside_state = (np.abs(label - centres) > half_sizes).any(axis=1)
        assert is_outside_state.all()
    for label, other_label in itertools.combinations(labels, 2):
        assert (np.abs(label - other_label) > 10).any()


@needs_latex
@pytest.mark.parametrize("model", [HOSTILE, TYPESET, example("two_repairmen")], ids=repr)
def test_tikz_compiles(model, tmp_path):
    model.draw(tmp_path / "a.tex")
    compile_latex(tmp_path / "a.tex")

    model.draw(tmp_path / "a.tikz")
    picture = (tmp_path / "a.tikz").read_text(encoding="utf-8")
    assert picture in (tmp_path / "a.tex").read_text(encoding="utf-8")
    assert r"\input" not in picture


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("place V at 0, 0", "there is no state `V`"),
        ("place U at 0, 0\nplace D at 0, 0.1", "would stand on `U`"),
        ("place U at 0, 0\nplace U at 1, 0", "declared twice"),
        ("place U at 1e9, 0", "must lie between"),
        ("place U at 1", "place S0 at 1, 2"),
        ("plcae U at 1, 2", "no statement starts with `plcae`"),
    ],
)
def test_misplacing(lines, cause):
    assert cause in str(faults(TWO_STATES + lines))


def test_the_words_of_place_stay_free():
    model = regenpoint.loads("param at = 2\nstate place up\nstate at down\nplace -> at rate at\nplace at at at, -at")
    assert model.solve(measures="mtsf")["mtsf"] == 0.5
