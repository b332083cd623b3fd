"""Positions without a crossing, for any planar graph.

NetworkX finds an embedding. We fill each of its faces with triangles: a ring of extra points just inside its border,
and one in its middle. By Tutte's theorem, no two links cross if the ring of one face stands on a circle, and every
other point at a weighted mean of its neighbours. That crowds the inner states, so each then moves, again and again,
to the best spot nearby from which its links still cross no other.
Lengths are in steps of the grid.
"""

import itertools

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.diagram.layout.geometry import crosses, distance_to_segment, length
from regenpoint.render.diagram.layout.sketch import Sketch
from regenpoint.render.diagram.layout.starts import facing_right

_REWEIGHTINGS = 8
_SWEEPS = 8
_WITH_START = 1.5  # A face that has the initial state counts as so many times as long.
_RINGS = np.array([0.06, 0.2, 0.5])  # The distances at which new spots are tried.
_DIRECTIONS = np.radians(np.arange(0, 360, 45))
_LATTICE = np.array(list(itertools.product(np.arange(-1, 1.5, 0.5), repeat=2)))

_STATES_APART = 1.05
_LINK_APART = 0.6  # From the centre of a state that it does not touch.
_CROWDING = 14.0  # The cost of crowding, where a link of one step costs 1.
_OFF_GRID = 1.2  # In the last sweep, for a spot that is between cells; and again if it is not even halfway.


def planar_positions(sketch: Sketch, most: int) -> list[Array]:
    """Return some sets of positions at which no straight links cross, or none if the graph is not planar.

    They differ in the outer face. Long faces come first, and the more so if they have the initial state.
    """
    faces = _faces(sketch)
    faces.sort(key=lambda face: -len(face) * (_WITH_START if sketch.initial in face else 1))
    return [facing_right(sketch, _by_tutte(sketch, faces, outer)) for outer in range(min(most, len(faces)))]


def relaxed(sketch: Sketch, points: Array, room: Array) -> Array:
    """Return positions without a crossing, spread evenly between 0 and `room`, and as many as may be on the grid."""
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0) * room
    for off_grid in np.linspace(0, _OFF_GRID, _SWEEPS):
        for state in sketch.parents:
            points[state] = _best_spot(sketch, state, points, room, off_grid)
    return np.asarray(points)


def _faces(sketch: Sketch) -> list[list[int]]:
    """Return the states around each face of an embedding, or no faces if there is none."""
    if sketch.size < 4 or len(sketch.links) > 3 * sketch.size - 6:  # By Euler's formula.
        return []
    import networkx as nx

    graph: nx.Graph[int] = nx.empty_graph(sketch.size)
    graph.add_edges_from(sketch.ends.tolist())
    apart = [min(part) for part in nx.connected_components(graph) if sketch.initial not in part]
    graph.add_edges_from((sketch.initial, state) for state in apart)
    is_planar, embedding = nx.check_planarity(graph)
    if not is_planar or not isinstance(embedding, nx.PlanarEmbedding):
        return []
    walked: set[tuple[int, int]] = set()
    faces = []
    for tail, head in sorted(embedding.edges()):
        if (tail, head) not in walked:
            faces.append(embedding.traverse_face(tail, head, walked))
    return faces


def _by_tutte(sketch: Sketch, faces: list[list[int]], outer: int) -> Array:
    """Return Tutte's positions, given the number of the outer face. Long sides gain weight in each of a few rounds."""
    count = sketch.size + sum(len(face) + 1 for face in faces)
    weights = np.zeros((count, count))
    anchors = np.zeros((count, 2))
    first = sketch.size
    for number, face in enumerate(faces):
        ring = first + np.arange(len(face))
        middle = first + len(face)
        following = np.roll(face, -1)
        weights[face, following] = 1
        for others in (face, following, np.roll(ring, -1), [middle]):
            weights[ring, others] = 1
        if number == outer:
            angles = np.linspace(0, 2 * np.pi, len(face), endpoint=False)
            anchors[ring] = len(face) / 4 * np.stack([np.cos(angles), np.sin(angles)], axis=1)
        first = middle + 1

    weights = np.maximum(weights, weights.T)
    for _ in range(_REWEIGHTINGS):
        weights /= weights.sum(axis=1, keepdims=True)
        means = weights * ~anchors.any(axis=1, keepdims=True)
        points = np.linalg.solve(np.eye(count) - means, anchors)
        weights *= (length(points[:, None] - points) + 0.01) ** 0.5
    return np.asarray(points[: sketch.size])


def _best_spot(sketch: Sketch, state: int, points: Array, room: Array, off_grid: float) -> Array:
    """Return the spot near a state, or its own, where its links are short, nothing is crowded and nothing crosses."""
    circle = np.stack([np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)], axis=1)
    around = points[state] + (_RINGS[:, None, None] * circle).reshape(-1, 2)
    on_lattice = np.round(2 * points[state]) / 2 + _LATTICE
    spots = np.vstack([around, on_lattice]).clip(0, room)

    neighbours = np.array(sketch.neighbours[state], int)
    others = np.delete(np.arange(sketch.size), state)
    links = sketch.ends[(sketch.ends != state).all(axis=1)]
    tails, heads = points[links.T]

    own, foreign = np.nonzero((neighbours[:, None, None] != links).all(axis=2))
    crossings = crosses(spots[:, None], points[neighbours[own]], tails[foreign], heads[foreign])
    spots = np.vstack([points[state], spots[~crossings.any(axis=1)]])

    own, other = np.nonzero(neighbours[:, None] != others)
    crowding = _crowding(length(spots[:, None] - points[others]), _STATES_APART)
    crowding += _crowding(distance_to_segment(spots[:, None], tails, heads), _LINK_APART)
    crowding += _crowding(
        distance_to_segment(points[others[other]], spots[:, None], points[neighbours[own]]), _LINK_APART
    )
    costs = _CROWDING * crowding + length(spots[:, None] - points[neighbours]).sum(axis=1)
    costs += off_grid * ((spots % 0.5 != 0).mean(axis=1) + (spots % 1 != 0).mean(axis=1))
    return np.asarray(spots[costs.argmin()])


def _crowding(distances: Array, wanted: float) -> Array:
    """Return for each spot how much its distances, shaped (spot, thing), fall short. It soars as one nears zero."""
    shares = np.minimum(distances / wanted, 1)
    return np.asarray(((1 - shares) ** 2 / (shares + 0.01)).sum(axis=1))
