"""How a caller wants a model solved."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, wait
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TypeVar

from regenpoint.dsl.diagnostics import suggestion, wrong_call
from regenpoint.solver.accuracy import Goal

_Result = TypeVar("_Result")


class Approach(StrEnum):
    """Which methods may be used. Each value is the word that a caller gives as the `method`."""

    AUTO = "auto"
    """The exact methods, and simulation for what they leave open."""
    EXACT = "exact"
    SIMULATE = "simulate"


@dataclass(frozen=True)
class Settings:
    """The choices that hold for a whole solution or study. Making them checks them."""

    method: str = "auto"
    """The word for an `Approach`."""
    seed: int = 1
    precision: float = 0.005
    """The relative half-width of its intervals at which a simulation stops."""
    budget: float = 60.0
    """The seconds after which a simulation stops anyway."""
    executor: Executor | None = None
    """The workers that share a simulation or a study. Without any, the calling thread does it all."""
    goal: Goal = field(default_factory=Goal)
    judges: bool = True
    """Whether to warn of a measure in which good results cancel. A search for a root seeks just that."""

    def __post_init__(self) -> None:
        words = [approach.value for approach in Approach]
        if self.method not in words:
            hint = suggestion(self.method, words, ", ".join(words))
            raise wrong_call(f"there is no method `{self.method}`", hint)
        if not 0 < self.precision < 1:
            raise wrong_call("the precision must lie between 0 and 1", "write 0.005 for 0.5%")
        if not self.budget > 0:
            raise wrong_call("the time budget must be more than 0 seconds")
        if self.seed < 0:
            raise wrong_call("the seed must be 0 or more")

    def map(
        self, function: Callable[..., _Result], calls: Iterable[tuple[object, ...]], deadline: float | None = None
    ) -> Iterator[_Result]:
        """Yield the function's result for each tuple of arguments, in their order, whoever computes them.

        Workers are waited for only until the `deadline`, a reading of `time.monotonic()`. Calls that have not begun
        when the caller stops reading are cancelled.
        """
        if self.executor is None:
            for arguments in calls:
                yield function(*arguments)
            return

        futures = [self.executor.submit(function, *arguments) for arguments in calls]
        try:
            for future in futures:
                if deadline is not None:
                    seconds_left = max(0, deadline - time.monotonic())
                    if not wait([future], seconds_left).done:
                        return
                yield future.result()
        finally:
            for future in futures:
                future.cancel()
