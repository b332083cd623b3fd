"""What a solver has to say about its own answer."""

from dataclasses import dataclass, field

from regenpoint.dsl.diagnostics import Diagnostic, RelError

LONG_RUN_TOLERANCE = 1e-9
ITERATIVE_TOLERANCE = 1e-8
TRANSIENT_TOLERANCE = 1e-6


class Outside(RelError):
    """The exact methods do not apply. The diagnostics give every reason."""


def outside(reason: str, hint: str = "") -> Outside:
    return Outside(Diagnostic(reason, None, hint))


@dataclass
class Notes:
    warnings: list[str] = field(default_factory=list)
    techniques: list[str] = field(default_factory=list)
    floor: float = 1e-280
    """Long-run values below this are not accurate in the relative sense."""
    transient_error: float = 0.0

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def used(self, technique: str) -> None:
        if technique not in self.techniques:
            self.techniques.append(technique)

    def integrated(self, error: float) -> None:
        if not error <= LONG_RUN_TOLERANCE:
            self.warn(f"an integral over a clock's law is good only to about {error:.0e}, and so are the results")
