"""The states of a process joined by their transitions, as one linear map on the flows between them.

A transition takes its source's tensor, sums away the axis of the clock that fires against that clock's firing vector,
sums away those of the clocks that end or restart against their mass, and passes on the rest. One *sweep* solves the
states in order. A flow to a later state is used at once; those that lead back are the sweep's input and its output.
"""

import math
from typing import NamedTuple

import numpy as np

from regenpoint.compiler.processes.process import Process, ScaledAge
from regenpoint.compiler.states.layout import RATE
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import TooLarge
from regenpoint.solver.ages.axis import Axis, Modes
from regenpoint.solver.ages.order import SweepOrder
from regenpoint.solver.ages.scaling import Rebasing, rebasing_matrix, with_bases
from regenpoint.solver.ages.stays import Inflow, Stay
from regenpoint.solver.ages.tensors import Step, applied, shape_of

LEAST_SIZE = 1e-150
"""Stands for the size of a flow that is zero, so that it can be divided by. Its square is still a float."""
_LEAST_CHANCE_TO_RETURN = 0.5
"""A clock that leads back to its own state less often than this fades within a few sweeps, and needs no shortcut."""
_LEAST_CHANCE_TO_LEAVE = 1e-12
"""Keeps a shortcut's balance from being singular where the clock always leads back."""


class Unsettled(TooLarge):
    """The iteration for the flows that lead back has not converged."""

    def __str__(self) -> str:
        return "the iteration over the clocks' ages did not settle"


class Observation(NamedTuple):
    """All that a sweep shows. The first axis of each array is the shift."""

    returning: Array
    """The flows that lead back."""
    masses: Array
    """Each state's probability."""
    flows: Array
    """Each transition's whole flow."""


class _Route(NamedTuple):
    """What the transitions out of one state must have in common to share a tensor."""

    cause: int
    """The clock that fires, or RATE."""
    kept: tuple[int, ...]
    scaled: tuple[tuple[int, ScaledAge], ...]
    """Those of the kept clocks that are made younger, and how."""
    leads_back: bool


class _Branch(NamedTuple):
    """One of the transitions that share a tensor."""

    target: int
    weight: float


class _Link(NamedTuple):
    """The transitions out of one state that share a route."""

    source: int
    route: _Route
    branches: list[_Branch]
    steps: list[Step]
    rebasings: list[Rebasing]
    """The steps, and then these, take the source's solution to the link's tensor."""
    shape: tuple[int, ...]
    """Of that tensor, for one shift."""
    place: slice
    """Where it stands among the flows that lead back. That is empty if it leads on."""

    def tensor_from(self, solution: Array) -> Array:
        """Return the link's tensor, given its source's solution."""
        tensor = applied(solution, self.steps)
        for rebasing in self.rebasings:
            tensor = rebasing(tensor)
        return tensor

    def tensor_in(self, returning: Array) -> Array:
        """Return the link's tensor, out of the flows that lead back."""
        return returning[:, self.place].T.reshape(*self.shape, len(returning))


class _Shortcut(NamedTuple):
    """A link through a clock that leads straight back to its state, with a balance that stands for many rounds."""

    link: _Link
    stay: Stay
    mean: float
    """The clock's mean duration."""


class Network:
    """The sweep of a process in which every state can be reached, for the Laplace transform at each of the `shifts`.

    The flows that lead back are an array shaped (shift, `size`), in which the tensors of the *returning links* lie side
    by side. They are real if the shifts are.
    """

    def __init__(self, process: Process, axes: dict[int, Axis], shifts: Array) -> None:
        self._layout, self._base_of = with_bases(process)
        self._weight = process.weight[0]
        self._laws = process.laws
        self._axes = axes | {base: axes[clock] for clock, base in self._base_of.items()}
        self._shifts = shifts
        self._scaled: dict[int, dict[int, ScaledAge]] = {}
        """By the transition and then by the clock."""
        for (transition, clock), scaling in sorted(process.scaled_ages().items()):
            self._scaled.setdefault(transition, {})[clock] = scaling
        self._order = SweepOrder(self._layout, self._scaled)
        self._stays = [self._stay(group) for group in self._order.groups]

        self.size = 0
        self._links: list[list[_Link]] = [[] for _ in range(self._layout.size)]
        self._returning: list[_Link] = []
        for state in range(self._layout.size):
            self._add_links(state)
        self._shortcuts = [self._shortcut(link) for link in self._returning if self._needs_shortcut(link)]

    @property
    def returning_sources(self) -> list[int]:
        """The state that each returning link leaves."""
        return [link.source for link in self._returning]

    def first_flows(self) -> Array:
        """Return the flows that lead back after one sweep from the start."""
        nothing = np.zeros((len(self._shifts), self.size), self._shifts.dtype)
        return self._swept(nothing, is_started=True, observation=None)

    def sweep(self, returning: Array) -> Array:
        """Return the flows that lead back after one more sweep."""
        return self._swept(returning, is_started=False, observation=None)

    def observe(self, returning: Array, *, is_started: bool) -> Observation:
        """Sweep once, and note the states' probabilities and the transitions' flows.

        If it `is_started`, the start in the initial state flows in too.
        """
        masses = np.zeros((len(self._shifts), self._layout.size), complex)
        flows = np.zeros((len(self._shifts), len(self._layout.source)), complex)
        observation = Observation(returning, masses, flows)
        return observation._replace(returning=self._swept(returning, is_started, observation))

    def hastened(self, returning: Array) -> Array:
        """Apply a preconditioner: about (1 − T)⁻¹ for the flow through a clock that leads straight back to its state.

        A daily test beside lives of years would otherwise take a sweep for each day. If the clock were exponential with
        the mean m, and came back with the chance p, that inverse would be 1 + (s + r + (1 − p)/pm − A₁ ⊕ …)⁻¹/m over
        the other clocks, and for any law it is close to that in the slow modes, which are what matter.
        """
        hastened = returning.copy()
        for link, stay, mean in self._shortcuts:
            axis_count = len(link.route.kept)
            inflow = Inflow(member=0, keeps_age=(True,) * axis_count, tensor=link.tensor_in(returning))
            to_coefficients = stay.in_modes([None] * axis_count)
            later_rounds = self._in_own_type(applied(stay.solve([inflow])[0], to_coefficients))
            hastened[:, link.place] += self._flattened(later_rounds) / mean
        return hastened

    def totals(self) -> Array:
        """Return the weights that sum the flows that lead back to their total."""
        return np.concatenate([self._totals_of(link) for link in self._returning])

    def sizes(self, returning: Array) -> Array:
        """Return the Euclidean length of each returning link's tensor, shaped (shift, link)."""
        starts = [link.place.start for link in self._returning]
        return np.asarray(np.sqrt(np.add.reduceat(np.abs(returning) ** 2, starts, axis=-1)))

    def spread(self, by_link: Array) -> Array:
        """Repeat a value for each returning link, along the last axis, over all the entries of its tensor."""
        return np.repeat(by_link, [math.prod(link.shape) for link in self._returning], axis=-1)

    def _swept(self, returning: Array, is_started: bool, observation: Observation | None) -> Array:
        """Solve the groups in order and return the flows that lead back, filling in the observation if one is given."""
        inflows: list[list[Inflow]] = [[] for _ in self._stays]
        if is_started:
            self._send(np.ones(len(self._shifts)), (), self._layout.initial, inflows)
        for link in self._returning:
            self._send_along(link, link.tensor_in(returning), inflows)

        swept = np.zeros((len(self._shifts), self.size), self._shifts.dtype)
        for group, stay, arriving in zip(self._order.groups, self._stays, inflows, strict=True):
            for state, solution in zip(group, stay.solve(arriving), strict=True):
                for link in self._links[state]:
                    tensor = self._in_own_type(link.tensor_from(solution))
                    if link.route.leads_back:
                        swept[:, link.place] = self._flattened(tensor)
                    else:
                        self._send_along(link, tensor, inflows)
                if observation is not None:
                    self._note(state, stay, solution, observation)
            arriving.clear()  # Frees the tensors.
        return swept

    def _send_along(self, link: _Link, tensor: Array, inflows: list[list[Inflow]]) -> None:
        """Share a link's tensor out among its branches."""
        for target, weight in link.branches:
            self._send(weight * tensor, link.route.kept, target, inflows)

    def _send(self, tensor: Array, kept: tuple[int, ...], target: int, inflows: list[list[Inflow]]) -> None:
        """Add a tensor over the kept clocks to the inflows of the target's group."""
        group, member = self._order.seats[target]
        keeps_age = tuple(clock in kept for clock in self._order.present[target])
        inflows[group].append(Inflow(member, keeps_age, tensor))

    def _note(self, state: int, stay: Stay, solution: Array, observation: Observation) -> None:
        """Write a state's probability, and the flows of the transitions out of it, into an observation."""
        leaving = self._layout.leaving(state)
        causes = self._layout.trigger[leaving].tolist()
        sums = {}
        for cause in {RATE, *causes}:
            sums[cause] = applied(solution, stay.in_modes(self._steps(state, cause, kept=())))

        observation.masses[:, state] = sums[RATE]
        for transition, cause in zip(leaving, causes, strict=True):
            observation.flows[:, transition] = self._weight[transition] * sums[cause]

    def _in_own_type(self, tensor: Array) -> Array:
        """Drop the imaginary parts if the shifts are real. They are then only rounding, from the complex modes."""
        return tensor if np.iscomplexobj(self._shifts) else tensor.real

    def _flattened(self, tensor: Array) -> Array:
        """Return a tensor shaped (shift, entry), as it stands among the flows that lead back."""
        return tensor.reshape(-1, len(self._shifts)).T

    def _totals_of(self, link: _Link) -> Array:
        """Return the weights that sum a link's flattened tensor to the whole flow of its branches."""
        weights = np.full(link.shape, sum(branch.weight for branch in link.branches))
        count = len(link.route.kept)
        for axis, clock in enumerate(link.route.kept):
            other_axes = [other for other in range(2 * count) if other not in (axis, count + axis)]
            weights *= np.expand_dims(self._axes[clock].mass, other_axes)
        return weights.ravel()

    def _steps(self, state: int, cause: int, kept: tuple[int, ...]) -> list[Step]:
        """Return what a transition does to each axis of its source's tensor."""
        steps: list[Step] = []
        for clock in self._order.present[state]:
            axis = self._axes[clock]
            if clock == cause and clock in kept:
                steps.append(axis.hazard)
            elif clock == cause:
                steps.append(axis.firing)
            elif clock in kept:
                steps.append(None)
            else:
                steps.append(axis.mass)
        return steps

    def _route_steps(self, state: int, route: _Route) -> list[Step]:
        """Return what a route does to each axis. A clock with a base is left as masses, for a Rebasing to move."""
        clocks = self._order.present[state]
        steps = dict(zip(clocks, self._steps(state, route.cause, route.kept), strict=True))
        for clock, scaling in route.scaled:
            axis = self._axes[clock]
            if clock not in self._base_of:
                steps[clock] = axis.shrinking(scaling.factor, is_firing=clock == route.cause)
                continue
            to_masses = axis.gauss.masses
            steps[self._base_of[clock]] = to_masses
            steps[clock] = np.einsum("pic,ijc->pjc", to_masses, axis.hazard) if clock == route.cause else to_masses
        return list(steps.values())

    def _rebasings(self, route: _Route) -> list[Rebasing]:
        """Return what a route does to the clocks that have a base."""
        rebasings = []
        for clock, scaling in route.scaled:
            if clock in self._base_of:
                base_axis = route.kept.index(self._base_of[clock])
                matrix = rebasing_matrix(self._axes[clock], scaling)
                rebasings.append(Rebasing(base_axis, route.kept.index(clock), matrix))
        return rebasings

    def _add_links(self, state: int) -> None:
        """Make the links out of a state, and give those that lead back their places."""
        stay = self._stays[self._order.seats[state].group]
        for route, branches in self._branches_by_route(state).items():
            steps = stay.in_modes(self._route_steps(state, route))
            shape = shape_of([self._axes[clock] for clock in route.kept])
            length = math.prod(shape) if route.leads_back else 0
            place = slice(self.size, self.size + length)
            link = _Link(state, route, branches, steps, self._rebasings(route), shape, place)
            self.size += length
            self._links[state].append(link)
            if route.leads_back:
                self._returning.append(link)

    def _branches_by_route(self, state: int) -> dict[_Route, list[_Branch]]:
        """Sort the transitions out of a state by their routes, leaving out those within its group's own balance."""
        layout = self._layout
        branches: dict[_Route, list[_Branch]] = {}
        for transition in layout.leaving(state):
            if self._order.is_inner[transition]:
                continue
            target = int(layout.target[transition])
            cause = int(layout.trigger[transition])
            scaled = tuple(self._scaled.get(transition, {}).items())
            route = _Route(cause, self._order.kept[transition], scaled, self._order.leads_back(state, target))
            branches.setdefault(route, []).append(_Branch(target, float(self._weight[transition])))
        return branches

    def _stay(self, group: list[int]) -> Stay:
        """Return the balance of a group of states."""
        clocks = self._order.present[group[0]]
        runs = np.array([self._runs(state, clocks) for state in group], bool)
        axes = [self._axes[clock] for clock in clocks]
        modes: list[Modes | None] = []
        for clock, axis, runs_by_state in zip(clocks, axes, runs.T, strict=True):
            # The weight S^θ accounts for the share θ of the firings, and those that change nothing need not leave.
            taken_out = 1 - axis.theta - self._looping_share(group, clock)
            modes.append(axis.modes(taken_out) if runs_by_state.any() else None)
        return Stay(axes, modes, runs, self._rates_within(group), self._shifts)

    def _runs(self, state: int, clocks: tuple[int, ...]) -> list[bool]:
        """Tell for each of these clocks whether it runs in a state."""
        running = self._layout.clocks_of(self._layout.running, state)
        return [clock in running for clock in clocks]

    def _looping_share(self, group: list[int], clock: int) -> float:
        """Return the share of a clock's firings that change neither the state nor any age."""
        share = 0.0
        for state in group:
            for transition in self._layout.leaving(state):
                if self._layout.trigger[transition] == clock and self._order.is_loop[transition]:
                    share += self._weight[transition]
        return share

    def _rates_within(self, group: list[int]) -> Array:
        """Return the constant rates between a group's states, with the negative of each one's total on the diagonal."""
        layout = self._layout
        rates = np.zeros((len(group), len(group)))
        for member, state in enumerate(group):
            for transition in layout.leaving(state):
                if layout.trigger[transition] != RATE or self._order.is_loop[transition]:
                    continue
                rates[member, member] -= self._weight[transition]
                if self._order.is_inner[transition]:
                    other = self._order.seats[layout.target[transition]].member
                    rates[member, other] += self._weight[transition]
        return rates

    def _needs_shortcut(self, link: _Link) -> bool:
        """Tell whether a link renews only its own clock, mostly returns to its state, and lets other ages run on."""
        if link.route.scaled:
            return False
        renewed = set(self._order.present[link.source]) - set(link.route.kept)
        if renewed != {link.route.cause} or _chance_to_return(link) <= _LEAST_CHANCE_TO_RETURN:
            return False
        return any(self._runs(link.source, link.route.kept))

    def _shortcut(self, link: _Link) -> _Shortcut:
        """Return the balance of the other clocks, with the link's own clock taken as exponential."""
        layout = self._layout
        mean = float(self._laws[link.route.cause].expectation())
        chance = _chance_to_return(link)
        leaving = np.array(layout.leaving(link.source))
        by_rate = leaving[(layout.trigger[leaving] == RATE) & ~self._order.is_inner[leaving]]
        rate = self._weight[by_rate].sum() + max(1 - chance, _LEAST_CHANCE_TO_LEAVE) / chance / mean

        axes = [self._axes[clock] for clock in link.route.kept]
        runs = self._runs(link.source, link.route.kept)
        modes = [axis.modes() if is_running else None for axis, is_running in zip(axes, runs, strict=True)]
        return _Shortcut(link, Stay(axes, modes, np.array([runs]), np.array([[-rate]]), self._shifts), mean)


def _chance_to_return(link: _Link) -> float:
    """Return the weight of the branches that lead straight back to a link's source."""
    return sum(branch.weight for branch in link.branches if branch.target == link.source)
