"""Rare events, by keeping more copies of a run the closer it is to them, for any laws and without regeneration.

Each state x has a *density* s(x) ≥ 1, and a lane in it counts with the weight 1/s(x). A lane that moves from x to a
denser y gets s(y)/s(x) − 1 copies on average, each with a threshold drawn evenly between s(x) and s(y). A copy ends
when its density falls to its threshold, and the run itself never does. So at all times the expected number of lanes in
any state is s(x) times its chance, and every weighted sum is unbiased whatever the densities are. This is RESTART, in
the form of Haraszti and Townsend, The theory of direct probability redistribution, ACM TOMACS 9 (1999).

A failure with a rate of 1e-9 cannot be waited for. So the rules that bring the event closer are *forced*: their copies
are not made when they fire, but all along, at the rule's hazard times s(y)/s(x) − 1. The expected number is the same.
As s(y) is not known before the rule has been tried, *candidates* are tried at a guessed rate, and each gives as many
copies as make up for the guess.

The densities are a table over the powers of two of the guide's closeness. A pilot sets them so that about as many lanes
climb through each of these *levels*, which mends most of what the guide has wrong.
"""

from typing import NamedTuple

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.solver.unlisted.guide import Guide
from regenpoint.solver.unlisted.walk import Lanes, Race, Walk

LEVELS = 1024
"""A level is the exponent of a float up to 1."""
_BITS_OF_MANTISSA = 52

# Candidates for each step, shared among the rules, whatever the guide says. They find what it has overlooked.
_ALWAYS_TRIED = 0.1
_TRIED_IF_UNGUIDED = 0.5
"""For rules whose effect the guide cannot foresee: those that change several variables, or a slow one."""
_MOST_TRIED = 50
"""No rule gets more candidates in one step of one lane."""


class Flux:
    """What a pilot has seen of the levels."""

    def __init__(self) -> None:
        self.time = np.zeros(LEVELS)
        """The weighted time in each."""
        self._climbs: list[tuple[Array, Array, Array]] = []

    def add_climbs(self, source: Array, target: Array, weight: Array) -> None:
        """Note some weighted moves between levels."""
        climbing = np.flatnonzero(target > source)
        pairs, positions = np.unique(source[climbing] * LEVELS + target[climbing], return_inverse=True)
        self._climbs.append((pairs // LEVELS, pairs % LEVELS, np.bincount(positions, weight[climbing], len(pairs))))

    def through_levels(self) -> Array:
        """Return the weight that has climbed to or past each level, times how much closer than the level it came."""
        source, target, weight = map(np.concatenate, zip(*self._climbs, strict=True))
        pairs, positions = np.unique(source * LEVELS + target, return_inverse=True)
        through = np.zeros(LEVELS)
        for pair, total in zip(pairs.tolist(), np.bincount(positions, weight).tolist(), strict=True):
            low, high = divmod(pair, LEVELS)
            through[low + 1 : high + 1] += total * 2.0 ** np.arange(high - low - 1, -1, -1)
        return through


class Standing(NamedTuple):
    """Where some lanes stand on the way to the rare event."""

    values: Array
    """Of the guide's gates."""
    level: Array
    is_focused: Array
    density: Array


class _Candidates(NamedTuple):
    """Forced moves."""

    parent: Array
    rule: Array
    wait: Array
    share: Array
    """The expected number of the rule's firings that each stands for."""


class Splitting:
    """Takes lanes through one step, with their copies.

    A *slow* variable keeps a value over many events, and so needs as many lanes for its rare values as for its usual
    one. The closeness with all other variables at their priors, over its own prior, is a second floor on the density.
    """

    def __init__(self, walk: Walk, guide: Guide, slow: set[int], most_lanes: int) -> None:
        machine = walk.machine
        self._walk = walk
        self.guide = guide
        self.densities = np.ones(LEVELS)
        self.focused_densities = np.ones(LEVELS)
        """Those that hold within the `windows`."""
        self.windows = np.zeros(0)
        """Their starts and ends in turn. Only lanes just before a time can be there at that time, so more are made."""
        self.most_lanes = most_lanes
        self._fast_leaves = np.flatnonzero(~np.isin(guide.variables, list(slow))) if slow else None
        self._slow_prior = float(guide.closeness(guide.values(walk.initial[:, None]))[0])

        self._is_forced = np.isin(np.arange(machine.renewal + 1), guide.rules)
        self._rate_rules = guide.rules[guide.rules < machine.rate_rules]
        self._other_rules = guide.rules[guide.rules >= machine.rate_rules]
        has_hazard = np.zeros(len(machine.first_of_cause) + 1, bool)  # The last is for the cause −1.
        has_hazard[: walk.clocks] = walk.has_density
        self._has_hazard = has_hazard
        self._causes, self._cause_of_rule = np.unique(machine.cause[self._other_rules], return_inverse=True)
        self._ageing = np.flatnonzero(has_hazard[self._causes])
        """The positions of those of the causes that are clocks with a hazard."""
        self.unforced_clocks = np.setdiff1d(np.flatnonzero(walk.has_density), self._causes)
        """The clocks, such as repairs, of which each copy gets a duration of its own."""

        is_unguided = np.array([len(raised) > 1 or not slow.isdisjoint(raised) for raised in guide.raised], bool)
        floors = np.where(is_unguided, _TRIED_IF_UNGUIDED / is_unguided.sum(), _ALWAYS_TRIED / len(guide.rules))
        floors[len(self._rate_rules) :][~has_hazard[machine.cause[self._other_rules]]] = 1
        self._floors = floors[:, None]

    @property
    def ageing_lives(self) -> int:
        """The number of clocks that are forced by their hazard."""
        return len(self._ageing)

    def next_edge(self, now: Array) -> Array:
        """Return the time at which each lane next enters or leaves a window. No step may pass it."""
        return np.asarray(np.append(self.windows, np.inf)[self.windows.searchsorted(now, side="right")])

    def standing(self, lanes: Lanes) -> Standing:
        """Return the closeness of some lanes, and their density."""
        guide = self.guide
        state = lanes.state
        values = guide.values(state)
        level = _level_of(guide.closeness(values))
        is_focused = self.windows.searchsorted(lanes.now, side="right") % 2 == 1
        density = self._density_at(level, is_focused)
        if self._fast_leaves is not None:
            of_slow = guide.closeness(guide.values(state, frozen=self._fast_leaves)) / self._slow_prior
            density = np.maximum(density, np.exp2(np.floor(np.log2(of_slow))))
        return Standing(values, level, is_focused, density)

    def _density_at(self, level: Array, is_focused: Array) -> Array:
        """Look up the densities of levels, whose last axis runs over the lanes."""
        density = self.densities.take(level, mode="clip")
        if len(self.windows):
            return np.where(is_focused, self.focused_densities.take(level, mode="clip"), density)
        return np.asarray(density)

    def start(self, lanes: Lanes, random: np.random.Generator, flux: Flux | None) -> Lanes:
        """Return new runs with the copies that their initial state calls for."""
        ones = np.ones(len(lanes.now))
        standing = self.standing(lanes)
        if flux:
            flux.add_climbs(np.zeros_like(standing.level), standing.level, ones)
        return self._with_copies(lanes, np.arange(len(ones)), ones, standing.density, ones, random)

    def step(
        self, lanes: Lanes, race: Race, standing: Standing, going: Array, random: np.random.Generator, flux: Flux | None
    ) -> Lanes:
        """Return what the lanes at the positions `going` become, with the copies that all the lanes give."""
        candidates = self._candidates(lanes, race, standing, random)
        parent = np.append(going, candidates.parent)
        wait = np.append(race.wait[going], candidates.wait)
        rule = np.append(race.rule[going], candidates.rule)
        moved = self._walk.moved(lanes, race, parent, wait, rule)
        share = np.append(~self._is_forced[race.rule[going]], candidates.share)

        after = self.standing(moved)
        density_before = standing.density[parent]
        if flux:
            flux.time += np.bincount(standing.level, race.wait * lanes.factor / standing.density, LEVELS)
            flux.add_climbs(standing.level[parent], after.level, share * moved.factor / density_before)
        survivors = np.flatnonzero(after.density[: len(going)] > moved.threshold[: len(going)])
        return self._with_copies(moved, survivors, density_before, after.density, share, random)

    def _with_copies(
        self, moved: Lanes, survivors: Array, before: Array, after: Array, share: Array, random: np.random.Generator
    ) -> Lanes:
        """Return the survivors, and then the copies for moves from one density to another.

        If there is no room for them all, fewer are made, and each stands for more.
        """
        expected = share * np.maximum(after / before - 1, 0)
        room = max(self.most_lanes - len(survivors), self.most_lanes // 10)
        thinning = max(expected.sum() / room, 1)
        counts = (expected / thinning + random.random(len(expected))).astype(int)
        origins = np.repeat(np.arange(len(counts)), counts)

        lanes = moved.take(np.append(survivors, origins))
        lanes.threshold[len(survivors) :] = before[origins] + (after - before)[origins] * random.random(len(origins))
        lanes.factor[len(survivors) :] *= thinning
        self._walk.forget_durations(lanes, self.unforced_clocks, len(survivors))
        return lanes

    def _candidates(self, lanes: Lanes, race: Race, standing: Standing, random: np.random.Generator) -> _Candidates:
        """Draw the forced moves within each lane's wait."""
        guide = self.guide
        exposure = self._exposures(lanes, race)
        guess = np.minimum(guide.closeness(standing.values) + guide.gains(lanes.state, standing.values), 1)
        wanted = self._density_at(_level_of(guess), standing.is_focused) / standing.density - 1
        expected = wanted[guide.effect]
        expected *= exposure
        np.clip(expected, self._floors, _MOST_TRIED, out=expected)

        draws = random.random(expected.shape)
        draws += expected
        places = np.flatnonzero((draws >= 1) & (exposure > 0))
        places = np.repeat(places, draws.take(places).astype(int))
        row, parent = np.divmod(places, len(race.wait))
        rule = guide.rules[row]
        wait = self._waits(lanes, race, parent, rule, random)
        return _Candidates(parent, rule, wait, exposure.take(places) / expected.take(places))

    def _exposures(self, lanes: Lanes, race: Race) -> Array:
        """Return how often each forced rule is expected to fire within each lane's wait, by its hazard.

        A cause without a hazard counts where it does fire, with the probability of each of its rules.
        """
        machine = self._walk.machine
        of_rates = race.sight.rates[self._rate_rules] * race.wait
        if not len(self._other_rules):
            return np.asarray(of_rates)

        of_causes = (race.cause == self._causes[:, None]).astype(float)
        clocks = self._causes[self._ageing]
        gains = self._walk.durations.gained(clocks, lanes.age[clocks], race.wait)
        of_causes[self._ageing] = np.where(race.is_running[clocks], gains, 0)
        chances = race.sight.odds[self._other_rules - machine.rate_rules] * machine.scale[self._other_rules, None]
        return np.vstack([of_rates, chances * of_causes[self._cause_of_rule]])

    def _waits(self, lanes: Lanes, race: Race, parent: Array, rule: Array, random: np.random.Generator) -> Array:
        """Draw the time of each forced move within its parent's wait, in proportion to the rule's hazard."""
        walk = self._walk
        cause = walk.machine.cause[rule]
        whole = race.wait[parent]
        shares = random.random(len(parent))
        waits = np.where(cause < 0, shares * whole, whole)

        ageing = np.flatnonzero(self._has_hazard[cause])
        if len(ageing):
            ages = lanes.age[cause[ageing], parent[ageing]]
            waits[ageing] = walk.durations.within(cause[ageing], ages, whole[ageing], shares[ageing])
        return waits


def _level_of(closeness: Array) -> Array:
    """Return the exponents of positive floats, as they are stored."""
    return np.asarray(closeness.view(np.int64) >> _BITS_OF_MANTISSA)
