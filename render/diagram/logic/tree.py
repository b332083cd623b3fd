"""The layout of a fault tree, from the top down. It is the dual of the condition for working.

Where all members are needed, any failure is enough: an OR gate. Where one is enough, all must fail: an AND gate.
"""

import math

import numpy as np

from regenpoint.render.diagram.layout.sketch import Pair, Shape
from regenpoint.render.diagram.logic.cutouts import Cutout, box_half, leaf_text, room_for, text_of
from regenpoint.render.diagram.logic.elements import Element, Folded, Gate, Leaf
from regenpoint.render.diagram.picture import Wire

_TOP_EVENT = "System failure"
_DROP = 11  # The wire below a box or a gate, and that above a member.
_BETWEEN_MEMBERS = 10
_BETWEEN_STACKED = 5
_STUB = 8  # From the upright wire of a stack to a symbol.
_BESIDE_SYMBOL = 4
_RADIUS = 8  # Of the symbol of a leaf.
_LONGEST_STACK = 12

_GATE_HALF_WIDTH = 20
_GATE_HEIGHT = 36
# The cubic curves around a gate, in halves of its width from its axis and in its height from its top.
_AND_CURVES = [
    *[(0, 0), (0.55, 0), (1, 0.22), (1, 0.5), (1, 0.5), (1, 1), (1, 1), (1, 1), (-1, 1), (-1, 1)],
    *[(-1, 1), (-1, 0.5), (-1, 0.5), (-1, 0.22), (-0.55, 0), (0, 0)],
]
_OR_CURVES = [
    (0, 0),
    (0.8, 0.2),
    (1, 0.55),
    (1, 1),
    (0.5, 0.76),
    (-0.5, 0.76),
    (-1, 1),
    (-1, 0.55),
    (-0.8, 0.2),
    (0, 0),
]
_OR_FLOOR = 0.82  # Where its lower curve crosses its axis.


def fault_tree(top: Element, is_stacked: bool) -> Cutout:
    """Return the whole tree. If it `is_stacked`, a gate's leaves hang one below another, which makes it narrower."""
    body = _gate(top, is_stacked) if isinstance(top, Gate) else _leaf_above_its_name(top)
    return _on_top_of(_box(_TOP_EVENT), [body])


def _subtree(element: Element, is_stacked: bool) -> Cutout:
    """Return an element with all that is below it. A gate that has a name stands below a box with that."""
    if not isinstance(element, Gate):
        return _leaf_above_its_name(element)
    gate = _gate(element, is_stacked)
    return _on_top_of(_box(element.name), [gate]) if element.name else gate


def _gate(gate: Gate, is_stacked: bool) -> Cutout:
    """Return a gate's symbol above its members."""
    leaves = [member for member in gate.members if not isinstance(member, Gate)]
    has_omission = any(isinstance(leaf, Folded) and leaf.is_omission for leaf in leaves)
    is_only_omission = has_omission and len(leaves) == 1
    if not is_stacked or not leaves or is_only_omission:
        return _on_top_of(_gate_symbol(gate), [_subtree(member, is_stacked) for member in gate.members])

    per_stack = math.ceil(len(leaves) / math.ceil(len(leaves) / _LONGEST_STACK))
    stacks = [_stack(leaves[first : first + per_stack]) for first in range(0, len(leaves), per_stack)]
    subtrees = [_subtree(member, is_stacked) for member in gate.members if isinstance(member, Gate)]
    return _on_top_of(_gate_symbol(gate), stacks + subtrees)


def _gate_symbol(gate: Gate) -> Cutout:
    """Return the symbol that says which failures of its members make a gate fail."""
    if gate.condition:
        return _box(gate.failure)
    failures = gate.total - gate.needed + 1
    is_and = failures == gate.total
    word = "OR" if failures == 1 else f"{failures}/{gate.total}"
    text = text_of("", "AND" if is_and else word)

    half_width = max(_GATE_HALF_WIDTH, room_for(text)[0] + 5)
    symbol = Cutout(2 * half_width, _GATE_HEIGHT, port=half_width)
    curves = np.array(_AND_CURVES if is_and else _OR_CURVES) * (half_width, _GATE_HEIGHT) + (half_width, 0)
    symbol.wires.append(Wire(curves, is_curved=True))
    symbol.write(text, (half_width, (0.62 if is_and else 0.55) * _GATE_HEIGHT))
    if not is_and:
        symbol.join((half_width, _OR_FLOOR * _GATE_HEIGHT), (half_width, _GATE_HEIGHT))
    return symbol


def _box(name: str) -> Cutout:
    """Return the box of an event that is explained below it."""
    text = text_of(name)
    half = box_half(text)
    box = Cutout(2 * half[0], 2 * half[1], port=half[0])
    box.draw(Shape.BOX, half, half, text)
    return box


def _on_top_of(head: Cutout, members: list[Cutout]) -> Cutout:
    """Return a box or a symbol with some members side by side below it, which hang from one level wire."""
    row = Cutout(-_BETWEEN_MEMBERS, max(member.height for member in members), port=0)
    drop = _DROP if len(members) > 1 else 0
    ports = []
    for member in members:
        left = row.width + _BETWEEN_MEMBERS
        ports.append(left + member.port)
        row.paste(member, left, drop)
        row.join((ports[-1], 0), (ports[-1], drop))
        row.width = left + member.width
    row.join((ports[0], 0), (ports[-1], 0))
    row.port = ports[len(ports) // 2] if len(ports) % 2 else (ports[0] + ports[-1]) / 2

    axis = max(head.port, row.port)
    width = axis + max(head.width - head.port, row.width - row.port)
    tree = Cutout(width, head.height + _DROP + drop + row.height, axis)
    tree.paste(head, axis - head.port, 0)
    tree.join((axis, head.height), (axis, head.height + _DROP))
    tree.paste(row, axis - row.port, head.height + _DROP)
    return tree


def _leaf_above_its_name(leaf: Leaf | Folded) -> Cutout:
    """Return a leaf that is reached from above."""
    text = leaf_text(leaf)
    half_width, half_height = room_for(text)
    axis = max(half_width, _RADIUS)
    cutout = Cutout(2 * axis, 2 * _RADIUS + _BESIDE_SYMBOL + 2 * half_height, axis)
    _add_symbol(cutout, leaf, (axis, _RADIUS))
    cutout.write(text, (axis, cutout.height - half_height))
    return cutout


def _stack(leaves: list[Leaf | Folded]) -> Cutout:
    """Return leaves one below another, each to the right of an upright wire and with its name beside it."""
    stack = Cutout(0, -_BETWEEN_STACKED, port=0)
    text_left = _STUB + 2 * _RADIUS + _BESIDE_SYMBOL
    y = 0.0
    for leaf in leaves:
        text = leaf_text(leaf)
        half_width, half_height = room_for(text)
        half_height = max(half_height, _RADIUS)
        y = stack.height + _BETWEEN_STACKED + half_height
        # The side of a triangle is halfway in from that of a circle.
        stack.join((0, y), (_STUB + (_RADIUS / 2 if isinstance(leaf, Folded) else 0), y))
        _add_symbol(stack, leaf, (_STUB + _RADIUS, y))
        stack.write(text, (text_left + text.half[0], y), fixed_side=-1)
        stack.width = max(stack.width, text_left + 2 * half_width)
        stack.height = y + half_height
    stack.join((0, 0), (0, y))
    return stack


def _add_symbol(cutout: Cutout, leaf: Leaf | Folded, centre: Pair) -> None:
    """Add a circle for a basic event, or a triangle for one that is not shown in detail."""
    if isinstance(leaf, Leaf):
        cutout.draw(Shape.ELLIPSE, centre, (_RADIUS, _RADIUS))
        return
    x, y = centre
    cutout.join((x, y - _RADIUS), (x + _RADIUS, y + _RADIUS), (x - _RADIUS, y + _RADIUS), (x, y - _RADIUS))
