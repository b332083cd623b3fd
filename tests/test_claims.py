"""Printed formulas, held against the solver."""

import json

import pytest
from helpers import CASES, EXAMPLES, close

import regenpoint

STANDBY = f'extends "{(EXAMPLES / "cold_standby.rel").as_posix()}"\n'


def standby_with(text):
    """Return the cold standby with some more lines."""
    return regenpoint.loads(STANDBY + text)


def refuted(verdicts):
    """Return the labels of the claims that do not hold."""
    return [label for label, verdict in verdicts.items() if not verdict.holds]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("claims/*.rel")), ids=lambda path: path.stem)
def test_just_the_results_marked_as_printed_are_refuted(path):
    verdicts = regenpoint.load(path).verify()
    assert refuted(verdicts) == [label for label in verdicts if "as printed" in label]
    assert all(verdict.points == 13 for verdict in verdicts.values() if verdict.holds)


def test_the_command_shows_a_counter_example(rel):
    done = rel("verify", CASES / "claims.rel", "--json")
    claims = json.loads(done.out)["claims"]
    assert done.status == 1
    assert [label for label, claim in claims.items() if not claim["holds"]] == ["25 as printed"]
    assert claims["25 as printed"]["counterexample"]["left"] == close(18.84676472048)
    assert "lambda = 0.5" in rel("verify", CASES / "claims.rel").out


def test_a_coincidence_at_the_models_values_does_not_pass():
    model = standby_with('claim "c" availability == 1 / (exp(-0.2) + lambda * d)')
    verdict = model.verify()["c"]
    assert verdict.holds is False
    assert verdict.counterexample.at_model_values is False
    assert model.verify() == model.verify()
    assert model.verify(values={"lambda": 0.1, "d": 2})["c"].holds


def test_a_wrong_term_too_small_to_see_at_the_models_values_does_not_pass():
    model = standby_with('param lambda = 1e-9\nclaim "c" availability == 1 / (1 + lambda^2)')
    assert not model.verify()["c"].holds


def test_a_true_claim_that_cancels_at_tiny_rates_passes():
    model = standby_with("""
        param lambda = 1e-9
        let g = lst(repair, lambda)
        claim "c" unavailability == 1 - 1 / (g + lambda * d)
    """)
    assert model.verify()["c"].holds


def test_a_general_law_is_tested_with_several_laws():
    model = standby_with("""
        param lambda
        clock repair ~ general
        claim "any" availability == 1 / (lst(repair, lambda) + lambda * mean(repair))
        claim "fixed only" availability == 1 / (exp(-lambda * mean(repair)) + lambda * mean(repair))
    """)
    assert [verdict.holds for verdict in model.verify().values()] == [True, False]


def test_the_models_own_probabilities_and_times():
    model = standby_with("""
        let g = exp(-lambda * d)
        claim "direct" p(S1, S2) == 1 - g
        claim "path" p(S1, S2, S1) == 1 - g
        claim "no path" p(S0, S1, S0) == 0
        claim "next" p_next(S1, S0) == g
        claim "sojourn" sojourn(S1) == (1 - g) / lambda
        claim "period" period(S1) == d
        claim "over time" reliability(d) == g * (1 + lambda * d)
    """)
    assert refuted(model.verify()) == []
