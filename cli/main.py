"""The entry point: whatever goes wrong ends in a message and an exit status."""

import errno
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from regenpoint.dsl.diagnostics import CallError, Diagnostic, RelError


def start() -> int:
    """The command as a process of its own. Start-up makes many objects and no garbage, so collecting only slows it."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        status = _run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        # Files report their own faults, so this is one of the two streams, or the machine.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or Python's last flush would complain.
        if isinstance(error, BrokenPipeError):
            return 141
        with suppress(OSError):
            hint = "free some space, or send the output elsewhere" if error.errno == errno.ENOSPC else ""
            print(
                Diagnostic(f"the output could not be written: {error.strerror or error}", None, hint), file=sys.stderr
            )
        return 1


def _run(arguments: Sequence[str] | None) -> int:
    from regenpoint._cli.options import parser

    options = parser().parse_args(arguments)
    from regenpoint._cli.commands import run

    try:
        return run(options)
    except RelError as error:
        print(error, file=sys.stderr)
        in_call = all(each.span and each.span.source.from_call for each in error.diagnostics)
        return 2 if isinstance(error, CallError) or in_call else 1
    except (MemoryError, RecursionError) as error:
        what = "more memory than there is" if isinstance(error, MemoryError) else "definitions nested too deeply"
        print(Diagnostic(f"the model needs {what}", None, "make it smaller or simpler"), file=sys.stderr)
        return 1
