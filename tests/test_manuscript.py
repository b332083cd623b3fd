"""Reports as manuscripts, in HTML, LaTeX and Word. In all of them a user's text stays text."""

import base64
import html.parser
import io
import re
import zipfile
from xml.etree import ElementTree

import docx
import pytest
import sympy
from helpers import EXAMPLES, UNIT, example
from render_helpers import HOSTILE, SHOWN, blocks_of, compile_latex, needs_latex, svg_text

from regenpoint.render.document import Figure, Grid, Maths, Paragraph, Words, prose
from regenpoint.render.latex import as_latex
from regenpoint.render.mathematics.omml import omml
from regenpoint.render.word import as_word

MATH = "{http://schemas.openxmlformats.org/officeDocument/2006/math}"
WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
STANDBY = EXAMPLES / "cold_standby.rel"


class Page(html.parser.HTMLParser):
    """A model's report in HTML: its source, and the tags, text and links that a browser finds in it."""

    def __init__(self, model, tmp_path, sections=None):
        super().__init__()
        path = tmp_path / "report.html"
        model.report(path, sections=sections)
        self.source = path.read_text(encoding="utf-8")
        self.tags = set()
        self.text = ""
        self.links = []
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_offline_page_in_a_papers_order(tmp_path):
    page = Page(example("claims"), tmp_path)
    assert re.findall("<h2.*?>(.*?)</h2>", page.source) == [
        "System description and assumptions",
        "Notation",
        "States of the system",
        "Transition probabilities",
        "Mean sojourn times",
        "Reliability and mean time to system failure",
        "Availability analysis",
        "Busy period analysis",
        "Expected number of events",
        "Particular case",
        "Numerical results",
        "Graphical study",
        "Claims",
        "Conclusion",
    ]
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert "18.8468" in page.text
    assert "\\" not in page.text
    assert "left out" not in page.text

    pictures = [link.partition(",")[2] for link in page.links if link.startswith("data:")]
    diagram = base64.b64decode(pictures[0])
    assert "non-regenerative" in svg_text(diagram)


def test_text_stays_text_in_a_page(tmp_path):
    page = Page(HOSTILE, tmp_path)
    assert "script" not in page.tags
    assert page.text.count(SHOWN) >= 4
    assert "a b 中" in page.text
    assert "U+" not in page.text


@pytest.mark.parametrize(
    ("name", "reason"), [("independent_pair", "do not share one age"), ("fleet", "too many to draw")]
)
def test_a_report_says_what_it_leaves_out(tmp_path, name, reason):
    page = Page(example(name), tmp_path, sections=["diagram", "kernels", "results"])
    assert reason in page.text
    assert "The values were" in page.text


@pytest.mark.parametrize(("rate", "is_zoomed"), [(1e-5, True), (0.5, False)])
def test_a_reliable_systems_availability_is_shown_at_its_own_scale(rate, is_zoomed):
    blocks = blocks_of(UNIT.replace({"lambda": rate}), sections=["curves"])
    reliability, availability = (block.image.args[0] for block in blocks if isinstance(block, Figure))
    assert (availability.x[-1] < reliability.x[-1]) == is_zoomed


@needs_latex
@pytest.mark.parametrize(
    "model",
    [HOSTILE, example("two_repairmen"), example("general_standby"), example("spares", {"n": 4, "k": 3})],
    ids=repr,
)
def test_a_latex_report_compiles_within_its_margins(tmp_path, model):
    model.report(tmp_path / "my report.tex")
    compile_latex(tmp_path / "my report.tex")


@needs_latex
@pytest.mark.parametrize(
    ("name", "measure"),
    [("four_units", "mtsf"), ("two_repairmen", "availability"), ("intermittent_use", "availability(t)")],
)
def test_a_long_formula_compiles_within_its_margins(tmp_path, name, measure):
    formula = example(name).formula(measure, substituted=True)
    (tmp_path / "f.tex").write_text(formula.latex(), encoding="utf-8")
    compile_latex(tmp_path / "f.tex")


def word_xml(path):
    """Return the XML tree of a Word document's body."""
    with zipfile.ZipFile(path) as archive:
        return ElementTree.fromstring(archive.read("word/document.xml"))


def text_in(element):
    return "".join(element.itertext())


def cell_texts(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_word_has_its_own_equations_tables_and_numbers(tmp_path):
    path = tmp_path / "a.docx"
    example("two_repairmen").report(path)

    tree = word_xml(path)
    fields = tree.findall(".//{*}fldSimple")
    equation_numbers = [int(text_in(field)) for field in fields if "SEQ Equation" in str(field.attrib)]
    displayed_lines = tree.findall(f".//{MATH}oMathPara")
    assert equation_numbers == list(range(1, len(equation_numbers) + 1))
    assert 50 < len(equation_numbers) <= len(displayed_lines)
    assert "\\" not in text_in(tree)

    document = docx.Document(path)
    assert ["Availability", "", "0.663411"] in cell_texts(document.tables[-1])
    assert len(document.inline_shapes) == 4
    for picture in document.inline_shapes:
        assert picture.width.mm <= 166.1
        assert picture.height.mm < 135


def outline(element):
    """Return an element of Office Math as nested calls, such as `f(num(a) den(b))`, without its properties."""
    name = element.tag.removeprefix(MATH)
    parts = [child for child in element if not child.tag.endswith("Pr")]
    if name == "r":  # A run of text.
        return parts[0].text
    if name == "d":  # Brackets, whose only part is what they hold.
        parts = parts[0]
    inner = " ".join(map(outline, parts))
    return inner if name == "oMath" else f"{name}({inner})"


@pytest.mark.parametrize(
    ("latex", "shape"),
    [
        (r"{p}_{12}^{(3)} = \frac{a}{b}", "sSubSup(e(p) sub(12) sup(d(3))) = f(num(a) den(b))"),
        (r"\int_{0}^{t} \bar{G}(u)\, du + 1", "nary(sub(0) sup(t) e(bar(e(G)) d(u) d u)) + 1"),
        (r"\sqrt{x} \left(a + b\right)^{2}", "rad(deg() e(x)) sSup(e(d(a + b)) sup(2))"),
    ],
)
def test_the_structure_of_an_equation(latex, shape):
    assert outline(omml(latex)) == shape


def test_text_stays_text_in_word(tmp_path):
    HOSTILE.report(tmp_path / "a.docx")
    text = text_in(word_xml(tmp_path / "a.docx"))
    assert text.count(SHOWN) >= 4
    assert "a b 中" in text


@pytest.mark.parametrize("name", ["two_repairmen", "general_standby", "two_server_maintenance", "semi_up"])
def test_a_symbol_is_defined_once(name):
    sections = ["kernels", "sojourn", "reliability", "availability", "busy", "counts"]
    defined = []
    for block in blocks_of(example(name), sections):
        if isinstance(block, Maths):
            defined += [str(line.lhs if isinstance(line, sympy.Eq) else line[0]) for line in block.lines]

    # An m_ij that is the only one of its state stands again, as that state's sum.
    symbols = [symbol for symbol in defined if not symbol.startswith("m_")]
    assert len(symbols) == len(set(symbols))


def test_the_author_chooses_sections_and_adds_sweeps_and_cases(rel, tmp_path):
    path = tmp_path / "a.docx"
    wishes = [
        *("--figure", "mtsf; lambda=0.1:0.5:5; d=1,2"),
        *("--figure", "reliability(t); t=0:9:4; d=1,2"),
        *("--table", "mtsf; lambda=0.1,0.2; repair=exponential(0.5); deterministic(2)"),
        *("--case", "repair=exponential(1 / d)"),
        *("--sections", "supplementary, diagram, formulas"),
    ]
    assert rel("report", STANDBY, "-o", path, *wishes).status == 0

    document = docx.Document(path)
    assert [paragraph.text for paragraph in document.paragraphs if paragraph.style.name == "Heading 1"] == [
        "Equations with a supplementary variable",
        "Transition diagram",
        "Closed forms",
        "Particular cases",
        "Effects of the parameters",
    ]
    assert len(document.inline_shapes) == 3
    cases, sweep = map(cell_texts, document.tables[-2:])
    assert cases[1] == ["Mean time to system failure", "MTSF", "65.1666", "70"]
    assert sweep[:2] == [["", "exponential, rate 0.5", "deterministic, value 2"], ["0.1", "70", "65.1666"]]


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
    assert done.status == 2
    assert cause in done.err
    assert list(tmp_path.iterdir()) == []


@needs_latex
def test_every_character_that_is_encoded_compiles(tmp_path):
    characters = [chr(code) for code in [*range(0xA0, 0x530), *range(0x1E00, 0x2B00), 0x4E2D]]
    lines = [Paragraph(" ".join(characters[first : first + 5])) for first in range(0, len(characters), 5)]
    (tmp_path / "a.tex").write_text(as_latex(lines), encoding="utf-8")
    compile_latex(tmp_path / "a.tex")


def test_latex_keeps_the_meaning_of_a_character():
    document = as_latex([prose("{} and {}", "10⁶ hours", Words("N_{pm}, насос"))])
    assert r"10{\ensuremath{^6}} hours and ${N}_{\mathrm{pm}}$, насос" in document


def test_word_has_references_as_fields_and_no_compatibility_mode(tmp_path):
    path = tmp_path / "a.docx"
    UNIT.report(path, sections=["notation", "kernels", "reliability", "results"])
    tree = word_xml(path)
    bookmarks = {mark.get(f"{WORD}name") for mark in tree.iter(f"{WORD}bookmarkStart")}
    fields = [field.get(f"{WORD}instr").split() for field in tree.iter(f"{WORD}fldSimple")]
    referred_to = {words[1] for words in fields if words[0] == "REF"}
    assert len(referred_to) >= 4
    assert referred_to <= bookmarks

    settings = docx.Document(path).settings.element
    assert settings.xpath("//w:compatSetting[@w:name='compatibilityMode']/@w:val") == ["15"]


def test_a_wide_table_is_cut_into_parts_that_word_allows():
    grid = Grid([str(column) for column in range(70)], [list(range(70))])
    tables = docx.Document(io.BytesIO(as_word([grid]))).tables
    assert max(len(table.columns) for table in tables) <= 63
    assert [text for table in tables for text in cell_texts(table)[1][1:]] == [str(number) for number in range(1, 70)]


def test_cases_keep_their_brace_and_their_space_in_word():
    equation = omml(r"\begin{cases} 1 & \text{for}\: t < 2 \\0 & \text{otherwise} \end{cases}")
    [brackets] = equation.findall(f"{MATH}d/{MATH}dPr")
    assert [side.get(f"{MATH}val") for side in brackets] == ["{", ""]
    assert "for\u2005t" in "".join(text.text for text in equation.iter(f"{MATH}t"))
