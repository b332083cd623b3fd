"""Independent parts, such as units with a crew each, solved apart and then multiplied."""

from regenpoint.solver.parts.method import IndependentParts

__all__ = ["IndependentParts"]
