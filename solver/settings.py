"""How a caller wants a model solved."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypeVar

from regenpoint.dsl.diagnostics import suggestion, wrong_call

METHODS = ("auto", "exact", "simulate")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    seed: int = 1
    precision: float = 0.005
    budget: float = 60.0
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise wrong_call(
                f"there is no method `{self.method}`", suggestion(self.method, METHODS, ", ".join(METHODS))
            )
        if not 0 < self.precision < 1:
            raise wrong_call("the precision must lie between 0 and 1", "write 0.005 for 0.5%")
        if not self.budget > 0:
            raise wrong_call("the time budget must be more than 0 seconds")
        if self.seed < 0:
            raise wrong_call("the seed must be 0 or more")

    def map(self, function: Callable[..., _Result], calls: Iterable[tuple[Any, ...]]) -> Iterator[_Result]:
        """The results in the order of the calls, whoever computes them."""
        if self.executor is None:
            yield from (function(*arguments) for arguments in calls)
            return
        futures = [self.executor.submit(function, *arguments) for arguments in calls]
        try:
            yield from (future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()
