"""Gauss–Seidel sweeps over the balance equations. They suit chains that mix fast, or that drift one way.

Anderson's acceleration works on the logarithms of the shares, so that small shares count as much as large ones and all
stay positive. The numbers that say when to stop trade time against giving up too soon. They cannot make a result wrong,
since its error is bounded afterwards.
"""

import math

import numpy as np
from pyamg.relaxation.relaxation import gauss_seidel_indexed

from regenpoint.numerics.anderson import Anderson
from regenpoint.numerics.arrays import Array
from regenpoint.solver.chains.balance import NEGLIGIBLE, Balance, Inverse, Sweeping

_SWEEPS = 3  # There and back, between accelerations: these then take about a third of the time.
_SHALLOW = 80  # Layers. Sweeps that only go forwards cost half as much, but carry news back by one layer each.
_REMEMBERED_ROUNDS = 3  # Each costs the acceleration two vectors of the chain's size.
_MOST_ROUNDS = 300

# These are relative changes of the shares in one round.
_CONVERGED = 1e-14
_NOISY = 1e-13  # If a smaller change grows again, only rounding is left.
_WORTH_BOUNDING = 1e-12
_LARGE_CHANGE = 0.2

_PATIENCE = 8  # Within so many rounds, the change must shrink
_SHRINKAGE = 0.3  # to this share of the least before them.
_STEEP_FALL = math.log(1e30)  # Of the shares, from the first layer to the last.
_LEAST_PATIENCE_IF_STEEP = 10
_LAYERS_PER_ROUND_OF_PATIENCE = 25

_SAMPLED_RATES = 30_000
_NO_RATE = 1e-300  # Keeps the logarithm finite.


class _History:
    """The changes of the rounds so far, and what they say about going on.

    Where the shares fall steeply, the changes stay large while the right magnitude spreads through the layers.
    Otherwise they must shrink steadily.
    """

    def __init__(self, depth: int, is_steep: bool) -> None:
        self.changes: list[float] = []
        self._depth = depth
        self._is_steep = is_steep
        self._patience = _PATIENCE
        if is_steep:
            self._patience = max(_LEAST_PATIENCE_IF_STEEP, depth // _LAYERS_PER_ROUND_OF_PATIENCE)

    def has_converged(self) -> bool:
        """Tell whether the last change is down to rounding."""
        last = self.changes[-1]
        has_turned_back = len(self.changes) > 2 and self.changes[-2] < last < _NOISY
        return last < _CONVERGED or has_turned_back

    def is_stuck(self) -> bool:
        """Tell whether the changes have stopped shrinking, and not because the magnitude is still spreading."""
        least_lately = min(self.changes[-self._patience :])
        least_before = min(self.changes[: -self._patience], default=math.inf)
        return least_lately > _SHRINKAGE * least_before and not self._is_spreading()

    def _is_spreading(self) -> bool:
        """Tell whether the changes are large because the sweeps have not yet carried news through all the layers."""
        has_layers_to_reach = len(self.changes) < self._depth / _SWEEPS
        return self._is_steep and has_layers_to_reach and max(self.changes[-_PATIENCE:]) > _LARGE_CHANGE


def improve_by_sweeps(balance: Balance, depth: int = 0) -> Inverse | None:
    """Sweep until the shares stand still, and return an inverse for the error bound; or give up, and return None.

    `depth` is the number of layers in which the states are ordered, or 0 if no use is to be made of them.
    """
    sweeping = Sweeping(2 * _SWEEPS, "forward") if 0 < depth < _SHALLOW else Sweeping(_SWEEPS, "symmetric")
    history = _History(depth, is_steep=depth * _drift(balance) > _STEEP_FALL)
    anderson = Anderson(len(balance.shares), most=_REMEMBERED_ROUNDS)

    start = balance.shares
    for _ in range(_MOST_ROUNDS):
        balance.shares = start
        change = balance.accept(balance.swept(start, sweeping))
        if math.isnan(change):
            balance.shares = start
            return None
        history.changes.append(change)
        if history.has_converged() or history.is_stuck():
            break
        step = np.log(balance.shares / start) * (balance.shares > NEGLIGIBLE)
        start = balance.shares * np.exp(anderson.correction(step))

    if not change < _WORTH_BOUNDING:
        return None
    balance.pin()
    return _inverse(balance, sweeping)


def _inverse(balance: Balance, sweeping: Sweeping) -> Inverse:
    """Return the inverse that sweeps over the free states."""
    free_states = np.flatnonzero(balance.is_free).astype(np.int32)

    def inverse(wanted_excess: Array) -> Array:
        """Sweep from the wanted excess as a first guess. Times the shares, the equations are those of `net`."""
        scaled = balance.shares * wanted_excess
        right_side = -balance.total_rates * scaled
        gauss_seidel_indexed(balance.net, scaled, right_side, free_states, sweeping.times, sweeping.direction)
        return np.asarray(scaled / balance.shares)

    return inverse


def _drift(balance: Balance) -> float:
    """Estimate how much the logarithm of the shares changes from layer to layer, from a sample of the rates."""
    net = balance.net
    entries = np.random.default_rng(0).integers(net.nnz, size=_SAMPLED_RATES)
    targets = np.searchsorted(net.indptr, entries, "right") - 1
    sources = net.indices[entries]
    outward = net.data[entries[targets > sources]].sum() + _NO_RATE
    inward = net.data[entries[targets < sources]].sum() + _NO_RATE
    return abs(math.log(outward) - math.log(inward))
