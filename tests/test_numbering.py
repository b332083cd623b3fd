"""`number states outward`: the initial state of a model from rules is S0 everywhere, and no result changes."""

import networkx as nx
import pytest
from helpers import TWO_STATES, close, faults
from render_helpers import svg_lines

import regenpoint

VACATIONS = """
    param lambda = 0.1
    var failed : 0..2 = 0
    var away : 0..1 = 1
    clock repair ~ erlang(2, 1)
    when failed < 2 -> failed = failed + 1 rate (2 - failed) * lambda
    when failed > 0 and away == 0 -> failed = failed - 1 on repair count mended
    when true -> away = 1 - away rate 0.5
    hold repair when away == 1
    tag resting when away == 1
    down when failed == 2
"""
OUTWARD = VACATIONS + "number states outward\n"


def test_the_default_is_the_order_of_the_values():
    assert list(regenpoint.loads(VACATIONS).graph).index("failed=0, away=1") == 3


def test_no_state_comes_before_one_that_is_nearer_to_the_start():
    graph = regenpoint.loads(OUTWARD).graph
    distances = nx.single_source_shortest_path_length(graph, "failed=0, away=1")
    assert [distances[state] for state in graph] == [0, 1, 1, 2, 2, 3]


def test_the_results_stay():
    measures = ["mtsf", "availability", "busy(resting)", "frequency(mended)"]
    before = regenpoint.loads(VACATIONS).solve(measures=measures, states=True)
    after = regenpoint.loads(OUTWARD).solve(measures=measures, states=True)
    for measure in measures:
        assert after[measure] == close(before[measure], 1e-9)
    for state, share in before.states.items():
        assert after.states[state] == close(share, 1e-9)


def test_the_diagram_and_the_equations_start_in_s0():
    model = regenpoint.loads(OUTWARD)
    assert "lim[s → 0] R3*(s)" in str(regenpoint.loads(VACATIONS).equations())
    assert "lim[s → 0] R0*(s)" in str(model.equations())
    assert svg_lines(model._repr_svg_())[:2] == ["S0", "(0, 1)"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TWO_STATES + "number states outward", "only states that come from rules"),
        (VACATIONS + "number clocks outward", "only `states` can be numbered"),
        (VACATIONS + "numbr states outward", "no statement starts with `numbr`"),
        (VACATIONS + "number states", "number states outward"),
    ],
)
def test_misnumbering(text, cause):
    assert cause in str(faults(text))


def test_its_words_stay_free():
    text = (
        "param outward = 2\nstate number up\nstate outward down\nnumber -> outward rate outward\nplace outward at 1, 0"
    )
    assert regenpoint.loads(text).solve(measures="mtsf")["mtsf"] == 0.5
