"""The `%%rel` cell magic, which `%load_ext regenpoint` adds to Jupyter."""

import sys
from typing import TYPE_CHECKING

from regenpoint._model import Model, loads
from regenpoint.dsl.diagnostics import RelError

if TYPE_CHECKING:
    from IPython.core.interactiveshell import InteractiveShell


def load_ipython_extension(shell: "InteractiveShell") -> None:
    """Add the `%%rel` cell magic to a notebook. IPython calls this on `%load_ext regenpoint`."""

    def rel(line: str, cell: str) -> Model | None:
        """Check the model in the cell, show its diagram, and keep it under the name after `%%rel`, or as `model`."""
        name = line.strip() or "model"
        if not name.isidentifier():
            print("error: after %%rel write one name for the model, or nothing", file=sys.stderr)
            return None

        # After a fault, later cells must not quietly use the earlier model.
        shell.user_ns.pop(name, None)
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
