"""Plots, saved tables and exported graphs. In all of them a user's text stays text."""

import csv
import json
import re
import warnings

import networkx
import numpy as np
import pytest
from helpers import EXAMPLES, close, example, standby_measures
from render_helpers import HOSTILE, SHOWN

import regenpoint


def csv_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.reader(file))


def test_text_stays_text_in_csv_and_in_a_plot(tmp_path):
    formula_like = "=cmd|$x^{$"
    other = regenpoint.loads(f'model "{formula_like}"\nparam दर_x = 1\nstate U up\nstate D down\nU -> D rate 1')
    table = HOSTILE.sweep({"दर_x": [1, 3]}, "-mtsf", beside=[other])

    # An apostrophe keeps a spreadsheet from taking text for a formula.
    table.to_csv(tmp_path / "a.csv")
    rows = csv_rows(tmp_path / "a.csv")
    assert rows[0] == ["model", "दर_x", "'-mtsf"]
    assert rows[2] == [SHOWN, "3.0", repr(-1 / 3)]
    assert rows[3][0] == "'" + formula_like

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "no installed font")
        table.plot(tmp_path / "a.svg")
    assert formula_like in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_curves_are_told_apart_without_colour(tmp_path):
    table = example("cold_standby").sweep({"lambda": [0.1, 0.2, 0.3], "d": [1, 2, 3]}, "mtsf")
    table.plot(tmp_path / "a.svg")
    svg = (tmp_path / "a.svg").read_text()
    for red, green, blue in re.findall(r"(?:stroke|fill): #(\w\w)(\w\w)(\w\w)", svg):
        assert red == green == blue
    dash_patterns = set(re.findall("stroke-dasharray: (.*?);", svg))
    assert len(dash_patterns) == 2  # The third curve is solid.


def test_a_two_way_table(rel, tmp_path):
    one_way = ["sweep", EXAMPLES / "cold_standby.rel", "--vary", "lambda=0.1,0.2"]
    two_way = [*one_way, "--vary", "d=1,3", "--measure", "mtsf", "--two-way"]
    assert rel(*one_way, "--two-way").status == 2
    assert re.search(r"lambda +d = 1 +d = 3\n.*\n0.1 +115.083 ", rel(*two_way).out)

    def mtsf(rate, repair_time):
        return standby_measures(rate, np.exp(-rate * repair_time), repair_time)["mtsf"]

    rel(*two_way, "-o", tmp_path / "a.csv")
    saved = np.array(csv_rows(tmp_path / "a.csv")[1:], float)
    expected = np.array([[rate, mtsf(rate, 1), mtsf(rate, 3)] for rate in (0.1, 0.2)])
    assert saved == close(expected)

    rel(*two_way, "-o", tmp_path / "a.tex")
    assert "$0.1$ & $115.083$" in (tmp_path / "a.tex").read_text()


def read_node_link(path):
    return networkx.node_link_graph(json.loads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(("suffix", "read"), [("graphml", networkx.read_graphml), ("json", read_node_link)])
def test_exports_read_back(tmp_path, suffix, read):
    path = tmp_path / f"a.{suffix}"
    HOSTILE.export(path)
    graph = read(path)
    assert graph.nodes["node"]["label"] == SHOWN
    assert [(edge["kind"], edge["value"]) for _, _, edge in graph.edges(data=True)] == [("rate", 1), ("clock", 1)]
