"""A hook through which long computations say how far they are. The core itself prints nothing."""

from collections.abc import Callable
from contextvars import ContextVar

listener: ContextVar[Callable[[str, float | None], None] | None] = ContextVar("progress", default=None)
"""It is called with what is being done, and with the share done where that is known."""


def progress(activity: str, share: float | None = None) -> None:
    """Tell the listener, if there is one, what is being done and what share of it is finished."""
    tell_listener = listener.get()
    if tell_listener:
        tell_listener(activity, share)
