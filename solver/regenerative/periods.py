"""What happens at each age of a regeneration period, for blocks small enough for dense matrices.

All clocks of a period have the same age u. With C(i) the clocks that run in the state i and S_c their survival,

    P(in i at the age u) = vᵢ(u) · ∏ S_c(u) over C(i),

and a clock's firing density is that with its density f_c in place of S_c. Dividing the survival out leaves

    v′ = vQ + Σ over the moves i → j that lose clocks: vᵢ · weight · (f_c or S_c of each clock lost) into j,

where Q has the constant rates between states with the same clocks. The laws thus enter only as weights of a quadrature
over matrix exponentials. Moves that lose clocks go one way, so where there are any (a *layered* block), v is found
layer by layer: each gain is the response of exp(Qu) to the inflow from the layer before.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from regenpoint.compiler.states.layout import RATE
from regenpoint.compiler.values.of_time import OfTime
from regenpoint.numerics.arrays import Array, scatter
from regenpoint.numerics.quadrature import RULES, Mesh, graded_mesh, integrate
from regenpoint.solver.accuracy import Notes
from regenpoint.solver.regenerative.blocks import Shape
from regenpoint.solver.regenerative.propagator import propagator_for
from regenpoint.stdlib.hazards import Intensity
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.meshing import law_mesh, onset, panel_density, resolving

ClockWeight = Callable[[tuple[int, ...], int], Array]
"""From the running clocks and the one that fires, or RATE if none does, it gives their weight at a mesh's nodes."""

_JUST_PAST = 1 + 1e-12  # A mesh that ends at a fixed time may fall short of it by rounding.

# A layered block is integrated on ever finer meshes, until two agree well within the promised 1e-9.
_MESHES_AGREE = 1e-10
_MOST_MESHES = 6
_MOST_PANELS = 3000
_NEGLIGIBLE_TOTAL = 1e-280

_FINEST_KERNEL_EDGE = 1e-3  # Of the shortest duration. A table's panels before that resolve its start, and no peak.


class Atom(NamedTuple):
    """Deterministic clocks firing: the age, and the mass in each slot, shaped (row, entry, slot)."""

    age: float
    mass: Array


class Period(Protocol):
    """The time from one regeneration to the next, as the renewal equations need to know it."""

    breaks: list[float]
    """The ages at which a density jumps or has a kink."""
    fastest: float
    """The largest rate of decay."""
    end: float
    """The longest that it can last."""

    @property
    def shortest(self) -> float:
        """About the shortest of its durations."""
        ...

    def first_mesh(self, end: float) -> Mesh:
        """Return a mesh up to the end that has the breaks as edges."""
        ...

    def showing_peaks(self, mesh: Mesh) -> Mesh:
        """Refine a mesh until no narrow peak of a density hides between its nodes."""
        ...

    def sample(self, mesh: Mesh) -> tuple[Array, list[Atom]]:
        """Return the density of each slot, shaped (panel, node, row, entry, slot), and the atoms."""
        ...


def clock_weights(laws: dict[int, Law], mesh: Mesh) -> ClockWeight:
    """Return the function that gives the density of one clock, or 1 for RATE, times the survival of the others."""
    times = mesh.times

    @cache
    def factor(clock: int, fires: bool) -> Array:
        """Return one clock's density or survival at the nodes."""
        with np.errstate(all="ignore"):
            if fires:
                return panel_density(laws[clock], mesh)
            return np.asarray(np.maximum(laws[clock].sf(times), 0.0))

    def weight(clocks: tuple[int, ...], firing: int) -> Array:
        """Multiply the factors of the running clocks."""
        product = np.ones_like(times)
        for clock in clocks:
            product = product * factor(clock, clock == firing)
        return product

    return weight


def survival_at_firing(laws: dict[int, Law], clocks: tuple[int, ...], firing: int) -> float:
    """Return the chance that the others still run when a deterministic clock is due.

    Of two that are due at once, the one that was declared first fires.
    """
    age = laws[firing].expectation()
    chance = 1.0
    for clock in clocks:
        law = laws[clock]
        if law.has_density:
            with np.errstate(all="ignore"):
                chance *= float(law.sf(np.array(age)))
        elif (law.expectation(), clock) < (age, firing):
            return 0.0
    return chance


class _Course(NamedTuple):
    """The course of a period over a mesh."""

    factors: Array
    """v at the nodes, shaped (panel, node, row, entry, state)."""
    atoms: list[Atom]


class ClockPeriod:
    """The period of some blocks of one shape. `moves` and `exits` are their rates, with a row for each block."""

    def __init__(self, shape: Shape, moves: Array, exits: Array, laws: dict[int, Law]) -> None:
        self.shape = shape
        self._moves = moves
        clocks = sorted(set().union(*shape.running))
        self._law_of = {clock: laws[clock] for clock in clocks}
        self._lives = [law.law if isinstance(law, Intensity) else law for law in self._law_of.values()]
        """The laws that shape the mesh. For minimal repair, that is the law of the life itself."""

        self.breaks: list[float] = []
        for law in self._lives:
            self.breaks += law.breaks()
        self.end = max(self._longest_stay(running) for running in set(shape.running))

        clock_counts = np.array([len(running) for running in shape.running])
        loses_clocks = clock_counts[shape.source] != clock_counts[shape.target]
        self._descents = np.flatnonzero(loses_clocks)
        """The inner moves that lead down to a layer with fewer clocks."""
        self._layer_count = len(set(clock_counts.tolist()))
        self._propagator = propagator_for(self._rates_within_layers(exits, loses_clocks))
        self.fastest = self._propagator.fastest

        self._state_of_slot = np.array([state for state, _ in shape.slots])
        self._slots_by_weight: dict[tuple[tuple[int, ...], int], list[int]] = {}
        """The slots by their running clocks and the one that fires, which are the arguments of a ClockWeight."""
        for slot, (state, clock) in enumerate(shape.slots):
            self._slots_by_weight.setdefault((shape.running[state], clock), []).append(slot)
        self._latest_atoms: list[Atom] = []

    def _longest_stay(self, running: tuple[int, ...]) -> float:
        """Return the age by which one of these clocks has surely fired."""
        upper_ends = [self._law_of[clock].support()[1] for clock in running]
        return min(upper_ends, default=math.inf)

    def _rates_within_layers(self, exits: Array, loses_clocks: Array) -> Array:
        """Return the rates of Q, shaped (row, from, to). One more state takes whatever leaves a layer."""
        shape = self.shape
        outside = shape.size
        size = shape.size + 1
        by_rate = shape.trigger == RATE
        places = shape.source * size + np.where(loses_clocks, outside, shape.target)
        rates = scatter(places[by_rate], self._moves[:, by_rate], size**2).astype(float).reshape(-1, size, size)
        rates[:, :outside, outside] += exits
        return rates

    @property
    def shortest(self) -> float:
        """About the shortest of the period's durations."""
        shortest_stay = 1 / self.fastest if self.fastest else math.inf
        return min([shortest_stay, *map(onset, self._lives)])

    def first_mesh(self, end: float) -> Mesh:
        """Return a mesh up to the end that has the breaks as edges."""
        return law_mesh(self._lives, end, self.fastest)

    def showing_peaks(self, mesh: Mesh) -> Mesh:
        """Refine a mesh until no narrow peak of a density hides between its nodes."""
        return resolving(self._lives, mesh)

    def sample(self, mesh: Mesh) -> tuple[Array, list[Atom]]:
        """Return the density of each slot, shaped (panel, node, row, entry, slot), and the atoms."""
        weight = clock_weights(self._law_of, mesh)
        course = self._course(mesh, weight)
        density = course.factors[..., self._state_of_slot]
        for (running, firing), slots in self._slots_by_weight.items():
            density[..., slots] *= weight(running, firing)[..., None, None, None]
        return density, course.atoms

    def totals(self, notes: Notes) -> Array:
        """Return each slot's expected amount in a whole period, shaped (row, entry, slot)."""
        mesh = self.first_mesh(self.end)
        previous = None
        for _ in range(_MOST_MESHES):
            integral = integrate(self._panel_sums, mesh)
            continuous = integral.value.reshape(len(self._moves), -1, len(self._state_of_slot))
            totals = np.maximum(continuous + sum(atom.mass for atom in self._latest_atoms), 0)
            # A layer's inflow is interpolated, which only a finer mesh can vouch for.
            doubt = _relative_change(totals, previous) if self.shape.is_layered else 0.0
            if doubt < _MESHES_AGREE or len(integral.mesh.starts) > _MOST_PANELS:
                break
            mesh = integral.mesh.split(integral.mesh.divisible)
            previous = totals
        notes.integrated(integral.error + doubt)
        return np.asarray(totals)

    def _panel_sums(self, mesh: Mesh) -> Array:
        """Apply each quadrature rule to each slot's density on each panel. The atoms are kept on the side."""
        weight = clock_weights(self._law_of, mesh)
        factors, self._latest_atoms = self._course(mesh, weight)
        panels, nodes, rows, entries, states = factors.shape
        sums = np.empty((panels, len(RULES), rows * entries, len(self._state_of_slot)))
        for (running, firing), slots in self._slots_by_weight.items():
            weighted_rules = RULES * (weight(running, firing) * mesh.widths[:, None])[:, None, :]
            by_state = (weighted_rules @ factors.reshape(panels, nodes, -1)).reshape(panels, len(RULES), -1, states)
            sums[..., slots] = by_state[..., self._state_of_slot[slots]]
        return sums.reshape(panels, len(RULES), -1)

    def _course(self, mesh: Mesh, weight: ClockWeight) -> _Course:
        """Follow v over a mesh, and note where deterministic clocks fire."""
        due_at_edge = self._due_at_edge(mesh)
        if self.shape.is_layered:
            return self._layered_course(mesh, weight, due_at_edge)
        factors, at_edges = self._propagator.march(self.shape.entries, mesh)
        atoms = []
        for edge, clocks in due_at_edge.items():
            current = at_edges[edge].copy()
            atoms += [self._fire(clock, current) for clock in clocks]
        return _Course(factors, atoms)

    def _due_at_edge(self, mesh: Mesh) -> dict[int, list[int]]:
        """Return the deterministic clocks that fire at each edge of the mesh, in the order in which they do."""
        edges = np.append(mesh.starts, mesh.end)
        fixed_times = [(law.expectation(), clock) for clock, law in self._law_of.items() if not law.has_density]
        due: dict[int, list[int]] = {}
        for age, clock in sorted(fixed_times):
            if age <= mesh.end * _JUST_PAST:
                nearest_edge = int(np.abs(edges - age).argmin())
                due.setdefault(nearest_edge, []).append(clock)
        return due

    def _layered_course(self, mesh: Mesh, weight: ClockWeight, due_at_edge: dict[int, list[int]]) -> _Course:
        """Follow v through a layered block, panel by panel."""
        shape = self.shape
        current = np.tile(np.eye(shape.size)[shape.entries], (len(self._moves), 1, 1))
        factors = np.empty((*mesh.times.shape, *current.shape))
        # Shaped (panel, node, descent): the density or survival of the clocks that each descent loses.
        lost_weights = [weight(self._lost_clocks(move), shape.trigger[move]) for move in self._descents.tolist()]
        lost = np.stack(lost_weights, axis=-1)

        atoms = []
        for panel, width in enumerate(mesh.widths.tolist()):
            at_stops = self._across_panel(current, width, lost[panel])
            factors[panel] = at_stops[:-1]
            current = at_stops[-1].copy()
            atoms += [self._fire(clock, current) for clock in due_at_edge.get(panel + 1, [])]
        return _Course(factors, atoms)

    def _across_panel(self, start: Array, width: float, lost: Array) -> Array:
        """Return v at a panel's nodes and then at its end, from v at its start.

        That is the start carried on by exp(Qu), plus what this sends one layer down, and so on. The inflow to a layer
        is known at the nodes and interpolated between them, which is the only approximation.
        """
        sources = self.shape.source[self._descents]
        into_targets = np.eye(self.shape.size)[self.shape.target[self._descents]]
        # Shaped (node, row, 1 for the entries, descent).
        descent_rates = (lost[:, None, :] * self._moves[:, self._descents])[:, :, None, :]

        gain = start @ self._propagator.table(width)
        total = gain
        for _ in range(self._layer_count - 1):
            gain_at_nodes = gain[:-1]
            inflow = (gain_at_nodes[..., sources] * descent_rates) @ into_targets
            gain = (inflow @ self._propagator.response(width)).sum(axis=1)
            total = total + gain
        return np.asarray(total)

    def _lost_clocks(self, move: int) -> tuple[int, ...]:
        """Return the clocks that fire or are dropped in an inner move."""
        before = self.shape.running[self.shape.source[move]]
        after = self.shape.running[self.shape.target[move]]
        return tuple(clock for clock in before if clock not in after)

    def _fire(self, clock: int, current: Array) -> Atom:
        """Return the atom of a deterministic clock that is due, and add what runs on after it to the `current` v."""
        shape = self.shape
        rows, entries, _ = current.shape
        mass = np.zeros((rows, entries, len(self._state_of_slot)))
        for (running, firing), slots in self._slots_by_weight.items():
            if firing == clock:
                chance = survival_at_firing(self._law_of, running, clock)
                mass[..., slots] = current[..., self._state_of_slot[slots]] * chance

        for move in np.flatnonzero(shape.trigger == clock).tolist():
            chance = survival_at_firing(self._law_of, self._lost_clocks(move), clock)
            moving = current[..., shape.source[move]] * self._moves[:, move, None] * chance
            current[..., shape.target[move]] += moving
        return Atom(self._law_of[clock].expectation(), mass)


def _relative_change(totals: Array, previous: Array | None) -> float:
    """Return the largest relative change of the finite totals from one mesh to the next; for the first mesh, 1."""
    if previous is None:
        return 1.0
    with np.errstate(invalid="ignore"):
        return float(np.nanmax(np.abs(totals - previous) / (totals + _NEGLIGIBLE_TOTAL)))


class KernelPeriod:
    """The period in a state that kernels leave. Its slots are the time in the state, then the kernels."""

    def __init__(self, kernels: list[OfTime]) -> None:
        self._kernels = kernels
        self.end = math.inf
        self.breaks: list[float] = []
        durations = []
        for kernel in kernels:
            self.breaks += kernel.table.breaks
            if kernel.table.mass:
                durations.append(kernel.table.onset())
            durations += [age for age, _ in kernel.atoms]
        self.shortest = min(durations)
        self.fastest = 1 / self.shortest

    def first_mesh(self, end: float) -> Mesh:
        """Return a mesh up to the end that has the breaks as edges."""
        return graded_mesh(self.breaks, end, self.shortest)

    def showing_peaks(self, mesh: Mesh) -> Mesh:
        """Cut a mesh where the kernels' own tables are cut, since those resolve every peak."""
        edges = np.concatenate([kernel.table.mesh.starts for kernel in self._kernels])
        return mesh.cut_at(edges[edges > _FINEST_KERNEL_EDGE * self.shortest])

    def totals(self) -> Array:
        """Return each slot's expected amount: the mean stay, and then each kernel's chance."""
        mean_stay = sum(kernel.first_moment() for kernel in self._kernels)
        chances = [kernel.integral() for kernel in self._kernels]
        return np.array([mean_stay, *chances])

    def sample(self, mesh: Mesh) -> tuple[Array, list[Atom]]:
        """Return the density of each slot, shaped (panel, node, 1, 1, slot), and the atoms."""
        times = mesh.times
        still_there = sum(kernel.table.beyond(times) for kernel in self._kernels)
        atoms = []
        for slot, kernel in enumerate(self._kernels, 1):
            for age, mass in kernel.atoms:
                still_there = still_there + mass * (times < age)
                if age <= mesh.end * _JUST_PAST:
                    atoms.append(Atom(age, self._in_one_slot(slot, mass)))

        densities = [kernel.table.density(times) for kernel in self._kernels]
        by_slot = np.stack([still_there, *densities], axis=-1)
        return by_slot[:, :, None, None, :], atoms

    def _in_one_slot(self, slot: int, mass: float) -> Array:
        """Return the masses of an atom that lies in one slot."""
        masses = np.zeros((1, 1, len(self._kernels) + 1))
        masses[..., slot] = mass
        return masses
