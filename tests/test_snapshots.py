"""What a user sees, held word for word. After a change that is meant, run with UPDATE_SNAPSHOTS=1 and read the diff.

These tests notice change; that the mathematics is right is tested in test_algebra.py and test_claims.py.
"""

import os
import re

import pytest
from helpers import EXAMPLES, ROOT

PAPERS = ["two_server_maintenance", "two_phase_repair", "semi_up", "two_repairmen", "intermittent_use"]


def check(name, text):
    """Compare a text with the snapshot of that name."""
    path = ROOT / "tests" / "snapshots" / name
    if os.environ.get("UPDATE_SNAPSHOTS"):
        path.write_text(text, encoding="utf-8")
    assert text == path.read_text(encoding="utf-8")


@pytest.mark.parametrize("paper", PAPERS)
def test_equations(rel, paper):
    check(f"{paper}.equations.txt", rel("equations", EXAMPLES / f"{paper}.rel").out)


@pytest.mark.parametrize("paper", PAPERS)
def test_formulas(rel, paper):
    path = EXAMPLES / f"{paper}.rel"
    formulas = [rel("formula", path, measure, "--general").out for measure in ("mtsf", "availability")]
    check(f"{paper}.formulas.txt", "\n".join(formulas))


@pytest.mark.parametrize("paper", PAPERS)
def test_diagram(rel, paper, tmp_path):
    rel("draw", EXAMPLES / f"{paper}.rel", "-o", tmp_path / "a.dot")
    # Positions and sizes depend on the fonts that are installed, and test_diagram_layout.py judges them.
    geometry = r' ?\b(pos|lp|bb|width|height|class)=("[^"]*"|[\d.]+)'
    check(f"{paper}.dot", re.sub(geometry, "", (tmp_path / "a.dot").read_text(encoding="utf-8")))


def test_the_labels_of_plots(rel, tmp_path):
    """matplotlib writes each text of an SVG picture as a comment before its outlines."""
    lines = []
    for command, *words in [
        ("sweep", "--vary", "d=2,3,4,5,70", "--measure", "mtsf"),
        ("sweep", "--vary", "lambda=1e-9:1e-3:7:log", "--vary", "d=1,2", "--measure", "unavailability"),
        ("sweep", "--vary", "repair=deterministic(2),exponential(0.5)", "--measure", "availability"),
        ("transient", "--at", "0:100:11"),
    ]:
        rel(command, EXAMPLES / "cold_standby.rel", *words, "--plot", tmp_path / "a.svg")
        labels = re.findall("<!-- (.*?) -->", (tmp_path / "a.svg").read_text(encoding="utf-8"))
        lines += [" ".join([command, *words]), "  " + " | ".join(labels)]
    check("plot_labels.txt", "\n".join(lines) + "\n")
