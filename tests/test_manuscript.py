"""Reports as manuscripts, two-way tables, and diagrams that the author places."""

import csv
import itertools
import re
import zipfile
from xml.etree import ElementTree

import docx
import numpy as np
import pytest
from helpers import EXAMPLES, TWO_STATES, UNIT, close, example, faults, standby_measures
from pygraphviz import AGraph
from test_render import HOSTILE, SHOWN, compile_latex, needs_latex

import regenpoint
from regenpoint.render import manuscript
from regenpoint.render.document import Maths
from regenpoint.render.mathematics.omml import omml

MATH = "{http://schemas.openxmlformats.org/officeDocument/2006/math}"
STANDBY = EXAMPLES / "cold_standby.rel"


def headings(path):
    return [each.text for each in docx.Document(path).paragraphs if each.style.name == "Heading 1"]


def test_word_has_its_own_equations_tables_and_numbers(tmp_path):
    example("two_repairmen").report(tmp_path / "a.docx")
    document, archive = docx.Document(tmp_path / "a.docx"), zipfile.ZipFile(tmp_path / "a.docx")
    tree = ElementTree.fromstring(archive.read("word/document.xml"))
    fields = [each for each in tree.iter() if each.tag.endswith("fldSimple") and "Equation" in str(each.attrib)]
    assert [int("".join(each.itertext())) for each in fields] == list(range(1, len(fields) + 1))
    assert 50 < len(fields) <= len(list(tree.iter(f"{MATH}oMathPara")))
    assert "\\" not in "".join(tree.itertext())
    assert ["availability", "0.6634113947"] in [[cell.text for cell in row.cells] for row in document.tables[-1].rows]
    assert all(each.width.mm <= 166.1 and each.height.mm < 135 for each in document.inline_shapes)
    assert len(document.inline_shapes) == 2


@pytest.mark.parametrize(
    ("latex", "shape"),
    [
        (r"{p}_{12}^{(3)} = \frac{a}{b}", "sSubSup(e(p) sub(12) sup(d(3))) = f(num(a) den(b))"),
        (r"\int_{0}^{t} \bar{G}(u)\, du + 1", "nary(sub(0) sup(t) e(bar(e(G)) d(u) d u)) + 1"),
        (r"\sqrt{x} \left(a + b\right)^{2}", "rad(deg() e(x)) sSup(e(d(a + b)) sup(2))"),
    ],
)
def test_the_structure_of_an_equation(latex, shape):
    def outline(node):
        name, parts = node.tag.removeprefix(MATH), [each for each in node if not each.tag.endswith("Pr")]
        if name == "r":
            return parts[0].text
        inner = " ".join(map(outline, parts[0] if name == "d" else parts))
        return inner if name == "oMath" else f"{name}({inner})"

    assert outline(omml(latex)) == shape


def test_text_stays_text_in_word(tmp_path):
    HOSTILE.report(tmp_path / "a.docx")
    text = "".join(ElementTree.fromstring(zipfile.ZipFile(tmp_path / "a.docx").read("word/document.xml")).itertext())
    assert text.count(SHOWN) >= 4
    assert "a_b_中" in text


@pytest.mark.parametrize("name", ["two_repairmen", "general_standby", "two_server_maintenance", "semi_up"])
def test_a_symbol_is_defined_once(name):
    compiled, sections = example(name)._compiled, ["kernels", "sojourn", "systems", "formulas"]
    derived = manuscript.Derived(compiled, compiled.for_algebra(), sections)
    blocks = [block for each in sections for block in derived.section(each) if isinstance(block, Maths)]
    lines = [line for block in blocks for line in block.lines if getattr(line, "rel_op", "") == "=="]
    # A mean or an integral is defined in general, and then given its value under the model's laws.
    names = [str(each.lhs) for each in lines if not re.match(r"m_[A-Z]|I_", str(each.lhs))]
    assert len(names) == len(set(names))


def test_the_author_chooses_sections_and_adds_sweeps_and_cases(rel, tmp_path):
    more = ["--figure", "mtsf; lambda=0.1:0.5:5; d=1,2", "--figure", "reliability(t); t=0:9:4; d=1,2"]
    more += ["--table", "mtsf; lambda=0.1,0.2; repair=exponential(0.5); deterministic(2)"]
    more += ["--case", "repair=exponential(1 / d)", "--sections", "supplementary, diagram, formulas"]
    assert rel("report", STANDBY, "-o", tmp_path / "a.docx", *more).status == 0
    assert headings(tmp_path / "a.docx") == [
        "Equations with a supplementary variable",
        "Diagram",
        "Closed forms",
        "Particular cases",
        "Effects of the parameters",
    ]
    document = docx.Document(tmp_path / "a.docx")
    cases, swept = ([[cell.text for cell in row.cells] for row in table.rows] for table in document.tables[-2:])
    assert (cases[1], len(document.inline_shapes)) == (["mtsf", "65.16656", "70"], 3)
    assert swept[:2] == [["λ", "exponential(0.5)", "deterministic(2)"], ["0.1", "70", "65.1666"]]


@pytest.mark.parametrize(
    ("option", "text", "cause"),
    [
        ("--sections", "diagramm", "did you mean `diagram`"),
        ("--figure", "mtsf", "a measure and what varies"),
        ("--table", "mtsf; mu=1,2", "no parameter `mu`"),
        ("--case", "life=exponential(1)", "no clock `life`"),
    ],
)
def test_a_wrong_wish_writes_nothing(rel, tmp_path, option, text, cause):
    done = rel("report", STANDBY, "-o", tmp_path / "a.docx", option, text)
    assert (done.status, cause in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_two_way_table(rel, tmp_path):
    words = ["sweep", STANDBY, "--vary", "lambda=0.1,0.2", "--vary", "d=1,3", "--measure", "mtsf", "--two-way"]
    assert re.search(r"lambda +d = 1 +d = 3\n.*\n0.1 +115.083 ", rel(*words).out)
    rel(*words, "-o", tmp_path / "a.csv")
    expected = [[x, *(standby_measures(x, np.exp(-x * d), d)["mtsf"] for d in (1, 3))] for x in (0.1, 0.2)]
    assert np.array(list(csv.reader((tmp_path / "a.csv").open()))[1:], float) == close(np.array(expected))
    rel(*words, "-o", tmp_path / "a.tex")
    assert "$0.1$ & $115.083$" in (tmp_path / "a.tex").read_text()
    assert rel(*words[:4], "--two-way").status == 2


def laid_out(model, tmp_path):
    model.draw(tmp_path / "a.dot")
    graph = AGraph(str(tmp_path / "a.dot"))
    states = [graph.get_node(f"s{at}").attr for at in range(len(model.graph))]
    centres = np.array([each["pos"].split(",") for each in states], float)
    labels = np.array([each.attr["lp"].split(",") for each in graph.edges() if each.attr["id"]], float)
    return centres, 36 * np.array([[each["width"], each["height"]] for each in states], float), labels


@pytest.mark.parametrize("name", ["two_repairmen", "two_phase_repair", "semi_up"])
def test_pinned_states_keep_their_places_and_nothing_overlaps(name, tmp_path):
    pins = "place S0 at 0, 0\nplace S1 at 2, 0\nplace S2 at 1, 1.5\n"
    centres, halves, labels = laid_out(
        regenpoint.loads(f'extends "{(EXAMPLES / name).as_posix()}.rel"\n{pins}'), tmp_path
    )
    (x0, y0), (x1, y1), (x2, y2) = centres[:3]
    assert (x0 < x1, y0 == y1 > y2, x2) == (True, True, close((x0 + x1) / 2, 1e-3))
    for first, second in itertools.combinations(range(len(centres)), 2):
        assert (np.abs(centres[first] - centres[second]) > halves[first] + halves[second]).any()
    assert (np.abs(labels[:, None] - centres) > halves).any(axis=2).all()
    assert all((np.abs(a - b) > 10).any() for a, b in itertools.combinations(labels, 2))


def test_a_wide_diagram_is_folded_to_fit_a_page():
    width, height = map(
        float, re.search(r'width="(\d+)pt" height="(\d+)pt"', example("two_repairmen")._repr_svg_()).groups()
    )
    assert width < 650
    assert height < 640


@needs_latex
@pytest.mark.parametrize("model", [HOSTILE, example("semi_up"), example("two_repairmen")], ids=repr)
def test_tikz_compiles(model, tmp_path):
    model.draw(tmp_path / "a.tex")
    compile_latex(tmp_path / "a.tex")
    model.draw(tmp_path / "a.tikz")
    assert (tmp_path / "a.tikz").read_text(encoding="utf-8") in (tmp_path / "a.tex").read_text(encoding="utf-8")
    assert r"\input" not in (tmp_path / "a.tikz").read_text(encoding="utf-8")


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


def test_a_reliable_systems_availability_is_shown_again_at_its_own_scale(tmp_path):
    for rate, is_shown in ((1e-5, True), (0.5, False)):
        UNIT.replace({"lambda": rate}).report(tmp_path / "a.html", sections=["curves"])
        assert ("The availability at first." in (tmp_path / "a.html").read_text(encoding="utf-8")) == is_shown
