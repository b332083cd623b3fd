"""What surrounds a long command: its progress line, its workers, and watching for changes."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, InvalidStateError
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple, NoReturn

from regenpoint.dsl.diagnostics import CallError, RelError, fault, wrong_call
from regenpoint.dsl.source import files_read
from regenpoint.numerics.progress import listener

# A quick command shows no progress, and a long one about as often as the eye can follow.
_FIRST_PROGRESS_SECONDS = 1.0
_NEXT_PROGRESS_SECONDS = 0.1
_BAR_CHARACTERS = 20
# A larger number is taken for a slip of the hand.
_MOST_WORKERS = 1024
# The limit of ProcessPoolExecutor there.
_MOST_WORKERS_ON_WINDOWS = 61
_SCHEDULER_TIMEOUT_SECONDS = 10
# How often watched files are looked at, and how long an editor then gets to finish writing.
_WATCH_SECONDS = 0.2
_SETTLING_SECONDS = 0.1


class _ProgressLine:
    """One line of the terminal, which each report of progress overwrites."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _FIRST_PROGRESS_SECONDS
        self._width = 0

    def show(self, activity: str, share: float | None) -> None:
        """Show what is being done, with a bar if the share that is finished is known."""
        if time.monotonic() < self._due:
            return
        text = activity
        if share is not None:
            filled = "#" * round(_BAR_CHARACTERS * min(share, 1))
            text = f"[{filled.ljust(_BAR_CHARACTERS)}] {activity}"
        print("\r" + text.ljust(self._width), end="", file=sys.stderr, flush=True)
        self._due = time.monotonic() + _NEXT_PROGRESS_SECONDS
        self._width = len(text)

    def erase(self) -> None:
        """Blank the line, if anything was shown."""
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)


@contextmanager
def progress_line() -> Iterator[None]:
    """Show the progress of the enclosed work, if the standard error is a terminal."""
    line = _ProgressLine()
    earlier = listener.set(line.show if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        listener.reset(earlier)
        line.erase()


def workers(count: int | None, scheduler: str | None) -> AbstractContextManager[Executor | None]:
    """Return the executor that `--workers` or `--scheduler` asks for, as a context. Without them it gives None."""
    if count is not None and (scheduler or not 1 <= count <= _MOST_WORKERS):
        raise wrong_call(f"--workers takes a number from 1 to {_MOST_WORKERS}, and does not go with --scheduler")
    if scheduler:
        return _cluster(scheduler)
    if count is None or count == 1:
        return nullcontext()
    if sys.platform == "win32":
        count = min(count, _MOST_WORKERS_ON_WINDOWS)
    return _pool(count)


def second_core() -> AbstractContextManager[Executor | None]:
    """Return an executor with one process, as a context. On a machine with a single core it gives None."""
    cores = os.cpu_count() or 1
    return _pool(1) if cores > 1 else nullcontext()


@contextmanager
def _cluster(scheduler: str) -> Iterator[Executor]:
    """Give an executor on the Dask cluster at this address."""
    try:
        from distributed import Client

        client = Client(scheduler, timeout=_SCHEDULER_TIMEOUT_SECONDS, set_as_default=False)
    except ImportError:
        raise fault("--scheduler needs Dask", None, "install it with `pip install 'dask[distributed]'`") from None
    except (OSError, ValueError) as error:
        raise fault(f"cannot reach a Dask scheduler at {scheduler}: {error}", None, "check the address") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def _pool(count: int) -> Iterator[Executor]:
    """Give an executor with this many processes, which Ctrl-C ends at once."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import active_children

    with ProcessPoolExecutor(count, initializer=_prepare_worker) as pool:
        try:
            yield pool
        except KeyboardInterrupt:
            with _cancelled_calls_ignored():
                for worker in active_children():
                    worker.terminate()
                pool.shutdown()
            raise


def _prepare_worker() -> None:
    """Leave Ctrl-C and the progress line to the main process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    listener.set(None)


@contextmanager
def _cancelled_calls_ignored() -> Iterator[None]:
    """Hide the one harmless exception that a pool's own thread raises when its workers are killed.

    That thread then marks every waiting call as failed. In Python 3.11 it does so even to one that has been cancelled,
    which raises InvalidStateError. Any other exception is reported as usual.
    """
    usual_hook = threading.excepthook

    def hook(failure: threading.ExceptHookArgs) -> None:
        """Pass on a thread's exception, unless it is that one."""
        is_in_pool = type(failure.thread).__module__ == "concurrent.futures.process"
        if not (is_in_pool and failure.exc_type is InvalidStateError):
            usual_hook(failure)

    threading.excepthook = hook
    try:
        yield
    finally:
        threading.excepthook = usual_hook


class _Stamp(NamedTuple):
    """What changes when a file is written."""

    nanoseconds: int
    size: int


def _stamp(path: Path) -> _Stamp | None:
    """Return a file's stamp, or None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return _Stamp(status.st_mtime_ns, status.st_size)


def watch(make: Callable[[], None], output: str) -> NoReturn:
    """Run `make` now, and again whenever a file that it read changes, until Ctrl-C."""
    while True:
        stamps = _make_once(make, output)
        while all(_stamp(path) == stamp for path, stamp in stamps.items()):
            time.sleep(_WATCH_SECONDS)
        time.sleep(_SETTLING_SECONDS)


def _make_once(make: Callable[[], None], output: str) -> dict[Path, _Stamp | None]:
    """Run `make`, and return the stamp that each file had when it was first read.

    A fault in a file is printed, and leaves the last good output. One in the call is raised, since no edit mends it.
    """
    stamps: dict[Path, _Stamp | None] = {}
    earlier = files_read.set(lambda path: stamps.setdefault(path, _stamp(path)))
    try:
        make()
    except CallError:
        raise
    except RelError as error:
        print(error, file=sys.stderr)
    else:
        print(f"{time.strftime('%H:%M:%S')} wrote {output}; watching for changes, Ctrl-C ends", file=sys.stderr)
    finally:
        files_read.reset(earlier)
    return stamps
