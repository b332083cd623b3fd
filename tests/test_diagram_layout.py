"""The layout of diagrams, judged from the SVG alone: what crosses or touches, what fits a page, and what stays put."""

import itertools
import re
import warnings
from typing import NamedTuple
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from helpers import CASES, EXAMPLES, example

import regenpoint
from regenpoint.render.diagram.layout.choosing import laid_out
from regenpoint.render.diagram.layout.planar import planar_positions
from regenpoint.render.diagram.layout.sketch import Edge, Node, Shape, Sketch

PAPERS = ["two_server_maintenance", "two_phase_repair", "semi_up", "two_repairmen", "intermittent_use"]
PAGE = np.array([16, 22]) / 2.54 * 72
LETTER_WIDTH = 0.4  # Of the type size. No letter of these labels is much narrower.


class Seen(NamedTuple):
    """What a diagram's SVG shows, as polylines with y downwards."""

    states: list[np.ndarray]
    arrows: list[np.ndarray]
    labels: list[np.ndarray]
    """A box within the first line of each arrow's label."""
    smallest_type: float
    """In points, when the picture is shrunk to fit 16 by 22 cm."""

    @property
    def centres(self):
        """Those of the states."""
        return np.array([bounds(outline).mean(axis=0) for outline in self.states])

    @property
    def crossings(self):
        """The number of pairs of arrows that cross."""
        pairs = itertools.combinations(self.arrows, 2)
        return sum(meet(first, second) for first, second in pairs)


def meet(first, second):
    """Tell whether a segment of one polyline crosses a segment of the other."""

    def parts(line, other):
        """Tell for each segment of the line, and each of the other, whether the latter's ends are on opposite sides."""
        along = np.diff(line, axis=0)[:, None]
        offsets = other - line[:-1, None]
        sides = along[..., 0] * offsets[..., 1] - along[..., 1] * offsets[..., 0]
        return sides[:, :-1] * sides[:, 1:] < -1e-9

    return bool((parts(first, second) & parts(second, first).T).any())


def bounds(points):
    """Return the upper left and the lower right corner of the box around some points."""
    return np.array([points.min(axis=0), points.max(axis=0)])


def points_in(text):
    """Return the points that are written as `x,y` in an attribute."""
    return np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", text), float)


def state_outline(group):
    """Return the outline of a state, a little shrunk so that the arrows' ends are outside it."""
    ellipse = group.find(".//{*}ellipse")
    if ellipse is None:
        corners = points_in(group.find(".//{*}polygon").get("points"))
    else:
        x, y, across, down = (float(ellipse.get(name)) for name in ("cx", "cy", "rx", "ry"))
        angles = np.linspace(0, 2 * np.pi, 25)
        corners = np.stack([x + across * np.cos(angles), y + down * np.sin(angles)], axis=1)
    middle = bounds(corners).mean(axis=0)
    return middle + 0.9 * (corners - middle)


def arrow_line(group):
    """Return a polyline along an arrow's cubic curves."""
    controls = points_in(group.find("{*}path").get("d"))
    t = np.linspace(0, 1, 20)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ controls[first : first + 4] for first in range(0, len(controls) - 1, 3)])


def label_box(group):
    """Return a box within the first line of an arrow's label."""
    text = group.find("{*}text")
    left, baseline, size = (float(text.get(name)) for name in ("x", "y", "font-size"))
    right = left + LETTER_WIDTH * size * len("".join(text.itertext()))
    top = baseline - 0.7 * size
    return np.array([(left, baseline), (right, baseline), (right, top), (left, top), (left, baseline)])


def seen(model):
    """Return what a model's diagram shows."""
    picture = ElementTree.fromstring(model._repr_svg_())
    groups = {group.get("id"): group for group in picture.findall(".//{*}g")}
    states = [groups[f"s{state}"] for state in range(len(model.graph))]
    arrows = [groups[f"t{arrow}"] for arrow in range(model.graph.number_of_edges())]
    extent = np.array(picture.get("viewBox").split()[2:], float)
    smallest = min(float(text.get("font-size")) for text in picture.findall(".//{*}text"))
    return Seen(
        states=[state_outline(group) for group in states],
        arrows=[arrow_line(group) for group in arrows],
        labels=[label_box(group) for group in arrows],
        smallest_type=smallest * min(1, *(PAGE / extent)),
    )


def check_clean(picture):
    """Check that nothing touches anything else, but for arrows that cross, and that the type is large enough."""
    for state, arrow in itertools.product(picture.states, picture.arrows):
        assert not meet(state, arrow)
    for label, other in itertools.product(picture.labels, picture.arrows + picture.states):
        assert not meet(label, other)
    for label, other in itertools.combinations(picture.labels, 2):
        assert (bounds(label)[0] > bounds(other)[1]).any() or (bounds(other)[0] > bounds(label)[1]).any()
    assert picture.smallest_type >= 8


def model_of(graph):
    """Return a model with an arrow for each edge of a graph, and one back for every third."""
    graph = nx.convert_node_labels_to_integers(graph)
    lines = ["param lambda = 1", "param mu = 1", *(f"state S{state} up" for state in graph)]
    for number, (first, second) in enumerate(graph.edges):
        lines.append(f"S{first} -> S{second} rate lambda")
        if number % 3 == 0:
            lines.append(f"S{second} -> S{first} rate mu")
    return regenpoint.loads("\n".join(lines))


def random_planar(size, edges, seed):
    """Return a random tree, with further edges at random wherever they keep it planar."""
    random = np.random.default_rng(seed)
    graph = nx.Graph((int(random.integers(node)), node) for node in range(1, size))
    while graph.number_of_edges() < edges:
        ends = random.choice(size, 2, replace=False).tolist()
        if nx.is_planar(nx.Graph([*graph.edges, ends])):
            graph.add_edge(*ends)
    return graph


def case(name):
    """Return one of the models that are there to be drawn."""
    return regenpoint.load(CASES / "diagrams" / f"{name}.rel")


@pytest.mark.parametrize("name", [*PAPERS, "inspected", "ladder", "mill"])
def test_a_paper_s_model_is_fit_to_print(name):
    picture = seen(example(name) if name in PAPERS else case(name))
    assert picture.crossings == 0
    check_clean(picture)


@pytest.mark.parametrize(
    "graph",
    [
        nx.octahedral_graph(),
        nx.dodecahedral_graph(),
        nx.wheel_graph(9),
        random_planar(12, 21, 0),
        random_planar(24, 36, 1),
    ],
    ids=["octahedron", "dodecahedron", "wheel", "random 12", "random 24"],
)
def test_a_planar_graph_has_no_crossing(graph):
    picture = seen(model_of(graph))
    assert picture.crossings == 0
    check_clean(picture)


@pytest.mark.parametrize("graph", [nx.complete_graph(5), nx.complete_bipartite_graph(3, 3)], ids=["K5", "K33"])
def test_kuratowski_s_graphs_have_the_one_crossing_that_they_must(graph):
    picture = seen(model_of(graph))
    assert picture.crossings == 1
    check_clean(picture)


def test_the_positions_from_an_embedding_have_no_crossing():
    graph = random_planar(20, 32, seed=2)
    graph.add_edge(20, 21)
    nodes = (Node(Shape.BOX, (10, 10)),) * len(graph)
    sketch = Sketch(nodes, tuple(Edge(*ends, (5, 5)) for ends in graph.edges), initial=0)
    positions = planar_positions(sketch, most=2)
    assert len(positions) == 2
    for points, (first, second) in itertools.product(positions, itertools.combinations(graph.edges, 2)):
        if not set(first) & set(second):
            assert not meet(1000 * points[list(first)], 1000 * points[list(second)])


def test_loops_and_parallel_arrows_each_have_room():
    arrows = ["A -> A", "A -> A", "A -> B", "A -> B", "A -> B", "B -> A", "B -> B", "B -> C", "C -> A"]
    lines = [f"{arrow} rate {number}.25" for number, arrow in enumerate(arrows)]
    picture = seen(regenpoint.loads("\n".join(["state A up", "state B paused", "state C down", *lines])))
    assert picture.crossings == 0
    check_clean(picture)


def test_alike_branches_mirror_each_other_and_the_start_comes_first():
    model = example("two_server_maintenance")
    centres = dict(zip(model.graph, seen(model).centres, strict=True))
    start = centres.pop("S00")
    assert all(start[0] < x for x, _ in centres.values())
    for first, second in [("S10", "S01"), ("S20", "S02")]:
        assert centres[first][0] == pytest.approx(centres[second][0], abs=0.1)
        assert centres[first][1] + centres[second][1] == pytest.approx(2 * start[1], abs=0.1)


def test_states_from_rules_sit_on_the_grid_of_their_variables():
    model = case("ladder")
    centres = seen(model).centres
    values = np.array([re.findall(r"\d", name) for name in model.graph], int)
    for axis in (0, 1):
        assert abs(np.corrcoef(centres[:, axis], values[:, axis])[0, 1]) == pytest.approx(1)


def test_a_long_chain_is_folded_to_fit_a_page():
    check_clean(seen(regenpoint.loads("extends cold_standby", {"n": 28})))


def test_type_that_would_be_too_small_is_warned_of(rel, tmp_path):
    grid = "var a : 0..9 = 0\nvar b : 0..9 = 0\nwhen a < 9 -> a = a + 1 rate 1\nwhen b < 9 -> b = b + 1 rate 1"
    with pytest.warns(regenpoint.RelWarning, match="where journals ask for 8"):
        regenpoint.loads(grid).draw(tmp_path / "a.svg")
    (tmp_path / "grid.rel").write_text(grid)
    assert "where journals ask for 8" in rel("draw", tmp_path / "grid.rel", "-o", tmp_path / "a.dot").err


def test_a_dense_graph_falls_back_on_dot(tmp_path):
    model = model_of(nx.complete_graph(15))
    with warnings.catch_warnings(action="ignore"):
        model.draw(tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text(encoding="utf-8").count('<g id="t') >= model.graph.number_of_edges()


def test_the_same_model_gives_the_same_picture():
    first = example("semi_up")._repr_svg_()
    laid_out.cache_clear()
    assert example("semi_up")._repr_svg_() == first


@pytest.mark.parametrize("rate", ["2", "0.0125", "0.00001"])
def test_another_number_moves_no_state(rate):
    text = f'extends "{(EXAMPLES / "intermittent_use.rel").as_posix()}"\nstate S4 down\nS4 -> S0 rate 1\nS3 -> S4 rate '
    assert seen(regenpoint.loads(text + rate)).centres == pytest.approx(seen(regenpoint.loads(text + "0.5")).centres)


def test_a_further_state_at_the_edge_leaves_the_others_in_their_cells():
    text = (CASES / "diagrams" / "inspected.rel").read_text(encoding="utf-8")
    more = text + 'state S8 "F_{wi}, F_w" down\nS7 -> S8 rate lambda\nS8 -> S7 rate alpha'
    before, after = (re.findall(r"at:[^\"]+", regenpoint.loads(source)._repr_svg_()) for source in (text, more))
    assert len(before) == 8
    assert after[:8] == before
