"""The commands and their options, as one table from which the parser is built."""

import argparse
import re
from typing import Any, NamedTuple, NoReturn

from regenpoint import __version__
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, suggestion

_GRID = "LIST|FROM:TO:POINTS"
_SWEEP = "'MEASURE; NAME=VALUES; …'"
# argparse hands over only its message, so the word and the choices must be read from that.
_INVALID_CHOICE = re.compile(r"invalid choice: (?P<word>.*?)\(choose from(?P<choices>.*)", re.DOTALL)


class _Option:
    """The arguments of one call of argparse's `add_argument`."""

    def __init__(self, *flags: str, **settings: Any) -> None:
        self.flags = flags
        self.settings = settings


class _Command(NamedTuple):
    """A command's line in the help, and its options in the order in which its own help lists them."""

    summary: str
    options: list[_Option]


def _switch(flag: str, purpose: str) -> _Option:
    """Return an option that takes no value."""
    return _Option(flag, action="store_true", help=purpose)


def _repeatable(flag: str, metavar: str, purpose: str, *, required: bool = False) -> _Option:
    """Return an option that may be given several times, and collects its values in a list."""
    return _Option(flag, action="append", default=[], metavar=metavar, help=purpose, required=required)


def _output(purpose: str, *, required: bool = False) -> _Option:
    """Return the option that names the file to write."""
    return _Option("-o", "--output", metavar="OUT", help=purpose, required=required)


_JSON = _switch("--json", "print JSON, for scripts")
_WATCH = _switch("--watch", "write it again whenever the model is saved")
_SEED = _Option("--seed", type=int, metavar="N", help="the seed of the random numbers (1)")
_ONE_MEASURE = _Option("measure", metavar="MEASURE", help="such as mtsf, profit or 'busy(repairman)'")
_MEASURES = _repeatable("--measure", "EXPR", "a measure to show instead of the usual ones")
_RANGES = _repeatable(
    "--vary", "NAME=LOW:HIGH", "a parameter and its range; LOW..HIGH for whole numbers", required=True
)
_AT_TIME = _Option("--at", type=float, metavar="T", help="a time, instead of the long run")
_TABLE_FILE = _output("write a .csv, .xlsx or .tex file instead of showing a table")

_MODEL = [
    _Option("file", metavar="FILE", help="the .rel file"),
    _repeatable("--set", "NAME=VALUE", "give a parameter another value"),
    _repeatable("--clock", "'NAME=LAW(args)'", "give a clock another law"),
    _Option(
        "--max-states",
        type=int,
        default=limits.STATES,
        metavar="N",
        help=f"stop a larger rule model ({limits.STATES:,})",
    ),
]
_METHOD = [
    _Option("--method", choices=["auto", "exact", "simulate"], help="auto simulates only where it must"),
    _SEED,
    _Option("--precision", type=float, metavar="X", help="a simulation's relative half-width (0.005)"),
    _Option("--budget", type=float, metavar="SECONDS", help="the longest that a simulation may take (60)"),
]
_WORKERS = [
    _Option("--workers", type=int, metavar="N", help="the number of processes"),
    _Option("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address"),
]
_SOLVING = [*_MODEL, _MEASURES, *_METHOD, *_WORKERS]
_TABLE = [
    _TABLE_FILE,
    _switch("--two-way", "rows for the first thing varied, and columns for the rest"),
    _Option("--plot", metavar="OUT", help="write a plot, as .svg, .png or .pdf"),
]
_INFERENCE = [
    _Option(
        "--interval",
        choices=["transformed", "wald", "bootstrap", "profile", "bayes"],
        help="by default transformed, which stays within the measure's range",
    ),
    _Option("--level", type=float, help="the confidence level (0.95)"),
    _Option("--resamples", type=int, metavar="N", help="for the bootstrap; for Bayes, points in proportion (1000)"),
    _repeatable("--fix", "NAME", "hold a parameter, or a law's argument such as life.shape"),
    _SEED,
]

_COMMANDS = {
    "open": _Command(
        "edit, draw and solve models in the browser",
        [
            _Option(
                "file",
                nargs="?",
                metavar="FILE",
                help="a .rel file, which need not exist yet; else choose one on the page",
            ),
            _switch("--no-browser", "only print the address"),
            _Option("--port", type=int, metavar="N", help="the port on 127.0.0.1; by default 8462, or any free one"),
        ],
    ),
    "check": _Command("check a model and report every fault", _MODEL),
    "solve": _Command(
        "MTSF, availability, busy periods and other measures",
        [
            *_SOLVING,
            _JSON,
            _switch("--states", "also show each state's long-run probability"),
            _switch("--compare-regenerative", "show the measures without and with `assume regenerative`"),
        ],
    ),
    "draw": _Command(
        "draw the state diagram, the block diagram or the fault tree",
        [
            *_MODEL,
            _WATCH,
            _output("a file ending in .svg, .png, .pdf, .dot, .tikz or .tex", required=True),
            _Option("--kind", choices=["states", "blocks", "tree"], help="by default the states, if they are few"),
        ],
    ),
    "equations": _Command(
        "the kernels, transition probabilities, sojourn times and renewal equations",
        [
            *_MODEL,
            _Option("--format", choices=["text", "latex"], default="text"),
            _Option(
                "--form",
                choices=["renewal", "kolmogorov", "balance", "supplementary"],
                default="renewal",
                help="all but renewal are equations for the states' probabilities",
            ),
        ],
    ),
    "formula": _Command(
        "the closed form of a measure, or the Laplace transform of one in t",
        [
            *_MODEL,
            _ONE_MEASURE,
            _switch("--general", "leave the laws general, as g*(·)"),
            _switch("--substituted", "one factored expression instead of N/D with a where list"),
            _switch("--inverted", "a curve as a sum of exponentials, instead of its transform"),
            _Option(
                "--format", choices=["text", "latex", "python"], default="text", help="python implies --substituted"
            ),
        ],
    ),
    "verify": _Command("test the model's claims", [*_MODEL, _SEED, _JSON]),
    "transient": _Command(
        "measures over time",
        [
            *_SOLVING,
            *_TABLE,
            _JSON,
            _Option("--at", required=True, metavar=_GRID, help="the times, as 1,2,5 or 0:100:51"),
            _repeatable("--vary", f"NAME={_GRID}", "a curve for each value of a parameter, or each law of a clock"),
        ],
    ),
    "sweep": _Command(
        "measures over a grid of parameters, laws or models",
        [
            *_SOLVING,
            *_TABLE,
            _JSON,
            _Option("beside", nargs="*", metavar="OTHER", help="more model files to compare"),
            _repeatable(
                "--vary",
                f"NAME={_GRID}",
                "add :log for equal ratios; 1..8 gives whole numbers; a clock takes a list of laws",
            ),
        ],
    ),
    "breakeven": _Command("where a measure is zero", [*_MODEL, _ONE_MEASURE, _RANGES, _JSON]),
    "optimize": _Command(
        "where a measure is least or greatest",
        [
            *_MODEL,
            _RANGES,
            _JSON,
            _Option("--minimize", "--minimise", metavar="MEASURE"),
            _Option("--maximize", "--maximise", metavar="MEASURE"),
            _repeatable("--subject-to", "CONDITION", "what the best point must meet, such as 'availability >= 0.99'"),
        ],
    ),
    "sensitivity": _Command("derivatives and elasticities by each parameter", [*_MODEL, _ONE_MEASURE, _JSON]),
    "importance": _Command("how much each part matters to the unavailability", [*_MODEL, _AT_TIME, _JSON]),
    "cuts": _Command(
        "the minimal cut sets of a model of parts",
        [
            *_MODEL,
            _Option("--top", type=int, default=20, metavar="N", help="how many of the likeliest to list (20)"),
            _AT_TIME,
            _JSON,
        ],
    ),
    "fuzzy": _Command(
        "the measures' ranges at each level, where parameters are fuzzy",
        [
            *_MODEL,
            _MEASURES,
            _Option("--levels", default="0:1:11", metavar=_GRID, help="the levels of the cuts, from 0 to 1 (0:1:11)"),
            _TABLE_FILE,
            _Option("--plot", metavar="OUT", help="write the membership functions, as .svg, .png or .pdf"),
            _JSON,
        ],
    ),
    "uncertainty": _Command(
        "the measures' means and percentiles, from the priors alone",
        [
            *_MODEL,
            _MEASURES,
            _Option("--percentiles", default="5,50,95", metavar=_GRID, help="in percent (5,50,95)"),
            _SEED,
            _Option("--precision", type=float, metavar="X", help="the relative error to sample to (0.001)"),
            _Option("--budget", type=float, metavar="SECONDS", help="the longest that the sampling may take (60)"),
            *_WORKERS,
            _TABLE_FILE,
            _Option("--plot", metavar="OUT", help="write the distribution functions, as .svg, .png or .pdf"),
            _JSON,
        ],
    ),
    "estimate": _Command(
        "measures with intervals, from observed durations",
        [
            *_MODEL,
            _MEASURES,
            *_INFERENCE,
            _JSON,
            _Option("data", metavar="DATA", help="CSV or xlsx, with a column for each rate parameter or clock"),
            _repeatable("--column", "NAME=HEADING", "a name's column, or END-START for the time between two columns"),
            _Option("--unit", metavar="UNIT", help="the model's unit of time, such as hours or days; dates need it"),
            _Option("--dates", choices=["dmy", "mdy", "ymd"], help="the order in dates, where the data leave it open"),
            _Option("--until", metavar="DATE", help="when the records end, for what was still running then"),
            _repeatable("--rank", "NAME", "rank the candidate laws for this column"),
            _Option("--plot", metavar="OUT", help="write the fitted survival over Kaplan–Meier, as .svg, .png or .pdf"),
            _Option("--probability-plot", metavar="OUT", help="write the failures and the fit on probability paper"),
            _Option("--report", metavar="OUT", help="write the model's report with this fit, as .docx, .html or .tex"),
            _Option("--times", choices=["gaps", "ages"], help="under minimal repair: times between failures, or ages"),
            _Option("--sheet", metavar="NAME", help="the worksheet to read"),
            _Option("--decimal", choices=["point", "comma"], help="the decimal mark, where the data leave it open"),
        ],
    ),
    "study": _Command(
        "how well samples of each size estimate the measures",
        [
            *_MODEL,
            _MEASURES,
            *_INFERENCE,
            *_WORKERS,
            _JSON,
            _Option("--sizes", required=True, metavar="LIST", help="the sample sizes, as 10,30,100"),
            _Option("--replicates", type=int, default=1000, metavar="N", help="the samples of each size (1000)"),
            _repeatable("--observe", "NAME", "a clock or rate to sample, instead of them all"),
            _TABLE_FILE,
        ],
    ),
    "report": _Command(
        "everything about a model, in a paper's order",
        [
            *_MODEL,
            _Option("beside", nargs="*", metavar="OTHER", help="more model files to compare"),
            _WATCH,
            _output("a file ending in .docx, .html or .tex", required=True),
            _Option(
                "--sections",
                metavar="LIST",
                help="the sections in their order, as notation,diagram,formulas; or usual,balance",
            ),
            _repeatable("--figure", _SWEEP, "add a plot of a sweep; with t=TIMES, of a curve"),
            _repeatable("--table", _SWEEP, "add a sweep as a two-way table"),
            _repeatable("--case", "'CLOCK=LAW(args); …'", "add a particular case under other laws"),
            _Option("--digits", type=int, default=6, metavar="N", help="the most digits of a number, up to 10 (6)"),
        ],
    ),
    "export": _Command(
        "write the model for another program",
        [*_MODEL, _output("a file ending in .graphml, .json or .prism", required=True)],
    ),
    "library": _Command("list the library models, or show one", [_Option("name", nargs="?", metavar="NAME")]),
    "new": _Command(
        "write a starter file",
        [
            _Option("name", metavar="NAME", help="a library model to copy, or a name for a model of your own"),
            _output("by default NAME.rel"),
        ],
    ),
}


class _Parser(argparse.ArgumentParser):
    """A parser whose errors look like all others, with a hint."""

    def error(self, message: str) -> NoReturn:
        """Print the message and exit. For a misspelt command or choice, the hint is the nearest right one."""
        hint = f"`{self.prog} --help` lists what it takes"
        match = _INVALID_CHOICE.search(message)
        if match:
            choices = [choice.strip("') ") for choice in match["choices"].split(",")]
            hint = suggestion(match["word"].strip("' "), choices, hint)
        self.exit(2, f"{Diagnostic(message, None, hint)}\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of the `rel` command."""
    top = _Parser(prog="rel", description="Analyse a repairable system written as a .rel file.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"regenpoint {__version__}")
    subparsers = top.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, options) in _COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        subparser = subparsers.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        for option in options:
            subparser.add_argument(*option.flags, **option.settings)
    return top
