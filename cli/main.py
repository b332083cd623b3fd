"""The entry point: whatever goes wrong ends in a message and an exit status."""

import errno
import gc
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from regenpoint.dsl.diagnostics import CallError, Diagnostic, RelError

_FAILED = 1
_WRONG_CALL = 2
# A shell reports a process that a signal ended as 128 plus the signal's number: 2 for SIGINT, and 13 for SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141
# Start-up makes many objects and no garbage, so collecting as often as usual only slows it. A higher number here would
# hold the garbage of a long command for longer.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def start() -> int:
    """Run the command as a process of its own, and return its exit status."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    # This spares the collection at exit.
    gc.freeze()
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these words, or with those of the process, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        status = _run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        # Files report their own faults, so this is one of the two streams, or the machine.
        return _give_up_output(error)
    return status


def _run(arguments: Sequence[str] | None) -> int:
    """Read the words and do the command. A fault in the model or the call is printed."""
    # These imports come late, so that Ctrl-C during them is quiet, and `--help` does not wait for the solvers.
    from regenpoint._cli.options import parser

    options = parser().parse_args(arguments)

    from regenpoint._cli.commands import run

    try:
        return run(options)
    except RelError as error:
        print(error, file=sys.stderr)
        return _WRONG_CALL if _lies_in_the_call(error) else _FAILED
    except MemoryError:
        return _refuse_model("more memory than there is")
    except RecursionError:
        return _refuse_model("definitions nested too deeply")


def _lies_in_the_call(error: RelError) -> bool:
    """Tell whether an error is about the command's words alone, and not about a file."""
    if isinstance(error, CallError):
        return True
    return all(diagnostic.span and diagnostic.span.source.from_call for diagnostic in error.diagnostics)


def _refuse_model(need: str) -> int:
    """Say that the model needs more than Python can give, and return the exit status."""
    print(Diagnostic(f"the model needs {need}", None, "make it smaller or simpler"), file=sys.stderr)
    return _FAILED


def _give_up_output(error: OSError) -> int:
    """Stop writing to the standard output, say why unless its reader has simply left, and return the exit status."""
    with suppress(OSError, ValueError):
        # Otherwise Python's last flush would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if isinstance(error, BrokenPipeError):
        return _PIPE_CLOSED

    message = f"the output could not be written: {error.strerror or error}"
    hint = "free some space, or send the output elsewhere" if error.errno == errno.ENOSPC else ""
    with suppress(OSError):
        print(Diagnostic(message, None, hint), file=sys.stderr)
    return _FAILED
