"""Set regenpoint up in .venv beside this file, then show it at work or test it. It needs only Python 3.11.

python3 quickstart.py demo    solve and draw examples/cold_standby.rel
python3 quickstart.py test    run the tests
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent
PROGRAMS = HERE / ".venv" / ("Scripts" if os.name == "nt" else "bin")
EXAMPLE = "examples/cold_standby.rel"


def run_module(module: str, *arguments: str) -> None:
    """Run a module with the Python in .venv, and stop here if it fails."""
    status = subprocess.call([PROGRAMS / "python", "-m", module, *arguments], cwd=HERE)
    if status != 0:
        raise SystemExit(status)


def install(requirement: str) -> None:
    """Make .venv if it is not there, and install this checkout into it."""
    if not list(PROGRAMS.glob("pip*")):
        venv.create(HERE / ".venv", with_pip=True)
    print("Installing into .venv; the first time takes a minute or two.", flush=True)
    # This makes a tree of links in build/, which editors and mypy can follow.
    as_links = "--config-settings=editable_mode=strict"
    run_module("pip", "install", "--quiet", "--disable-pip-version-check", as_links, "--editable", requirement)


def main(task: str = "", *pytest_options: str) -> None:
    """Do the task that the command line names."""
    if task == "test":
        install(".[test]")
        # The tests' workers fill the cores already, so threads in the linear algebra would only compete with them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        run_module("pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *pytest_options)
    elif task == "demo":
        install(".")
        run_module("regenpoint", "solve", EXAMPLE)
        run_module("regenpoint", "draw", EXAMPLE, "-o", "cold_standby.svg")
        print(f"\nThe diagram is in cold_standby.svg. The command is {PROGRAMS / 'rel'}")
    else:
        raise SystemExit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
