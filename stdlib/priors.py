"""The laws that a `prior` may have: those of durations that have a density, and two that serve parameters only."""

import math
from typing import ClassVar

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.stdlib.composed import Density, General, Hazard
from regenpoint.stdlib.law import POSITIVE, REAL, Arguments, Law, Operand
from regenpoint.stdlib.laws import LAWS


class Beta(Law):
    """The density t^(a − 1)·(1 − t)^(b − 1)/B(a, b), for a parameter that is a probability."""

    name = "beta"
    arguments: ClassVar[Arguments] = {"a": POSITIVE, "b": POSITIVE}

    def log_pdf(self, t: Array) -> Operand:
        log_of_powers = (self.a - 1) * np.log(t) + (self.b - 1) * np.log1p(-t)
        return log_of_powers - self.maths.special("betaln", self.a, self.b)

    def expectation(self) -> Operand:
        return self.a / (self.a + self.b)

    def support(self) -> tuple[Operand, Operand]:
        return 0, 1


class Normal(Law):
    """The whole normal law, for a parameter of either sign. A positive parameter takes its positive part."""

    name = "normal"
    arguments: ClassVar[Arguments] = {"mean": REAL, "sd": POSITIVE}

    def log_pdf(self, t: Array) -> Operand:
        score = (t - self.mean) / self.sd
        return -(score**2) / 2 - np.log(self.sd * math.sqrt(2 * math.pi))

    def expectation(self) -> Operand:
        return self.mean

    def support(self) -> tuple[Operand, Operand]:
        return -math.inf, math.inf


_WITHOUT_NAMED_DENSITY = (Density, Hazard, General)
_OF_DURATIONS = {name: law for name, law in LAWS.items() if law.has_density and law not in _WITHOUT_NAMED_DENSITY}
PRIORS: dict[str, type[Law]] = _OF_DURATIONS | {Beta.name: Beta, Normal.name: Normal}
