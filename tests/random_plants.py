"""Small random models of parts, each with its chain built unit by unit from the words of the manual.

The chain shares nothing with the product: it keeps every unit's phase and every queue as plain tuples, and is solved
with dense matrices. `python tests/random_plants.py 0 1000` compares a thousand.
"""

import random
import sys
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import regenpoint

TIME = 7.0
MOST_STATES = 400


class Erlang(NamedTuple):
    phases: int
    rate: float

    def __str__(self):
        return f"exponential({self.rate})" if self.phases == 1 else f"erlang({self.phases}, {self.rate})"


class Part(NamedTuple):
    life: Erlang
    units: int
    needs: int
    standby: Erlang | str | None
    repair: Erlang
    crew: int | None
    beta: float


class Crew(NamedTuple):
    size: int
    discipline: str


class Job(NamedTuple):
    part: int
    phase: int
    is_attended: bool


class State(NamedTuple):
    running: tuple
    """For each part, the phases of its running units."""
    spares: tuple
    """The same for its spares, the one that has waited longest first."""
    jobs: tuple
    """The failed units, in the order of failure."""


class Plant:
    def __init__(self, seed):
        choose = random.Random(seed)
        disciplines = ["", "priority", "preemptive"]
        self.crews = []
        for _ in range(choose.choice([1, 1, 2])):
            self.crews.append(Crew(choose.choice([1, 1, 2]), choose.choice(disciplines)))
        self.parts = [self._random_part(choose) for _ in range(choose.choice([2, 2, 3]))]
        self.shutdown = choose.random() < 0.25
        self.least = choose.randint(1, len(self.parts))

    def _random_part(self, choose):
        def law(low, high):
            return Erlang(choose.choice([1, 1, 2]), round(choose.uniform(low, high), 2))

        units = choose.choice([1, 2, 2, 3])
        life = law(0.1, 0.6)
        standby = choose.choice([None, None, "cold", law(0.05, 0.3)])
        crew = choose.choice([None, *range(len(self.crews)), 0])
        beta = choose.choice([0, 0, 0.2]) if life.phases == 1 else 0
        return Part(life, units, choose.randint(1, units), standby, law(0.5, 2), crew, beta)

    @property
    def text(self):
        lines = ["assume shutdown"] if self.shutdown else []
        lines += [f"crew c{number} = {crew.size} {crew.discipline}" for number, crew in enumerate(self.crews)]
        for number, part in enumerate(self.parts):
            line = f"part p{number} ~ {part.life} units {part.units} needs {part.needs} repair {part.repair}"
            if part.crew is not None:
                line += f" by c{part.crew}"
            if part.standby:
                line += f" standby {part.standby}"
            if part.beta:
                line += f" beta {part.beta}"
            lines.append(line)
        names = ", ".join(f"p{number}" for number in range(len(self.parts)))
        return "\n".join([*lines, f"works when atleast({self.least}, {names})"])

    def sound(self, state, part):
        return len(state.running[part]) + len(state.spares[part])

    def is_down(self, state):
        available = [self.sound(state, number) >= part.needs for number, part in enumerate(self.parts)]
        return sum(available) < self.least

    def has_work(self, state, crew):
        return any(self.parts[job.part].crew == crew for job in state.jobs)

    def start(self):
        running = [part.needs if part.standby else part.units for part in self.parts]
        spares = [part.units - count for part, count in zip(self.parts, running, strict=True)]
        return State(tuple((0,) * count for count in running), tuple((0,) * count for count in spares), ())

    def moves(self, state):
        """Yield each rate with the state that it leads to."""
        if not (self.shutdown and self.is_down(state)):
            for number in range(len(self.parts)):
                yield from self._ageing(state, number)
        for position, job in enumerate(state.jobs):
            repair = self.parts[job.part].repair
            if not job.is_attended:
                continue
            if job.phase + 1 < repair.phases:
                yield repair.rate, state._replace(jobs=put(state.jobs, position, job._replace(phase=job.phase + 1)))
            else:
                yield repair.rate, self._repaired(state, position)

    def _ageing(self, state, number):
        part = self.parts[number]
        running = state.running[number]
        spares = state.spares[number]
        for position, phase in enumerate(running):
            if phase + 1 < part.life.phases:
                yield part.life.rate, self._with_units(state, number, put(running, position, phase + 1), spares)
            else:
                yield part.life.rate * (1 - part.beta), self._failed(state, number, cut(running, position), spares)
        if running and part.beta:
            yield part.life.rate * part.beta, self._failed(state, number, (), spares)
        for position, phase in enumerate(spares if isinstance(part.standby, Erlang) else ()):
            if phase + 1 < part.standby.phases:
                yield part.standby.rate, self._with_units(state, number, running, put(spares, position, phase + 1))
            else:
                yield part.standby.rate, self._failed(state, number, running, cut(spares, position))

    def _with_units(self, state, number, running, spares):
        part = self.parts[number]
        while spares and len(running) < (part.needs if part.standby else part.units):
            running = (*running, 0)
            spares = spares[1:]
        return State(put(state.running, number, tuple(sorted(running))), put(state.spares, number, spares), state.jobs)

    def _failed(self, state, number, running, spares):
        jobs = state.jobs
        for _ in range(self.sound(state, number) - len(running) - len(spares)):
            jobs = self._dispatched((*jobs, Job(number, 0, False)))
        return self._with_units(state._replace(jobs=jobs), number, running, spares)

    def _repaired(self, state, position):
        number = state.jobs[position].part
        state = state._replace(jobs=self._dispatched(cut(state.jobs, position)))
        return self._with_units(state, number, state.running[number], (*state.spares[number], 0))

    def _dispatched(self, jobs):
        """Let free repairmen take work, and those of a preemptive crew change to more urgent work."""
        jobs = [job._replace(is_attended=True) if self.parts[job.part].crew is None else job for job in jobs]
        for number, crew in enumerate(self.crews):
            own = [position for position, job in enumerate(jobs) if self.parts[job.part].crew == number]
            attended = [position for position in own if jobs[position].is_attended]
            waiting = [position for position in own if position not in attended]
            if crew.discipline:
                waiting.sort(key=lambda position: jobs[position].part)
            if not waiting:
                continue
            if len(attended) == crew.size:
                least_urgent = max(attended, key=lambda position: (jobs[position].part, position))
                if crew.discipline != "preemptive" or jobs[least_urgent].part <= jobs[waiting[0]].part:
                    continue
                jobs[least_urgent] = jobs[least_urgent]._replace(is_attended=False)
            jobs[waiting[0]] = jobs[waiting[0]]._replace(is_attended=True)
        return tuple(sorted(jobs, key=self._place_of))

    def _place_of(self, job):
        """Keep only the order that can matter, which makes the chain smaller: within a queue, or else within a part."""
        crew = self.parts[job.part].crew
        is_queue = crew is not None and not self.crews[crew].discipline
        return (0, crew) if is_queue else (1, job.part)

    def chain(self):
        """Return the states and the rates between them, or None if they are too many."""
        states = [self.start()]
        numbers = {states[0]: 0}
        rates = np.zeros((MOST_STATES, MOST_STATES))
        for source, state in enumerate(states):
            for rate, following in self.moves(state):
                if following not in numbers:
                    if len(states) == MOST_STATES:
                        return None
                    numbers[following] = len(states)
                    states.append(following)
                rates[source, numbers[following]] += rate
        return states, rates[: len(states), : len(states)]

    def true_measures(self):
        """Return measures by their text, or None if the chain is too large."""
        chain = self.chain()
        if chain is None:
            return None
        states, rates = chain
        size = len(states)
        generator = rates - np.diag(rates.sum(axis=1))
        shares = np.linalg.solve(np.vstack([generator.T[:-1], np.ones(size)]), np.eye(size)[-1])
        is_down = np.array([self.is_down(state) for state in states])
        is_busy = np.array([self.has_work(state, 0) for state in states])
        products = [self.sound(state, 0) * self.sound(state, 1) for state in states]
        while_up = generator[~is_down][:, ~is_down]
        # `expm` loses digits on a triangular matrix whose diagonal entries differ by a rounding.
        surviving = expm_multiply(while_up * TIME, np.ones(len(while_up)))
        with_total = np.block([[generator, is_down[:, None]], [np.zeros((1, size + 1))]])
        at_time = expm(with_total * TIME)[0]

        measures = {
            "unavailability": shares @ is_down,
            "failure_frequency": shares[~is_down] @ rates[~is_down][:, is_down].sum(axis=1),
            "mtsf": np.linalg.solve(-while_up, np.ones(len(while_up)))[0],
            f"reliability({TIME})": surviving[0],
            f"unavailability({TIME})": at_time[:-1] @ is_down,
            f"downtime({TIME})": at_time[-1],
            "busy(c0)": shares @ is_busy,
            "average(sound(p0) * sound(p1))": shares @ products,
        }
        if is_busy.any():
            measures["frequency(c0)"] = shares[~is_busy] @ rates[~is_busy][:, is_busy].sum(axis=1)
        return measures


def put(items, position, item):
    return (*items[:position], item, *items[position + 1 :])


def cut(items, position):
    return (*items[:position], *items[position + 1 :])


def disagreements(seed):
    """Return what the product gets wrong for one model, listed and as modules; or None if the model is too large."""
    plant = Plant(seed)
    truth = plant.true_measures()
    if truth is None:
        return None
    model = regenpoint.loads(plant.text)
    solutions = [model.solve(measures=list(truth), method="exact")]

    # Too low a limit for the whole makes it a model of modules, in which only the first failure may need more.
    modules = model._compiled.plant.modules
    if len(modules) > 1:
        as_modules = regenpoint.loads(plant.text, max_states=max(module.size for module in modules))
        factoring = [measure for measure in truth if measure not in ("mtsf", f"reliability({TIME})")]
        solutions.append(as_modules.solve(measures=factoring, method="exact"))

    wrong = []
    for solution in solutions:
        for measure, value in solution.items():
            if abs(value - truth[measure]) > 1e-6 * truth[measure] + 1e-12:
                wrong.append(f"{measure} is {value}, not {truth[measure]}, in\n{plant.text}")
    return wrong


if __name__ == "__main__":
    first, last = map(int, sys.argv[1:])
    results = [disagreements(seed) for seed in range(first, last)]
    compared = [result for result in results if result is not None]
    print(*(line for result in compared for line in result), sep="\n")
    print(f"{len(compared)} models compared, {sum(map(bool, compared))} disagree")
