"""Rough positions that have the overall shape of a graph right, and the cells that are nearest to such positions."""

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import length, turned_left, unit
from regenpoint.render.diagram.layout.sketch import Sketch

_STRESS_ROUNDS = 40
_LAYER_ROUNDS = 6


def by_distances(sketch: Sketch, seed: int) -> Array:
    """Return positions whose distances are nearly the numbers of links between the states. Pinned states keep theirs.

    The two leading eigenvectors of classical scaling give a first guess; a seed above 0 mixes the next ones in.
    Majorisation then lowers the stress, which is the sum of the squared relative errors of the distances.
    """
    hops = _hops(sketch)
    centring = np.eye(sketch.size) - 1 / sketch.size
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    leading = (vectors * np.sqrt(np.abs(values)))[:, ::-1][:, :4]
    random = np.random.default_rng(seed)
    mixture = random.normal(size=(4, 2)) if seed else np.eye(4, 2)
    points = leading @ mixture[: leading.shape[1]] + random.normal(0, 0.1, (sketch.size, 2))

    pinned = list(sketch.pins)
    pins = np.array(list(sketch.pins.values())).reshape(-1, 2)
    if pinned:
        points += (pins - points[pinned]).mean(axis=0)
    weights = 1 / (hops + np.eye(sketch.size)) ** 2 - np.eye(sketch.size)
    for _ in range(_STRESS_ROUNDS):
        points[pinned] = pins
        wanted = points + hops[..., None] * unit(points[:, None] - points)
        points = (weights[..., None] * wanted).sum(axis=1) / weights.sum(axis=1)[:, None]
    points[pinned] = pins
    return np.asarray(points)


def _hops(sketch: Sketch) -> Array:
    """Return the fewest links between each two states, by Floyd and Warshall. Unconnected ones count as far apart."""
    hops = np.full((sketch.size, sketch.size), np.inf)
    near, far = sketch.ends.T
    hops[near, far] = 1
    hops[far, near] = 1
    np.fill_diagonal(hops, 0)
    for via in range(sketch.size):
        hops = np.minimum(hops, hops[:, via, None] + hops[via])
    return np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 1, hops)


def by_depths(sketch: Sketch) -> Array:
    """Return positions with a column for each depth, in which each state stands near the mean row of its neighbours."""
    layers: list[list[int]] = [[] for _ in range(max(sketch.depths) + 1)]
    for state in sketch.parents:
        layers[sketch.depths[state]].append(state)

    rows = np.zeros(sketch.size)
    for _ in range(_LAYER_ROUNDS):
        for layer in layers:
            layer.sort(key=lambda state: rows[sketch.neighbours[state] or [state]].mean())
            rows[layer] = np.arange(len(layer)) - (len(layer) - 1) / 2
    return np.stack([sketch.depths, rows], axis=1)


def facing_right(sketch: Sketch, points: Array) -> Array:
    """Return the positions turned so that the depth of the states grows to the right."""
    centred = points - points.mean(axis=0)
    progress = np.array(sketch.depths) @ centred + centred.mean(axis=0) - centred[sketch.initial]
    forward = unit(progress) if length(progress) > 1e-6 else np.array([1.0, 0.0])
    return np.stack([centred @ forward, centred @ turned_left(forward)], axis=1)


def fitted(points: Array, cells: Array, flow: int) -> Array:
    """Return positions that flow to the right, shrunk to the cells, and turned downwards if that is the flow."""
    room = np.ptp(cells, axis=0)
    turned = points[:, ::-1] if flow else points
    extent = np.maximum(np.ptp(turned, axis=0), 1e-6)
    scale = np.minimum(1.2, room / extent)
    margin = (room - extent * scale) / 2
    margin[flow] = 0
    return np.asarray((turned - turned.min(axis=0)) * scale + margin)


def nearest_cells(sketch: Sketch, points: Array, cells: Array) -> Array:
    """Return the number of a different cell for each state, near its position. Pinned states have the first cells."""
    distances = length(points[:, None] - cells)
    chosen = np.zeros(sketch.size, int)
    for cell, state in enumerate(sketch.pins):
        distances[:, cell] = np.inf
        distances[state] = np.inf
        distances[state, cell] = -1
    for _ in range(sketch.size):
        nearest, free = np.unravel_index(distances.argmin(), distances.shape)
        chosen[nearest] = free
        distances[nearest] = np.inf
        distances[:, free] = np.inf
    return chosen
