"""A diagram of OxiDD's as plain arrays, and as a `Diagram` over the classes of its sources."""

import tempfile
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from oxidd.bdd import BDDFunction
from oxidd.zbdd import ZBDDFunction

from regenpoint.numerics.arrays import Array
from regenpoint.solver.plants.diagrams import Diagram

_Function = TypeVar("_Function", BDDFunction, ZBDDFunction)

_FALSE, _TRUE = -1, -2
"""What stands for the variable of the two terminals, once a diagram has been read into arrays."""
_TERMINALS = {"F": _FALSE, "T": _TRUE, "E": _FALSE, "B": _TRUE}
"""Their letters in an export. In a diagram of sets they are the empty family, and the base with just the empty set."""


class Nodes(NamedTuple):
    """A binary decision diagram in arrays, in which each node comes after its two successors."""

    variable: Array
    if_true: Array
    if_false: Array
    roots: Array

    @classmethod
    def of(cls, functions: list[_Function]) -> "Nodes":
        """Read functions out of OxiDD. Its export in the DDDMP format is many times as fast as a walk from Python."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "diagram.dddmp"
            functions[0].manager.export_dddmp(path, functions, ascii=True)
            header, _, body = path.read_text(encoding="ascii").partition(".nodes\n")
        fields: dict[str, list[str]] = {line.split()[0]: line.split()[1:] for line in header.splitlines()}

        # Each line has a node's number from 1, its variable's position among the `.ids`, and its successors.
        numbers = body.partition(".end")[0]
        for letter, variable in _TERMINALS.items():
            numbers = numbers.replace(letter, str(variable))
        _, position, if_true, if_false = np.fromstring(numbers, dtype=np.int64, sep=" ").reshape(-1, 4).T
        variables = np.array([*map(int, fields[".ids"]), _TRUE, _FALSE])
        return cls(variables[position], if_true - 1, if_false - 1, np.array(fields[".rootids"], np.int64) - 1)

    @property
    def is_true(self) -> Array:
        """For each node, whether it is the terminal for true."""
        return np.asarray(self.variable == _TRUE)

    def over_classes(self, truths: list[Array], terminal: Array, terminals: int) -> tuple[Diagram, Array]:
        """Return the diagram over sources, and the number of each root in it.

        `truths` says for each source which of its atoms hold in each class, shaped (atom, class). `terminal` has a
        number for each node that lies below all those atoms.
        """
        first_atoms = np.cumsum([0, *map(len, truths)])
        level = np.searchsorted(first_atoms, self.variable, "right") - 1
        level[self.variable < 0] = len(truths)
        by_level = np.argsort(level, kind="stable")
        level_starts = np.searchsorted(level[by_level], np.arange(len(truths) + 1))

        is_entered = np.zeros(len(level), bool)
        is_entered[self.roots] = True
        entries = []
        exits = []
        for number, truth in enumerate(truths):
            nodes = by_level[level_starts[number] : level_starts[number + 1]]
            entries.append(nodes[is_entered[nodes]])
            exits.append(self._through(entries[-1], truth, int(first_atoms[number])))
            is_entered[exits[-1]] = True

        inner = np.concatenate(entries)
        new_number = terminal + len(inner)
        new_number[inner] = np.arange(len(inner))
        roots = new_number[self.roots]
        return Diagram([new_number[table] for table in exits], terminals, int(roots[0])), roots

    def _through(self, entries: Array, truth: Array, first_atom: int) -> Array:
        """Return where each class leads from each of some nodes, once all the atoms of its source have been asked."""
        nodes = np.repeat(entries[:, None], truth.shape[1], axis=1)
        for variable, holds in enumerate(truth, first_atom):
            successors = np.where(holds, self.if_true[nodes], self.if_false[nodes])
            nodes = np.where(self.variable[nodes] == variable, successors, nodes)
        return nodes
