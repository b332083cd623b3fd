"""Large models, solved module by module, against closed forms and against sums over all their states."""

import itertools
import math
import random

import numpy as np
import pytest
from helpers import CASES, close, standby_measures
from scipy import integrate, stats

import regenpoint
from regenpoint.solver.plants import deciding

TESTED = (CASES / "parts" / "tested.rel").as_posix()


def solved(text, *measures, **options):
    solution = regenpoint.loads(text, **options).solve(measures=measures, method="exact")
    return [solution[measure] for measure in measures]


class RandomTree:
    """A condition on a few repairable parts, in the language and as a Python function of which parts are available."""

    def __init__(self, seed, coherent):
        choose = random.Random(seed)
        self.size = 7
        self.rates = [(round(choose.uniform(0.01, 0.5), 2), round(choose.uniform(0.5, 2), 2)) for _ in range(self.size)]
        self.gates = []
        for number in range(6):
            inputs = choose.sample(range(self.size + number), choose.randint(2, 4))
            if number:
                inputs[0] = self.size + number - 1
            signs = [coherent or choose.random() < 0.8 for _ in inputs]
            weights = [choose.choice([1, 1, 1, 1, 1, 2]) for _ in inputs]
            self.gates.append((choose.randint(1, sum(weights)), list(zip(inputs, signs, weights, strict=True))))

    @property
    def text(self):
        lines = [f"part x{n} ~ exponential({a}) repair exponential({b})" for n, (a, b) in enumerate(self.rates)]
        for number, (least, inputs) in enumerate(self.gates, self.size):
            terms = [f"{weight} * ({'' if sign else 'not '}x{other})" for other, sign, weight in inputs]
            lines.append(f"let x{number} = {' + '.join(terms)} >= {least}")
        return "\n".join([*lines, f"works when x{self.size + len(self.gates) - 1}"])

    def works(self, available):
        values = list(available)
        for least, inputs in self.gates:
            values.append(sum(weight * (values[other] == sign) for other, sign, weight in inputs) >= least)
        return values[-1]

    def states(self):
        """Yield which parts are available in each state, with its chance."""
        for available in itertools.product([True, False], repeat=self.size):
            shares = [(b if is_up else a) / (a + b) for is_up, (a, b) in zip(available, self.rates, strict=True)]
            yield available, math.prod(shares)

    def unavailability(self, forced=None):
        return sum(chance for available, chance in self.states() if not self.works(changed(available, forced or {})))

    def cuts(self):
        outages = [
            {part for part, is_up in enumerate(state) if not is_up}
            for state, _ in self.states()
            if not self.works(state)
        ]
        return [cut for cut in outages if not any(other < cut for other in outages)]


def changed(available, forced):
    return [forced.get(part, is_up) for part, is_up in enumerate(available)]


@pytest.mark.parametrize("seed", range(12))
def test_a_random_condition_against_the_sum_over_its_states(seed):
    tree = RandomTree(seed, coherent=False)
    frequency = 0
    for available, chance in tree.states():
        for part, (failure, repair) in enumerate(tree.rates):
            if tree.works(available) and not tree.works(changed(available, {part: not available[part]})):
                frequency += chance * (failure if available[part] else repair)
    reward = sum(chance * max(state[0] + state[1], 2 * tree.works(state)) for state, chance in tree.states())
    measures = ["unavailability", "failure_frequency", "average(max(x0 + x1, 2 * up))"]
    assert solved(tree.text, *measures, max_states=2) == close([tree.unavailability(), frequency, reward], 1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_importance_and_cuts_against_the_sum_over_the_states(seed):
    tree = RandomTree(seed, coherent=True)
    model = regenpoint.loads(tree.text)
    importance = model.importance()
    whole = tree.unavailability()
    cuts = tree.cuts()
    for part in range(tree.size):
        if_out, if_available = tree.unavailability({part: False}), tree.unavailability({part: True})
        own_cuts = [cut for cut in cuts if part in cut]
        in_own_cut = sum(p for state, p in tree.states() if any(not any(state[x] for x in cut) for cut in own_cuts))
        expected = [if_out - if_available, 1 - if_available / whole, in_own_cut / whole, if_out / whole]
        columns = [importance.birnbaum, importance.criticality, importance.fussell_vesely, importance.raw]
        assert [column[f"x{part}"] for column in columns] == pytest.approx(expected, rel=1e-9, abs=1e-14)
        assert 1 / importance.rrw[f"x{part}"] == pytest.approx(if_available / whole)

    result = model.cuts(top=100)
    assert sorted(result.cuts) == sorted([f"x{part}" for part in sorted(cut)] for cut in cuts)
    assert result.orders == {size: sum(len(cut) == size for cut in cuts) for size in set(map(len, cuts))}
    chances = [math.prod(a / (a + b) for a, b in (tree.rates[int(name[1:])] for name in cut)) for cut in result.cuts]
    assert result.chances == close(sorted(chances, reverse=True))


def test_a_part_that_hardly_matters_keeps_the_digits_of_its_importance():
    text = "part a prob 0.1\npart b[1..3] prob 1e-9\nworks when a and (b[1] or b[2] or b[3])"
    assert regenpoint.loads(text).importance().birnbaum["b[1]"] == close(0.9e-18)


def test_importance_at_a_time():
    text = "part a ~ weibull(2, 10)\npart b ~ exponential(0.1)\nworks when a or b"
    assert regenpoint.loads(text).importance(at=5).birnbaum == close({"a": -math.expm1(-0.5), "b": -math.expm1(-0.25)})


def test_the_chance_of_a_cut_heeds_a_shared_crew():
    text = """
        crew fitter = 1
        part pump[1..2] ~ exponential(0.1) repair exponential(1) by fitter
        works when pump[1] or pump[2]
    """
    assert regenpoint.loads(text).cuts().chances == close([0.02 / (1 + 0.2 + 0.02)])


def test_a_system_that_a_failure_mends_has_no_cuts():
    model = regenpoint.loads("part a prob 0.1\npart b prob 0.2\nworks when a or not b")
    with pytest.raises(regenpoint.RelError, match="the failure of `b` can make the system work"):
        model.cuts()
    with pytest.warns(regenpoint.RelWarning, match="Fussell–Vesely measure is left out"):
        assert model.importance().birnbaum == close({"a": 0.8, "b": -0.1})


def test_real_scales_keep_their_digits():
    text = "part pair[1..40] ~ exponential(1e-9) units 2 repair exponential(0.1)"
    out = (1e-9 / (0.1 + 1e-9)) ** 2
    own_mtsf = (3e-9 + 0.1) / 2e-18
    measures = ["unavailability", "1 - availability", "mdt", "mtsf"]
    assert solved(text, *measures) == close([40 * out, 40 * out, 5, own_mtsf / 40], 1e-7)


def test_ageing_units_without_repair_are_an_order_statistic():
    life = stats.weibull_min(2, scale=100)

    def reliability(t):
        return stats.binom.sf(8, 12, life.sf(t))

    mtsf = integrate.quad(reliability, 0, 400, epsrel=1e-12)[0]
    assert solved("part unit ~ weibull(2, 100) units 12 needs 9", "reliability(40)", "mtsf") == close(
        [reliability(40), mtsf], 1e-7
    )


@pytest.mark.parametrize("share", [1e-9, 0.1, 0.99])
def test_the_quantiles_of_ageing_units_in_series(share):
    expected = 100 * (-math.log1p(-share) / 12) ** (1 / 2)
    assert solved("part unit[1..12] ~ weibull(2, 100)", f"quantile(tsf, {share})") == close([expected], 1e-6)


def test_a_long_chain_of_lets_needs_no_deep_recursion():
    text = """
        part link[1..600] prob 0.001
        let through[1] = link[1]
        for i in 2..600: let through[i] = through[i - 1] and link[i]
        works when through[600]
    """
    assert solved(text, "availability") == close([0.999**600])


def test_many_lives_with_a_falling_hazard():
    text = "part unit[1..40] ~ weibull(0.5, 1000)"
    scale = 1000 / 40**2
    uptime = integrate.quad(lambda t: math.exp(-math.sqrt(t / scale)), 0, 0.1, epsrel=1e-12)[0]
    assert solved(text, "mtsf", "uptime(0.1)") == close([scale * math.gamma(3), uptime], 1e-7)


def test_a_threshold_that_needs_every_unit_is_a_series():
    text = """
        part large ~ exponential(0.01) units 3 repair exponential(0.1)
        part small[1..30] ~ exponential(0.01) repair exponential(0.1)
        works when 0.7 * sound(large) + 0.1 * sum(small[i] for i in 1..30) >= 5.1
    """
    assert solved(text, "availability", "mtsf") == close([(10 / 11) ** 33, 1 / 0.33], 1e-8)


def test_the_cuts_of_parts_that_are_never_repaired_need_a_time():
    model = regenpoint.loads("part a ~ weibull(2, 10)\npart b ~ exponential(0.1)")
    with pytest.warns(regenpoint.RelWarning, match="ask for a time"):
        model.cuts()
    assert model.cuts(at=5).cuts == [["b"], ["a"]]


def test_failure_need_not_be_certain():
    text = "part a ~ weibull(2, 10)\npart b prob 0.25\nworks when a or b"
    assert solved(text, "mtsf", "reliability(10)") == close([math.inf, 1 - 0.25 * (1 - math.exp(-1))])


def test_many_units_that_are_tested_together_stay_in_step():
    text = (
        f'part valve[1..30] = "{TESTED}" with lambda = 1e-5, T = 1000\nworks when atleast(28, valve[i] for i in 1..30)'
    )
    share = integrate.quad(lambda t: stats.binom.sf(2, 30, -math.expm1(-1e-5 * t)), 0, 1000, epsrel=1e-12)[0] / 1000
    assert solved(text, "unavailability") == close([share], 1e-8)


def test_the_mtsf_over_thousands_of_test_periods():
    text = f"""
        part valve[1..4] = "{TESTED}" with lambda = 1e-5, T = 1000
        works when all(valve[k] or valve[k + 2] for k in 1..2)
    """

    def within_a_period(t):
        return (1 - math.expm1(-1e-5 * t) ** 2) ** 2

    mtsf = integrate.quad(within_a_period, 0, 1000, epsrel=1e-12)[0] / (1 - within_a_period(1000))
    assert solved(text, "mtsf") == close([mtsf], 1e-7)


def test_totals_discounts_rewards_and_derivatives():
    text = "param mu = 0.5\npart unit[1..12] ~ exponential(0.02) repair exponential(mu)"

    def available(t):
        return (0.5 + 0.02 * math.exp(-0.52 * t)) / 0.52

    def downtime(discount, end):
        return integrate.quad(lambda t: math.exp(-discount * t) * (1 - available(t) ** 12), 0, end, epsrel=1e-12)[0]

    share = 0.5 / 0.52
    expected = {
        "downtime(30)": downtime(0, 30),
        "discounted(downtime(t), 0.1)": downtime(0.1, np.inf),
        "discounted(downtime(t), 0.1, 30)": downtime(0.1, 30),
        "average(100 * up - sum(3 * (not unit[i]) for i in 1..12))": 100 * share**12 - 36 * (1 - share),
        "frequency(unit[3])": 0.02 * share,
        "derivative(availability, mu)": 12 * share**11 * 0.02 / 0.52**2,
    }
    assert solved(text, *expected) == close(list(expected.values()), 1e-6)


def test_a_threshold_on_decimals_is_exact():
    text = "part unit[1..12] prob 0.5\nworks when sum(0.1 * i * unit[i] for i in 1..12) > 0.3"
    # The sums of at most 0.3 are those of none, of the first, the second or the third alone, and of the first two.
    assert solved(text, "unavailability") == close([5 / 2**12])


def test_rules_that_fall_apart_are_not_listed():
    text = """
        var failed[1..30] : 0..2 = 0
        for i in 1..30: clock repair[i] ~ deterministic(2)
        for i in 1..30: when failed[i] < 2 -> failed[i] = failed[i] + 1 rate 0.1
        for i in 1..30: when failed[i] > 0 -> failed[i] = failed[i] - 1 on repair[i]
        down when any(failed[i] == 2 for i in 1..30)
    """
    own = standby_measures(0.1, math.exp(-0.2), 2)["availability"]
    assert solved(text, "availability") == close([own**30])


def test_what_needs_the_states_of_a_large_model_is_refused(tmp_path):
    model = regenpoint.load(CASES / "parts" / "bridges.rel")
    for ask in (model.equations, lambda: model.export(tmp_path / "plant.json"), lambda: model.solve(states=True)):
        with pytest.raises(regenpoint.RelError, match="about 1e30 states"):
            ask()


def test_a_diagram_that_outgrows_its_limit_ends_in_a_message(monkeypatch):
    monkeypatch.setattr(deciding, "_ROUNDS", ((2**10, 2),))
    choose = random.Random(1)
    cuts = [" and ".join(f"not e[{choose.randint(1, 60)}]" for _ in range(3)) for _ in range(80)]
    model = regenpoint.loads("part e[1..60] prob 0.1\ndown when " + " or ".join(f"({cut})" for cut in cuts))
    with pytest.raises(regenpoint.RelError, match="the decision diagram has more than the limit"):
        model.solve(measures="unavailability", method="exact")
    assert model.solve(measures="unavailability", precision=0.1).method == "simulation"
