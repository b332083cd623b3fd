"""Where the features meet, every exact answer agrees with the other methods and with a simulation."""

from collections import Counter

import pytest
from second_opinions import Opinions

MODELS_IN_A_TEST = 12
QUICK_SEEDS_OF_FAMILIES = [100122, 100135, 100076, 100107, 100090, 100085]


@pytest.mark.parametrize("first_seed", range(0, 36, MODELS_IN_A_TEST))
def test_mixed_models(first_seed):
    counts = Counter()
    for seed in range(first_seed, first_seed + MODELS_IN_A_TEST):
        opinions = Opinions(seed)
        assert opinions.faults == [], f"seed {seed}"
        counts += opinions.counts
    assert counts["pairs of methods compared"] > 0
    assert counts["exact answers that a simulation bears out"] > 0


@pytest.mark.parametrize("seed", QUICK_SEEDS_OF_FAMILIES)
def test_mixed_model_of_a_family(seed):
    opinions = Opinions(seed, cpu_seconds=20)
    assert opinions.faults == []
    assert opinions.counts["exact answers that a simulation bears out"] > 0


def test_two_meshes_that_agree_by_chance_do_not_hide_their_error():
    opinions = Opinions(seed=247, cpu_seconds=60)
    assert opinions.faults == []
    assert opinions.counts["pairs of methods compared"] > 0
