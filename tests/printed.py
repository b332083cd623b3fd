"""Reads the LaTeX of a report as a referee with a calculator would: from the printed text alone."""

import re
from collections import defaultdict
from functools import cache

import numpy as np
from scipy.special import gamma

_NAME = re.compile(
    r"""\{(?P<stem>\\bar\{\w\}|\\mathrm\{\w+\}|\\?[A-Za-z]+\ ?)\}
    (?P<below>_\{(?:[\w.]|\{,\})+\})?
    (?P<above>\^\{(?:[A-Z]|[(\[](?:[\d.]|\{,\})+[)\]])?\*?(?:\\prime\ )*\})?
    (?P<call>\()?""",
    re.VERBOSE,
)
_CASES = re.compile(r"\\begin\{cases\}(.*) & \\text\{for\}\\: (.*) \\text\{ and \} (.*) \\\\0 & .*")
_TO_PYTHON = {
    r"\\int_\{0\}\^\{(!|t)\} ?(.*)\\, ?d([tu])": r"integral(lambda \3: \2, \1)",
    "!": "None",
    r"\\geq": ">=",
    r"\\left|\\right|\\big[lr]?|\\times|\\,|\\qquad \{\}": " ",
    r"\\Gamma ?": "gamma",
    r"\\(sqrt|exp|pi)": r"\1",
    r"e\^": "exp",
    r"\}\{": ")/(",
    r"\\frac": "",
    r"\^": "**",
    r"[{\[]": "(",
    r"[}\]]": ")",
    r"(\)|\d|\b[tus]\b|\bpi\b)(?:\s+|(?<=\)))(?=[(\w])": r"\1 * ",
}

# Gauss–Legendre panels from 0 to 20,000, with ends at the small whole numbers, where the tested densities jump.
_EDGES = np.concatenate([[0], np.geomspace(1e-6, 1, 13), np.arange(2, 8), np.geomspace(8, 2e4, 24)])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


def integral(function, end):
    """Return the integral from 0 to `end`, which may be an array, or None for infinity."""
    edges = _EDGES if end is None else np.minimum(_EDGES, np.asarray(end)[..., None])
    halves = np.diff(edges)[..., None] / 2
    nodes = np.maximum(edges[..., :-1, None] + halves * (1 + _NODES), 1e-30)
    return (function(nodes) * halves * _WEIGHTS).sum(axis=(-1, -2))


_FUNCTIONS = {"integral": integral, "gamma": gamma, "exp": np.exp, "sqrt": np.sqrt, "pi": np.pi, "where": np.where}


class Printed:
    """The equations and the numbers of a report. A name is its LaTeX, without the braces round its stem."""

    def __init__(self, latex, survivals, s):
        self.s = s
        self._survivals = survivals
        self.equations = []
        """The sides of each displayed equation."""
        unbroken = re.sub(r"\\label\{.*?\}| \\nonumber(\\\\|\n\\end\{align\}\n\\begin\{align\})\n&", "", latex)
        for body in re.findall(r"\\begin\{align\}\n(.*?)\n\\end\{align\}", unbroken, re.S):
            lines = body.split("\\\\\n")
            for line in lines:
                self.equations += [equation.split(" = ") for equation in line.lstrip("&").split(",\\qquad ")]

        self._definitions = defaultdict(list)
        for left, *_, right in self.equations:
            name = _NAME.match(left)
            if name and re.fullmatch(r"(\{[ts]\}\))?", left[name.end() :]):
                self._definitions[_key(name), bool(name["call"])].append(right)

        self.parameters = {}
        self.results = {}
        before, _, after = latex.partition(r"\section{Numerical results}")
        for symbol, number in re.findall(r"^\$(\S+ ?\S*)\$ &.*?\$([\d.]+)\$ \\\\$", before, re.M):
            self.parameters[symbol] = number
        for symbol, formula in re.findall(r"\$(\{\\?\w+ ?\}_\{\w+\}|\{\\\w+ \}_\{\\mathrm\{\w+\}\}) = (.*?)\$", before):
            self.parameters.setdefault(symbol, formula)
        for symbol, number in re.findall(r"& (MTSF|\$\{.*?\$) & \$(-?[\d.]+)\$ \\\\", after):
            self.results[r"{\mathrm{MTSF}}" if symbol == "MTSF" else symbol.strip("$")] = float(number)
        self._value = cache(self._value)

    def evaluate(self, latex, **variables):
        """Return the value of a printed expression."""
        code, used = _compiled(latex)
        names = {"v": lambda k: self._value(used[k]), "f": lambda k, x: self._call(used[k], x), "s": self.s}
        return eval(code, _FUNCTIONS | names | variables)

    def _value(self, name):
        """Return the value of a symbol. One with a star and no definition is a transform at s."""
        if self._definitions[name, False]:
            return self.evaluate(self._definitions[name, False][0])
        if "*" in name:
            return self._call(name, self.s)
        return self.evaluate(
            next(value for symbol, value in self.parameters.items() if _key(_NAME.match(symbol)) == name)
        )

    def _call(self, name, x):
        """Return the value of a function. A transform, and any derivative of it, is found by integrating."""
        original = re.sub(r"\*(\\prime )*", "", name).removesuffix("^{}")
        if original != name and self._definitions[original, True]:
            order = name.count("prime")
            return integral(lambda t: (-t) ** order * np.exp(-x * t) * self._call(original, t), None)
        if name in self._survivals:
            return self._survivals[name](x)
        return self.evaluate(self._definitions[name, True][0], t=x, s=x)

    def transform(self, name):
        """Return the Laplace transform at s of a printed function, such as `{q}_{01}({t})`."""
        return integral(lambda t: np.exp(-self.s * t) * self.evaluate(name, t=t), None)


def _key(name):
    """Return the name of a symbol or a function that the pattern has matched."""
    return name["stem"].strip() + (name["below"] or "") + (name["above"] or "")


@cache
def _compiled(latex):
    """Return some LaTeX as Python, in which v(k) is the k-th of the names and f(k, x) a call of it, and those names."""
    used = []

    def numbered(name):
        if name[0] in ("{t}", "{u}", "{s}"):
            return name["stem"]
        used.append(_key(name))
        return f"f({len(used) - 1}," if name["call"] else f"v({len(used) - 1})"

    plain = _CASES.sub(r"where((\2) & (\3), \1, 0)", latex)
    plain = plain.replace(r"{\infty}", "{!}").replace(r"\sqrt{", r"\sqrt{ ").replace(r"{\pi}", r"{ \pi}")
    code = _NAME.sub(numbered, plain)
    for pattern, replacement in _TO_PYTHON.items():
        code = re.sub(pattern, replacement, code)
    return compile(code.strip(), code, "eval"), used
