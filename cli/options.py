"""The commands and their options."""

import argparse
from typing import Any, NoReturn

from regenpoint import __version__
from regenpoint.dsl import limits
from regenpoint.dsl.diagnostics import Diagnostic, suggestion

_GRID = "LIST|FROM:TO:POINTS"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        hint = f"`{self.prog} --help` lists what it takes"
        if "invalid choice: " in message and "(choose from" in message:
            word, _, choices = message.partition("invalid choice: ")[2].partition("(choose from")
            hint = suggestion(word.strip("' "), [each.strip("') ") for each in choices.split(",")], hint)
        self.exit(2, f"{Diagnostic(message, None, hint)}\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="rel", description="Analyse a repairable system written as a .rel file.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"regenpoint {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, *features: str) -> Any:
        sub = commands.add_parser(
            name, help=summary, description=summary[0].upper() + summary[1:] + ".", allow_abbrev=False
        )
        for feature in features:
            for flags, settings in _FEATURES[feature]:
                sub.add_argument(*flags.split(), **settings)
        return sub.add_argument

    add = command("open", "edit, draw and solve models in the browser")
    add("file", nargs="?", metavar="FILE", help="a .rel file, which need not exist yet; else choose one on the page")
    add("--no-browser", action="store_true", help="only print the address")
    add("--port", type=int, metavar="N", help="the port on 127.0.0.1; by default 8462, or any free one")
    command("check", "check a model and report every fault", "model")
    add = command(
        "solve", "MTSF, availability, busy periods and other measures", "model", "measures", "method", "workers", "json"
    )
    add("--states", action="store_true", help="also show each state's long-run probability")
    add("--compare-regenerative", action="store_true", help="show the measures without and with `assume regenerative`")
    add = command("draw", "draw the state diagram", "model", "watch")
    add("-o", "--output", required=True, metavar="OUT", help="a file ending in .svg, .png, .pdf, .dot, .tikz or .tex")
    add = command("equations", "the kernels, transition probabilities, sojourn times and renewal equations", "model")
    add("--format", choices=["text", "latex"], default="text")
    forms = ["renewal", "kolmogorov", "balance", "supplementary"]
    add("--form", choices=forms, default="renewal", help="all but renewal are equations for the states' probabilities")
    add = command("formula", "the closed form of a measure, or the Laplace transform of one in t", "model", "measure")
    add("--general", action="store_true", help="leave the laws general, as g*(·)")
    add("--substituted", action="store_true", help="one factored expression instead of N/D with a where list")
    add("--inverted", action="store_true", help="a curve as a sum of exponentials, instead of its transform")
    add("--format", choices=["text", "latex", "python"], default="text", help="python implies --substituted")
    command("verify", "test the model's claims", "model", "seed", "json")
    add = command("transient", "measures over time", "model", "measures", "method", "workers", "table", "json")
    add("--at", required=True, metavar=_GRID, help="the times, as 1,2,5 or 0:100:51")
    add("--vary", **_repeatable(f"NAME={_GRID}", "a curve for each value of a parameter, or each law of a clock"))
    add = command(
        "sweep",
        "measures over a grid of parameters, laws or models",
        "model",
        "measures",
        "method",
        "workers",
        "table",
        "json",
    )
    add("beside", nargs="*", metavar="OTHER", help="more model files to compare")
    add(
        "--vary",
        action="append",
        default=[],
        metavar=f"NAME={_GRID}",
        help="add :log for equal ratios; a clock takes a list of laws",
    )
    command("breakeven", "where a measure is zero", "model", "measure", "ranges", "json")
    add = command("optimize", "where a measure is least or greatest", "model", "ranges", "json")
    add("--minimize", "--minimise", metavar="MEASURE")
    add("--maximize", "--maximise", metavar="MEASURE")
    add("--subject-to", **_repeatable("CONDITION", "what the best point must meet, such as 'availability >= 0.99'"))
    command("sensitivity", "derivatives and elasticities by each parameter", "model", "measure", "json")
    add = command(
        "estimate", "measures with intervals, from observed durations", "model", "measures", "inference", "json"
    )
    add("data", metavar="DATA", help="CSV or xlsx, with a column for each rate parameter or clock")
    add("--column", **_repeatable("NAME=HEADING", "take a name's durations from the column under another heading"))
    add("--rank", **_repeatable("NAME", "rank the candidate laws for this column"))
    add("--plot", metavar="OUT", help="write the fitted survival over Kaplan–Meier, as .svg, .png or .pdf")
    add("--sheet", metavar="NAME", help="the worksheet to read")
    add("--decimal", choices=["point", "comma"], help="the decimal mark, where the data leave it open")
    add = command(
        "study",
        "how well samples of each size estimate the measures",
        "model",
        "measures",
        "inference",
        "workers",
        "json",
    )
    add("--sizes", required=True, metavar="LIST", help="the sample sizes, as 10,30,100")
    add("--replicates", type=int, default=1000, metavar="N", help="the samples of each size (1000)")
    add("--observe", **_repeatable("NAME", "a clock or rate to sample, instead of them all"))
    add("-o", "--output", metavar="OUT", help="write a .csv, .xlsx or .tex file instead of showing a table")
    add = command("report", "everything about a model, in a paper's order", "model", "watch")
    add("-o", "--output", required=True, metavar="OUT", help="a file ending in .docx, .html or .tex")
    add(
        "--sections", metavar="LIST", help="the sections in their order, as notation,diagram,formulas; or usual,balance"
    )
    add("--figure", **_repeatable("'MEASURE; NAME=VALUES; …'", "add a plot of a sweep; with t=TIMES, of a curve"))
    add("--table", **_repeatable("'MEASURE; NAME=VALUES; …'", "add a sweep as a two-way table"))
    add("--case", **_repeatable("'CLOCK=LAW(args); …'", "add a particular case under other laws"))
    add = command("export", "write the model for another program", "model")
    add("-o", "--output", required=True, metavar="OUT", help="a file ending in .graphml, .json or .prism")
    add = command("library", "list the library models, or show one")
    add("name", nargs="?", metavar="NAME")
    add = command("new", "write a starter file")
    add("name", metavar="NAME", help="a library model to copy, or a name for a model of your own")
    add("-o", "--output", metavar="OUT", help="by default NAME.rel")
    return top


def _repeatable(metavar: str, text: str, **settings: Any) -> dict[str, Any]:
    return {"action": "append", "default": [], "metavar": metavar, "help": text, **settings}


_SEED = ("--seed", {"type": int, "metavar": "N", "help": "the seed of the random numbers (1)"})
_FEATURES: dict[str, list[tuple[str, dict[str, Any]]]] = {
    "model": [
        ("file", {"metavar": "FILE", "help": "the .rel file"}),
        ("--set", _repeatable("NAME=VALUE", "give a parameter another value")),
        ("--clock", _repeatable("'NAME=LAW(args)'", "give a clock another law")),
        (
            "--max-states",
            {
                "type": int,
                "default": limits.STATES,
                "metavar": "N",
                "help": f"stop a larger rule model ({limits.STATES:,})",
            },
        ),
    ],
    "measure": [("measure", {"metavar": "MEASURE", "help": "such as mtsf, profit or 'busy(repairman)'"})],
    "measures": [("--measure", _repeatable("EXPR", "a measure to show instead of the usual ones"))],
    "ranges": [("--vary", _repeatable("NAME=LOW:HIGH", "a parameter and its range", required=True))],
    "seed": [_SEED],
    "method": [
        ("--method", {"choices": ["auto", "exact", "simulate"], "help": "auto simulates only where it must"}),
        _SEED,
        ("--precision", {"type": float, "metavar": "X", "help": "a simulation's relative half-width (0.005)"}),
        ("--budget", {"type": float, "metavar": "SECONDS", "help": "the longest that a simulation may take (60)"}),
    ],
    "inference": [
        (
            "--interval",
            {
                "choices": ["transformed", "wald", "bootstrap", "profile", "bayes"],
                "help": "by default transformed, which stays within the measure's range",
            },
        ),
        ("--level", {"type": float, "help": "the confidence level (0.95)"}),
        (
            "--resamples",
            {"type": int, "metavar": "N", "help": "for the bootstrap; for Bayes, points in proportion (1000)"},
        ),
        ("--fix", _repeatable("NAME", "hold a parameter, or a law's argument such as life.shape")),
        _SEED,
    ],
    "workers": [
        ("--workers", {"type": int, "metavar": "N", "help": "the number of processes"}),
        ("--scheduler", {"metavar": "ADDRESS", "help": "run on the Dask cluster at this address"}),
    ],
    "table": [
        ("-o --output", {"metavar": "OUT", "help": "write a .csv, .xlsx or .tex file instead of showing a table"}),
        ("--two-way", {"action": "store_true", "help": "rows for the first thing varied, and columns for the rest"}),
        ("--plot", {"metavar": "OUT", "help": "write a plot, as .svg, .png or .pdf"}),
    ],
    "json": [("--json", {"action": "store_true", "help": "print JSON, for scripts"})],
    "watch": [("--watch", {"action": "store_true", "help": "write it again whenever the model is saved"})],
}
