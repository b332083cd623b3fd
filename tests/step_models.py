"""Random models in discrete time, and their measures by a slow, obvious enumeration that shares no code with ours."""

import itertools
import math
import random
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import stats

OLDEST = 14  # No law below outlasts this many steps with a chance above 1e-15, but for those that forget their age.

# Each law's survival function.
SURVIVALS = {
    "geometric(0.3)": lambda k: 0.7**k,
    "geometric(0.6, shift = 1)": lambda k: 0.4 ** max(k - 1, 0),
    "negative_binomial(2, 0.95)": lambda k: stats.nbinom.sf(k - 2, 2, 0.95),
    "discrete_weibull(0.8, 3)": lambda k: 0.8 ** (k**3),
    "deterministic(1)": lambda k: float(k < 1),
    "deterministic(3)": lambda k: float(k < 3),
}
HAZARDS = {
    law: [1 - survival(age + 1) / survival(age) if survival(age) else 1 for age in range(OLDEST + 1)]
    for law, survival in SURVIVALS.items()
}


class Arrow(NamedTuple):
    source: int
    target: int
    clock: int | None
    chance: float
    counts: bool
    restarts: int | None
    keeps: bool


class StepModel:
    """A few states, of which the last is down, with steps and up to two clocks that are held, restarted and kept."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.size = draw.randint(3, 4)
        self.laws = [draw.choice(list(SURVIVALS)) for _ in range(draw.randint(0, 2))]
        clocks = range(len(self.laws))
        self.running = [[clock for clock in clocks if draw.random() < 0.5] for _ in range(self.size)]
        self.held = [
            [clock for clock in clocks if clock not in running and draw.random() < 0.2] for running in self.running
        ]
        self.arrows = []
        for state in range(self.size):
            self._add_arrow(draw, state, (state + 1) % self.size, None, draw.choice([0.1, 0.25, 0.5]))
            if draw.random() < 0.4:
                self._add_arrow(draw, state, draw.randrange(self.size), None, draw.choice([0.2, 0.5]))
            for clock in self.running[state]:
                for chance in draw.choice([[1], [1], [0.4, 0.6]]):
                    self._add_arrow(draw, state, draw.randrange(self.size), clock, chance)
        self.arrows[0] = self.arrows[0]._replace(counts=True)

    def _add_arrow(self, draw, source, target, clock, chance):
        can_be_kept = clock in self.running[target] and self.laws[clock].startswith(("geometric", "discrete"))
        keeps = can_be_kept and draw.random() < 0.2
        restarts = None
        if self.running[target] and not keeps and draw.random() < 0.2:
            restarts = draw.choice(self.running[target])
        self.arrows.append(Arrow(source, target, clock, chance, draw.random() < 0.3, restarts, keeps))

    @property
    def text(self):
        lines = [f"clock c{clock} ~ {law}" for clock, law in enumerate(self.laws)]
        for state, held in enumerate(self.held):
            status = "down" if state == self.size - 1 else "up"
            holds = " holds " + ", ".join(f"c{clock}" for clock in held) if held else ""
            lines.append(f"state S{state} {status}{holds}")
        for arrow in self.arrows:
            trigger = "step" if arrow.clock is None else f"on c{arrow.clock} prob"
            line = f"S{arrow.source} -> S{arrow.target} {trigger} {arrow.chance}"
            if arrow.counts:
                line += " count x"
            if arrow.restarts is not None:
                line += f" restart c{arrow.restarts}"
            if arrow.keeps:
                line += f" keep c{arrow.clock}"
            lines.append(line)
        return "\n".join(lines)

    def _step(self, state, ages, due):
        """Yield each outcome of a step as (chance, place, count, whether it failed). All that is due is drawn first."""
        running = self.running[state]
        steps = [arrow for arrow in self.arrows if arrow.source == state and arrow.clock is None]
        older = tuple(min(age + (clock in running), OLDEST) for clock, age in enumerate(ages))
        for ends in itertools.product([True, False], repeat=len(running)):
            hazards = [HAZARDS[self.laws[clock]][ages[clock]] for clock in running]
            chance = math.prod(hazard if end else 1 - hazard for hazard, end in zip(hazards, ends, strict=True))
            now_due = due | set(itertools.compress(running, ends))
            place = (state, older, now_due)
            yield from self._fire(chance * (1 - sum(arrow.chance for arrow in steps)), place, 0, False)
            for arrow in steps:
                yield from self._take(arrow, chance, place, 0, False)

    def _take(self, arrow, chance, place, count, failed):
        _, ages, due = place
        present = set(self.running[arrow.target] + self.held[arrow.target])
        kept = present - {arrow.restarts, None if arrow.keeps else arrow.clock}
        ages = tuple(age * (clock in kept) for clock, age in enumerate(ages))
        place = (arrow.target, ages, frozenset(due & kept) - {arrow.clock})
        failed = failed or arrow.target == self.size - 1
        yield from self._fire(chance * arrow.chance, place, count + arrow.counts, failed)

    def _fire(self, chance, place, count, failed):
        state, ages, due = place
        ready = [clock for clock in self.running[state] if clock in due]
        if chance > 0 and not ready:
            # The age of a geometric clock never matters, and leaving it out keeps the chain small.
            ages = tuple(
                min(age, 1 if "geometric" in law else OLDEST) for age, law in zip(ages, self.laws, strict=True)
            )
            yield chance, (state, ages, frozenset(due)), count, failed
        elif chance > 0:
            for arrow in self.arrows:
                if arrow.source == state and arrow.clock == ready[0]:
                    yield from self._take(arrow, chance, place, count, failed)

    def measures(self):
        """Return the value of each of many measures."""
        places = [(0, (0,) * len(self.laws), frozenset())]
        number = {places[0]: 0}
        entries = defaultdict(list)
        for place in places:
            for chance, target, count, failed in self._step(*place):
                if target not in number:
                    number[target] = len(places)
                    places.append(target)
                entries[number[place], number[target]].append((chance, chance * count, chance * (not failed)))
        moves, counted, safe = np.zeros((3, len(places), len(places)))
        for (source, target), outcomes in entries.items():
            moves[source, target], counted[source, target], safe[source, target] = np.sum(outcomes, axis=0)

        identity = np.eye(len(places))
        start = identity[0]
        is_down = np.array([place[0] == self.size - 1 for place in places])
        counts = counted.sum(axis=1)
        at = [start]
        surviving = [start]
        for _ in range(12):
            at.append(at[-1] @ moves)
            surviving.append(surviving[-1] @ safe)
        measures = {
            "unavailability(7)": at[7] @ is_down,
            "reliability(9)": surviving[9].sum(),
            "downtime(8)": sum(at[:8]) @ is_down,
            "events(x, 8)": sum(at[:8]) @ counts,
            "reliability(5, 4)": (at[5] * ~is_down) @ np.linalg.matrix_power(safe, 4).sum(axis=1),
        }
        weighted = [chances * math.exp(-0.2 * step) for step, chances in enumerate(at)]
        for end, visits in {
            "": np.linalg.solve((identity - math.exp(-0.2) * moves).T, start),
            ", 6": sum(weighted[:6]),
        }.items():
            measures[f"discounted(downtime(t), 0.2{end})"] = visits @ is_down * -math.expm1(-0.2) / 0.2
            measures[f"discounted(events(x, t), 0.2{end})"] = visits @ counts * math.exp(-0.2)

        settled = (identity + moves) / 2  # It has the same averages, and no period.
        for _ in range(30):
            settled = settled @ settled
            settled /= settled.sum(axis=1, keepdims=True)
        measures |= {"unavailability": settled[0] @ is_down, "frequency(x)": settled[0] @ counts}

        if abs(np.linalg.eigvals(safe)).max() < 0.9999:
            lives = np.linalg.solve(identity - safe, np.ones(len(places)))
            measures["mtsf"] = lives[0]
            measures["variance(tsf)"] = 2 * np.linalg.solve(identity - safe, lives)[0] - lives[0] - lives[0] ** 2
            alive = start
            measures["quantile(tsf, 0.37)"] = 0
            while alive.sum() > 0.63:
                alive = alive @ safe
                measures["quantile(tsf, 0.37)"] += 1
        return measures
