"""What the tests share: the example models, and slow, obvious ways to get the numbers that they expect."""

import math
from pathlib import Path

import numpy as np
import pytest
import sympy
from sympy.core.function import AppliedUndef

import regenpoint

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "examples"
CASES = ROOT / "tests" / "cases"
TWO_STATES = "state U up\nstate D down\n"
UNIT = regenpoint.loads("param lambda = 1\nparam mu = 1\n" + TWO_STATES + "U -> D rate lambda\nD -> U rate mu")


def path_of(name):
    """Return the file of an example, or else of a case."""
    file_name = name.removesuffix(".rel") + ".rel"
    if (EXAMPLES / file_name).exists():
        return EXAMPLES / file_name
    return CASES / file_name


def example(name, values=None, **clocks):
    """Load an example or a case, with other values and laws."""
    return regenpoint.load(path_of(name), values, clocks=clocks)


def close(expected, tolerance=1e-9):
    """Compare in the relative sense only: pytest's own absolute tolerance would pass any tiny number."""
    return pytest.approx(expected, rel=tolerance, abs=0)


def faults(text, **options):
    """Return the error with which a model is refused, when it is loaded or solved."""
    with pytest.raises(regenpoint.RelError) as caught:
        regenpoint.loads(text, **options).solve()
    return caught.value


def generator(rates):
    """Return the generator matrix for {(source, target): rate}, with the states numbered from 0."""
    size = 1 + max(max(states) for states in rates)
    matrix = np.zeros((size, size))
    for (source, target), rate in rates.items():
        matrix[source, target] += rate
    return matrix - np.diag(matrix.sum(axis=1))


def chain_measures(rates, down):
    """Return the availability and the MTSF from state 0 of a small Markov chain, by plain linear algebra."""
    matrix = generator(rates)
    size = len(matrix)
    up = [state for state in range(size) if state not in down]

    # The last balance equation gives way to the sum of the shares.
    equations = np.vstack([matrix.T[:-1], np.ones(size)])
    shares = np.linalg.solve(equations, np.eye(size)[-1])
    times_to_failure = np.linalg.solve(-matrix[np.ix_(up, up)], np.ones(len(up)))
    return {"availability": shares[up].sum(), "mtsf": times_to_failure[0]}


def standby_measures(rate, transform, mean):
    """Return the measures of two units in cold standby, from the repair time's mean and its transform at the rate."""
    return {"availability": 1 / (transform + rate * mean), "mtsf": (2 - transform) / (rate * (1 - transform))}


def number(expr, values):
    """Evaluate a sympy expression at {name: number}."""
    return _complex(expr, values).real


def _complex(expr, values):
    """Evaluate a sympy expression that may be complex. Integrals go to scipy's quadrature."""
    numbers = {sympy.Symbol(name): sympy.sympify(value).evalf(30) for name, value in values.items()}
    expr = sympy.sympify(expr).xreplace(numbers)
    if not expr.has(sympy.Integral):
        return complex(expr.evalf(20))
    evaluate = sympy.lambdify([], expr, ["scipy", "numpy"])
    with np.errstate(all="ignore"):
        return complex(evaluate())


def formula_value(formula, values):
    """Evaluate a Formula at {name: number}, working out each name in its `where` once."""
    definitions = {equation.lhs: equation.rhs for equation in formula.where}
    known = {}

    def value_of(expr):
        names = expr.atoms(sympy.Symbol, AppliedUndef) & set(definitions)
        for name in names - set(known):
            known[name] = sympy.sympify(value_of(definitions[name]))
        return _complex(expr.xreplace({name: known[name] for name in names}), values)

    return value_of(formula.expression).real


def python_value(text, values):
    """Evaluate a formula in the Python format at {name: number}."""
    functions = {"exp": math.exp, "sqrt": math.sqrt, "log": math.log, "gamma": math.gamma}
    variables = dict(values)
    if "lambda" in variables:
        variables["lambda_"] = variables.pop("lambda")
    return eval(text, functions, variables)


def covers(solution, name, truth, widths=2.5):
    """Tell whether the truth is within some half-widths of a simulated value: 2.5 of them are five standard errors."""
    low, high = solution.intervals[name]
    return abs(solution[name] - truth) <= widths * (high - low) / 2 + 1e-9 * abs(truth)
