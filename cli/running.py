"""What surrounds a long command: its progress line, its workers, and watching for changes."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from regenpoint.dsl.diagnostics import CallError, RelError, fault, wrong_call
from regenpoint.dsl.source import files_read
from regenpoint.numerics.progress import listener


@contextmanager
def progress_line() -> Iterator[None]:
    """On a terminal, and only once a second has passed."""
    due, width = time.monotonic() + 1, 0

    def show(activity: str, share: float | None) -> None:
        nonlocal due, width
        if time.monotonic() >= due:
            bar = "" if share is None else f"[{'#' * round(20 * min(share, 1)):20}] "
            print(f"\r{bar + activity:{width}}", end="", file=sys.stderr, flush=True)
            due, width = time.monotonic() + 0.1, len(bar + activity)

    earlier = listener.set(show if sys.stderr.isatty() else None)
    try:
        yield
    finally:
        listener.reset(earlier)
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    listener.set(None)


@contextmanager
def workers(count: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if count is not None and (scheduler or not 1 <= count <= 1024):
        raise wrong_call("--workers takes a number from 1 to 1024, and does not go with --scheduler")
    if scheduler:
        try:
            from distributed import Client

            client = Client(scheduler, timeout=10, set_as_default=False)
        except ImportError:
            raise fault("--scheduler needs Dask", None, "install it with `pip install 'dask[distributed]'`") from None
        except (OSError, ValueError) as error:
            raise fault(f"cannot reach a Dask scheduler at {scheduler}: {error}", None, "check the address") from None
        with client:
            yield client.get_executor(pure=False)
    elif count and count > 1:
        with _pool(min(count, 61) if sys.platform == "win32" else count) as pool:  # ProcessPoolExecutor's limit there.
            yield pool
    else:
        yield None


def second_core() -> AbstractContextManager[Executor | None]:
    """One more process, if there is a core for it."""
    return _pool(1) if (os.cpu_count() or 1) > 1 else nullcontext()


@contextmanager
def _pool(count: int) -> Iterator[Executor]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import active_children

    with ProcessPoolExecutor(count, initializer=_prepare_worker) as pool:
        try:
            yield pool
        except KeyboardInterrupt:
            # Python 3.11's pool fails noisily in its own thread if a worker dies while it holds a cancelled call.
            threading.excepthook = lambda _: None
            for worker in active_children():
                worker.terminate()
            raise


def watch(make: Callable[[], None], output: str) -> int:
    """Run `make` now, and again whenever a file that it read changes. A fault leaves the last good output."""
    while True:
        stamps: dict[Path, object] = {}
        earlier = files_read.set(lambda path, stamps=stamps: stamps.setdefault(path, _stamp(path)))  # type: ignore[misc]
        try:
            make()
            print(f"{time.strftime('%H:%M:%S')} wrote {output}; watching for changes, Ctrl-C ends", file=sys.stderr)
        except RelError as error:
            if isinstance(error, CallError):
                raise
            print(error, file=sys.stderr)
        finally:
            files_read.reset(earlier)
        while all(_stamp(path) == stamp for path, stamp in stamps.items()):
            time.sleep(0.2)
        time.sleep(0.1)


def _stamp(path: Path) -> object:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size
