"""The `%%rel` cell magic, which `%load_ext regenpoint` adds to Jupyter."""

import sys
from typing import Any

from regenpoint._model import Model, loads
from regenpoint.dsl.diagnostics import RelError


def load_ipython_extension(shell: Any) -> None:
    def rel(line: str, cell: str) -> Model | None:
        """`%%rel NAME` checks the model in the cell, shows its diagram, and keeps it as NAME (by default `model`)."""
        name = line.strip() or "model"
        if not name.isidentifier():
            print("error: after %%rel write one name for the model, or nothing", file=sys.stderr)
            return None
        shell.user_ns.pop(name, None)  # After a fault, later cells must not quietly use the earlier model.
        try:
            model = loads(cell)
        except RelError as error:
            print(error, file=sys.stderr)
            return None
        for warning in model.warnings:
            print(warning, file=sys.stderr)
        shell.user_ns[name] = model
        return model

    shell.register_magic_function(rel, "cell")
