"""regenpoint: a modelling language for repairable systems.

`load` reads a .rel file and `loads` a text. Both give a `Model`, whose methods answer every question about it.

>>> import regenpoint
>>> model = regenpoint.loads('''
... param lambda = 0.1
... clock repair ~ deterministic(2)
... state Working up initial
... state Failed down
... Working -> Failed rate lambda
... Failed -> Working on repair
... ''')
>>> round(model.solve({"lambda": 0.125})["availability"], 6)
0.8

The names in `__all__` are the public API. Everything in the subpackages is private and may change.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from regenpoint._algebra import Equations, Formula, StateEquations
    from regenpoint._curves import Table
    from regenpoint._estimating import Estimate
    from regenpoint._importance import Cuts, Importance
    from regenpoint._magic import load_ipython_extension
    from regenpoint._model import Model, library, load, loads
    from regenpoint._replicating import Study
    from regenpoint._results import RelWarning, Solution
    from regenpoint._searches import BreakEven, Optimum, Sensitivity
    from regenpoint._spreads import FuzzyMeasures, Uncertainty
    from regenpoint._verdicts import Verdicts
    from regenpoint.dsl.diagnostics import Diagnostic, RelError

__version__ = "0.1.0"
__all__ = [
    "BreakEven",
    "Cuts",
    "Diagnostic",
    "Equations",
    "Estimate",
    "Formula",
    "FuzzyMeasures",
    "Importance",
    "Model",
    "Optimum",
    "RelError",
    "RelWarning",
    "Sensitivity",
    "Solution",
    "StateEquations",
    "Study",
    "Table",
    "Uncertainty",
    "Verdicts",
    "library",
    "load",
    "load_ipython_extension",
    "loads",
]

_MODULE_OF = {
    "BreakEven": "_searches",
    "Cuts": "_importance",
    "Diagnostic": "dsl.diagnostics",
    "Equations": "_algebra",
    "Estimate": "_estimating",
    "Formula": "_algebra",
    "FuzzyMeasures": "_spreads",
    "Importance": "_importance",
    "Model": "_model",
    "Optimum": "_searches",
    "RelError": "dsl.diagnostics",
    "RelWarning": "_results",
    "Sensitivity": "_searches",
    "Solution": "_results",
    "StateEquations": "_algebra",
    "Study": "_replicating",
    "Table": "_curves",
    "Uncertainty": "_spreads",
    "Verdicts": "_verdicts",
    "library": "_model",
    "load": "_model",
    "load_ipython_extension": "_magic",
    "loads": "_model",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not _typing.TYPE_CHECKING:

    def __getattr__(name):
        """Import a public name on first use, so that the command can be interrupted before numpy is loaded."""
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'regenpoint' has no attribute {name!r}")
        module = _importlib.import_module(f"regenpoint.{_MODULE_OF[name]}")
        return getattr(module, name)

    def __dir__():
        """List the public names, also those that are not imported yet."""
        return __all__
