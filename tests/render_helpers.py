"""What the tests of diagrams, reports, plots and exports share."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import regenpoint
from regenpoint._report import Wishes, report_blocks

# Text that would be markup in HTML, DOT or LaTeX; a model that has it wherever text can stand; and how it must read.
NASTY = r"<script>&\N \input{x} $50% #1_^~ [é] λ→中 \" ok"
HOSTILE = regenpoint.loads(f"""
    model "{NASTY}"
    param दर_x = 1 "{NASTY}"
    clock r_1 ~ uniform(0, 2) as Ğ
    state node "{NASTY}" up
    state S_é down tags a_b_中
    node -> S_é rate दर_x count c_1
    S_é -> node on r_1
    claim "{NASTY}" mtsf == 1
""")
SHOWN = NASTY.replace(r"\"", '"')

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def blocks_of(model, sections=None, beside=(), digits=6):
    """Return a model's report as blocks, with no figure drawn."""
    wishes = Wishes(sections, (), (), (), [other._compiled for other in beside], digits)
    return report_blocks(model._compiled, wishes, lambda figure: figure)


def svg_text(svg):
    """Return all the text in a picture, with single spaces between its words."""
    text = " ".join(ElementTree.fromstring(svg).itertext())
    return " ".join(text.split())


def svg_lines(svg):
    """Return each line of text in a diagram, with its letters and scripts run together."""
    return ["".join(line.itertext()) for line in ElementTree.fromstring(svg).findall(".//{*}text")]


def compile_latex(path):
    """Check that a document compiles, and that no line runs 10 points or more into the margin."""
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", path.name],
        cwd=path.parent,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-1500:]
    assert not re.findall(r"Overfull \\hbox \((\d\d+)", done.stdout)
