"""Processes that do the work, so that the server always answers and any job can be ended at once.

A process takes seconds to load its libraries. So idle ones are kept, and one whose job is no longer wanted gets a
moment to finish before it is killed, which spares a new one at every pause in typing.

A worker is sent a request, and sends back messages and then None. It also sends None when it has started. Since a
killed worker cannot tidy up, each has a scratch folder among the system's temporary files, which the server removes.
"""

import asyncio
import multiprocessing
import multiprocessing.connection
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections.abc import AsyncGenerator, Coroutine
from pathlib import Path
from typing import Protocol

from regenpoint.dsl.diagnostics import Diagnostic
from regenpoint.numerics.progress import listener
from regenpoint.workbench.outline import Message, problem

# Rough limits: each worker holds its own copy of the libraries, and one should be ready while another is busy.
_MOST_WORKERS = 4
_FEWEST_WORKERS = 2
# How long a job that is no longer wanted may go on. That is enough for the measures of a small model.
_GRACE_SECONDS = 0.6
# A worker that cannot even start is not tried again at once.
_RESTART_SECONDS = 1.0
# How long a thread may go on waiting for a worker after its job was cancelled.
_POLL_SECONDS = 0.25
# Quick jobs report no progress, and others about as often as the eye can follow.
_FIRST_PROGRESS_SECONDS = 0.3
_NEXT_PROGRESS_SECONDS = 0.2
_STOPPED = Diagnostic("the calculation stopped without an answer", None, "it may have needed more memory than there is")


class _Pipe(Protocol):
    """A worker's end of its connection, whose class differs between systems."""

    def send(self, message: Message | None, /) -> None:
        """Send a message to the server."""

    def recv(self) -> Message:
        """Wait for a request, or raise EOFError if the server has gone."""


def _work(server: _Pipe, root: Path, scratch: Path) -> None:
    """Answer requests until the server ends. This is the main function of a worker's process."""
    if sys.platform == "win32":
        # Elsewhere it has been ignored from the start; see `_Worker`.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_server, args=(scratch,), daemon=True).start()
    # Imported here, since the server itself has no use for the writers of documents.
    from regenpoint.workbench import views

    views.prepare(root, scratch)
    try:
        while True:
            server.send(None)
            request = server.recv()
            listener.set(_ProgressSender(server))
            for message in views.answers(request, root, scratch):
                server.send(message)
    except (EOFError, ConnectionError):
        shutil.rmtree(scratch, ignore_errors=True)


def _end_with_the_server(scratch: Path) -> None:
    """Wait for the server to die, and then end this worker, even in the middle of a job."""
    server = multiprocessing.parent_process()
    assert server
    multiprocessing.connection.wait([server.sentinel])
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


class _ProgressSender:
    """Hears how far one job is, and passes that on now and then."""

    def __init__(self, server: _Pipe) -> None:
        self._server = server
        self._due = time.monotonic() + _FIRST_PROGRESS_SECONDS

    def __call__(self, activity: str, share: float | None) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _NEXT_PROGRESS_SECONDS
        # The share may be one of numpy's numbers, which JSON does not take.
        plain_share = None if share is None else float(share)
        self._server.send({"progress": activity, "share": plain_share})


class _Worker:
    """The server's handle on one worker process, which it starts."""

    def __init__(self, root: Path) -> None:
        context = multiprocessing.get_context("spawn")
        self._scratch = Path(tempfile.mkdtemp(prefix="regenpoint-"))
        self._connection, workers_end = context.Pipe()
        self._process = context.Process(target=_work, args=(workers_end, root, self._scratch), daemon=True)

        # Ctrl-C reaches every process of the terminal, but only the server should act on it. Except on Windows, a new
        # process inherits that it is ignored, and so is spared even while it loads its libraries.
        servers_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, servers_handler)
        workers_end.close()

    def begin(self, request: Message) -> None:
        """Give the worker a job."""
        self._connection.send(request)

    async def next_message(self) -> Message | None:
        """Return the job's next message, or None at its end.

        Only the waiting is done in a thread, and not the reading, so being cancelled loses no message.
        """
        while not await asyncio.to_thread(self._connection.poll, _POLL_SECONDS):
            pass
        message: Message | None = self._connection.recv()
        return message

    async def finish(self) -> None:
        """Wait until the worker is free, and pass over whatever it says until then."""
        while await self.next_message() is not None:
            pass

    def kill(self) -> None:
        """End the process at once, and remove what it was writing."""
        self._process.kill()
        self._process.join()
        shutil.rmtree(self._scratch, ignore_errors=True)


class Workers:
    """A pool of workers for the models in one folder, which grows while all are busy."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._all: set[_Worker] = set()
        self._busy_count = 0
        self._is_closed = False
        # Last in, first out: the worker that was used last is the one whose caches fit.
        self._idle: asyncio.LifoQueue[_Worker] = asyncio.LifoQueue()
        # The event loop holds its tasks only weakly.
        self._tasks: set[asyncio.Task[None]] = set()

    async def run(self, request: Message) -> AsyncGenerator[Message, None]:
        """Do a job in a free worker, and yield its messages. Closing the generator ends the job."""
        worker = await self._idle.get()
        is_done = False
        self._busy_count += 1
        self.top_up()
        try:
            worker.begin(request)
            message = await worker.next_message()
            while message is not None:
                yield message
                message = await worker.next_message()
            is_done = True
        except (EOFError, OSError):
            yield {"problems": [problem(_STOPPED)]}
        finally:
            self._busy_count -= 1
            if is_done:
                self._idle.put_nowait(worker)
            else:
                self._in_background(self._take_back(worker))

    def top_up(self) -> None:
        """Start workers until there is one to spare, within the limits."""
        wanted = min(_MOST_WORKERS, max(_FEWEST_WORKERS, self._busy_count + 1))
        while len(self._all) < wanted and not self._is_closed:
            worker = _Worker(self._root)
            self._all.add(worker)
            self._in_background(self._await_start(worker))

    def close(self) -> None:
        """End all workers, and start no more."""
        self._is_closed = True
        for task in self._tasks:
            task.cancel()
        for worker in self._all:
            worker.kill()

    async def _await_start(self, worker: _Worker) -> None:
        """Offer a new worker once it has loaded its libraries."""
        try:
            await worker.finish()
        except (EOFError, OSError):
            await asyncio.sleep(_RESTART_SECONDS)
            self._replace(worker)
        else:
            self._idle.put_nowait(worker)

    async def _take_back(self, worker: _Worker) -> None:
        """Offer a worker again if its abandoned job ends soon, and otherwise replace it."""
        try:
            await asyncio.wait_for(worker.finish(), _GRACE_SECONDS)
        except (TimeoutError, EOFError, OSError):
            self._replace(worker)
        else:
            self._idle.put_nowait(worker)

    def _replace(self, worker: _Worker) -> None:
        """Kill a worker, and start another if one is needed."""
        worker.kill()
        self._all.discard(worker)
        self.top_up()

    def _in_background(self, work: Coroutine[None, None, None]) -> None:
        """Run a coroutine as a task that `close` cancels."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
