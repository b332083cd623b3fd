"""Loading a model, and everything that can be asked of it.

The examples use the library's cold standby: one unit works and `n` = 1 waits, a unit fails at the rate `lambda` = 0.1,
and a repair takes a gamma time with the mean 1/`mu` = 2.
"""

import dataclasses
import datetime
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, overload

from regenpoint import _estimating, _importance, _replicating, _searches, _solving, _spreads
from regenpoint._arguments import Clocks, File, Measures, Names, Values, Variations, overridden
from regenpoint._curves import Table
from regenpoint._estimating import DataFile, Estimate
from regenpoint._importance import Cuts, Importance
from regenpoint._replicating import Study
from regenpoint._results import RelWarning, Solution, warned
from regenpoint._searches import BreakEven, Optimum, Ranges, Sensitivity
from regenpoint._spreads import FuzzyMeasures, Uncertainty
from regenpoint._verdicts import Verdicts, verdicts
from regenpoint.compiler.driver import Compiled, compile_program
from regenpoint.compiler.names.program import read_program
from regenpoint.compiler.processes.binding import bind
from regenpoint.compiler.states.graph import graph_of
from regenpoint.dsl import limits
from regenpoint.dsl.console import for_console
from regenpoint.dsl.diagnostics import Diagnostic, RelError, Report, Source, listed, suggestion, wrong_call
from regenpoint.dsl.source import read_source, text_source
from regenpoint.render.files import format_of, write_file
from regenpoint.solver.settings import Settings
from regenpoint.stdlib.library import library_paths

if TYPE_CHECKING:
    from networkx import MultiDiGraph

    from regenpoint._algebra import Equations, Formula, StateEquations
    from regenpoint.studies.sweeps import Variant

_USUAL = Settings()


def load(
    path: File, values: Values | None = None, *, clocks: Clocks | None = None, max_states: int = limits.STATES
) -> "Model":
    """Read and check a .rel file.

    Parameters
    ----------
    path : str or path
        The file.
    values : dict, optional
        Other values for some parameters, each a number or an expression as text. This is the command's `--set`.
    clocks : dict, optional
        Other laws for some clocks, as text such as "weibull(2, 10)". This is the command's `--clock`.
    max_states : int, optional
        The most states that rules may generate.

    Returns
    -------
    Model

    Raises
    ------
    RelError
        If the file cannot be read or the model has faults. Its `diagnostics` list them all, with their lines.

    Examples
    --------
    >>> import pathlib, regenpoint
    >>> _ = pathlib.Path("pumps.rel").write_text("extends cold_standby")
    >>> regenpoint.load("pumps.rel", {"n": 2})
    Cold standby with n spares: 4 states, 6 transitions
    """
    path = Path(path)
    return model_of(read_source(path), path.parent, values, clocks, max_states)


def loads(
    text: str, values: Values | None = None, *, clocks: Clocks | None = None, max_states: int = limits.STATES
) -> "Model":
    """Read and check the text of a model. Paths after `extends` start from the working folder.

    Parameters
    ----------
    text : str
        What a .rel file would hold.
    values, clocks, max_states
        As for `load`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import regenpoint
    >>> regenpoint.loads("extends cold_standby", clocks={"repair": "deterministic(2)"})
    Cold standby with n spares: 3 states, 4 transitions
    """
    return model_of(text_source(text, "<model>"), Path(), values, clocks, max_states)


def library() -> dict[str, str]:
    """Return the title of each library model, by the name that `extends` takes.

    Examples
    --------
    >>> import regenpoint
    >>> regenpoint.library()["cold_standby"]
    'Cold standby with n spares'
    """
    titles = {}
    for name, path in library_paths().items():
        program = read_program(read_source(path), path.parent, Report())
        titles[name] = program.title
    return titles


def model_of(source: Source, folder: Path, values: Values | None, clocks: Clocks | None, max_states: int) -> "Model":
    """Compile a source whose `extends` paths start from the folder."""
    if max_states < 1:
        raise wrong_call("the limit on states must be 1 or more")
    report = Report()
    program = read_program(source, folder, report)
    # Where a line could not be read, its parameter would wrongly be called unknown.
    if program.complete:
        program = overridden(program, values, clocks)
    return Model(compile_program(program, max_states, report))


class Model:
    """A checked model, from `load` or `loads`. It never changes.

    A measure is given as text, as it would stand in a .rel file: "mtsf", "busy(repairman)" or "1 - reliability(100)".
    Every method raises RelError for a fault in the model or the call, and issues a RelWarning for a result that is
    less accurate than was asked.
    """

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled

    @property
    def title(self) -> str:
        """The model's title, or else the name of its file."""
        program = self._compiled.program
        return program.title or Path(program.source.name).stem

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """What `rel check` warns of."""
        return self._compiled.warnings

    @cached_property
    def graph(self) -> "MultiDiGraph[str]":
        """The states and transitions as a networkx MultiDiGraph, built on first use. docs/api.md lists its attributes.

        Examples
        --------
        >>> import regenpoint
        >>> graph = regenpoint.loads("extends cold_standby").graph
        >>> [status for _, status in graph.nodes(data="status")]
        ['up', 'up', 'down']
        """
        written = self._compiled.structure.written
        declared = self._compiled.declared
        if declared is None:
            return graph_of(written, None)
        # The solver's process has passed through the instant states, but the graph shows them.
        process = bind(written, declared.values) if declared.structure.instants else declared.process
        return graph_of(written, process.weight[0])

    def replace(
        self, values: Values | None = None, *, clocks: Clocks | None = None, regenerative: bool | None = None
    ) -> "Model":
        """Return a variant of this model.

        Parameters
        ----------
        values, clocks : dict, optional
            Other values for some parameters, and other laws for some clocks, as for `load`.
        regenerative : bool, optional
            Whether the variant has the line `assume regenerative`. By default that stays as it is.

        Returns
        -------
        Model

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads("extends cold_standby")
        >>> variant = model.replace(clocks={"repair": "exponential(0.5)"})
        >>> round(variant.solve()["mtsf"], 6)
        70.0
        """
        compiled = self._with(values, clocks)
        if regenerative is not None and regenerative != compiled.program.is_regenerative:
            program = dataclasses.replace(compiled.program, is_regenerative=bool(regenerative))
            compiled = compile_program(program, compiled.most_states, Report())
        return Model(compiled)

    def solve(
        self,
        values: Values | None = None,
        measures: Measures | None = None,
        *,
        states: bool = False,
        method: str = _USUAL.method,
        seed: int = _USUAL.seed,
        precision: float = _USUAL.precision,
        budget: float = _USUAL.budget,
        executor: Executor | None = None,
    ) -> Solution:
        """Compute measures that are single numbers, such as the MTSF and the long-run availability.

        Parameters
        ----------
        values : dict, optional
            Other values for some parameters, for this call alone.
        measures : str or list of str, optional
            By default the MTSF, every usual long-run measure, and the model's own.
        states : bool, optional
            Whether to give each state's long-run share of time too.
        method : {"auto", "exact", "simulate"}, optional
            "auto" simulates only where no exact method applies, and "exact" raises RelError there.
        seed : int, optional
            The seed of a simulation.
        precision : float, optional
            The half-width of the 95% interval, relative to the value, at which a simulation stops.
        budget : float, optional
            The most seconds that a simulation may take.
        executor : concurrent.futures.Executor, optional
            Workers that share a simulation.

        Returns
        -------
        Solution
            A mapping from each measure to its value, with the `method`, `errors`, `intervals` and `states`.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads("extends cold_standby")
        >>> solution = model.solve({"lambda": 0.25}, ["mtsf", "availability"])
        >>> round(solution["mtsf"], 4), round(solution["availability"], 4), solution.method
        (15.1111, 0.8772, 'exact')
        """
        compiled = self._with(values)
        settings = Settings(method, seed, precision, budget, executor)
        return warned(_solving.solution(compiled, measures, settings, states))

    def transient(
        self,
        at: Iterable[float],
        measures: Measures | None = None,
        *,
        values: Values | None = None,
        vary: Variations | None = None,
        method: str = _USUAL.method,
        seed: int = _USUAL.seed,
        precision: float = _USUAL.precision,
        budget: float = _USUAL.budget,
        executor: Executor | None = None,
    ) -> Table:
        """Compute curves over time, such as the reliability R(t).

        Parameters
        ----------
        at : list of float
            The times.
        measures : str or list of str, optional
            Measures in `t`. By default "reliability(t)", "availability(t)" and the model's own curves.
        vary : dict, optional
            As for `sweep`. There is then a curve for each of its values and laws.
        values, method, seed, precision, budget, executor
            As for `solve`.

        Returns
        -------
        Table
            A mapping from "t" and each measure to a numpy column.

        Examples
        --------
        >>> import regenpoint
        >>> one_unit = regenpoint.loads("extends cold_standby", {"n": 0})
        >>> one_unit.transient([0, 10])["reliability(t)"].round(4).tolist()
        [1.0, 0.3679]
        """
        settings = Settings(method, seed, precision, budget, executor)
        if not vary:
            return warned(_solving.curves(self._with(values), at, measures, settings))
        variant: Variant = partial(self._with, values)
        return warned(_solving.sweep([(self.title, variant)], vary, measures, settings, at))

    def sweep(
        self,
        vary: Variations,
        measures: Measures | None = None,
        *,
        values: Values | None = None,
        beside: Sequence["Model"] = (),
        method: str = _USUAL.method,
        seed: int = _USUAL.seed,
        precision: float = _USUAL.precision,
        budget: float = _USUAL.budget,
        executor: Executor | None = None,
    ) -> Table:
        """Compute measures over a grid of parameter values and clocks' laws.

        Parameters
        ----------
        vary : dict
            For each parameter a list of values, and for each clock a list of laws. Every combination is solved.
        beside : list of Model, optional
            Other models to solve at the same points. The table then has a column "model".
        measures, values, method, seed, precision, budget, executor
            As for `solve`. The executor's workers share the points.

        Returns
        -------
        Table
            A mapping from each varied name and each measure to a numpy column. A point that is not valid is warned
            of, and has NaN.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads("extends cold_standby")
        >>> model.sweep({"lambda": [0.25, 1]}, "mtsf")["mtsf"].round(4).tolist()
        [15.1111, 2.3333]
        """
        models = [self, *beside]
        variants: list[tuple[str, Variant]] = []
        for title, model in zip(_distinct_titles(models), models, strict=True):
            variants.append((title, partial(model._with, values)))
        settings = Settings(method, seed, precision, budget, executor)
        return warned(_solving.sweep(variants, vary, measures, settings))

    def breakeven(self, measure: str, vary: Ranges, *, values: Values | None = None) -> BreakEven:
        """Find every value of one parameter, within its range, at which a measure is zero.

        Parameters
        ----------
        measure : str
            For instance a profit, or the difference between a measure and its target.
        vary : dict
            One parameter, with its range (low, high), or with a `range` of whole numbers.
        values : dict, optional
            As for `solve`.

        Returns
        -------
        BreakEven
            Its `roots` are those values.

        Examples
        --------
        >>> import regenpoint
        >>> one_unit = regenpoint.loads("extends cold_standby", {"n": 0})
        >>> [root] = one_unit.breakeven("availability - 0.8", {"lambda": (0.01, 1)}).roots
        >>> round(root, 6)
        0.125
        """
        return warned(_searches.break_even(self._with(values), measure, vary))

    def optimize(
        self,
        vary: Ranges,
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        subject_to: str | Sequence[str] = (),
        values: Values | None = None,
    ) -> Optimum:
        """Find the values of some parameters at which a measure is least, or greatest.

        Parameters
        ----------
        vary : dict
            Each parameter to choose, with its range (low, high), or with whole numbers such as `range(1, 9)`.
        minimize, maximize : str
            The measure. Give one of the two.
        subject_to : str or list of str, optional
            Constraints, such as "availability >= 0.99".
        values : dict, optional
            As for `solve`.

        Returns
        -------
        Optimum
            It has the best point `at`, the `value` there, and what holds it back: `on_boundary` and `binding`.
            `starts_agreeing` says how many of the search's `starts` reached that value.

        Examples
        --------
        >>> import regenpoint
        >>> one_unit = regenpoint.loads("extends cold_standby", {"n": 0})
        >>> best = one_unit.optimize({"mu": (0.1, 5)}, maximize="10 * availability - mu")
        >>> round(best.at["mu"], 4), round(best.value, 4)
        (0.9, 8.1)
        """
        measure = minimize or maximize
        if not measure or (minimize and maximize):
            raise wrong_call("give one measure, either to minimize or to maximize")
        return warned(_searches.optimum(self._with(values), vary, measure, subject_to, maximise=bool(maximize)))

    def sensitivity(self, measure: str, *, values: Values | None = None) -> Sensitivity:
        """Find how strongly a measure depends on each parameter.

        Parameters
        ----------
        measure : str
            Any measure that is a single number and can be solved exactly.
        values : dict, optional
            As for `solve`.

        Returns
        -------
        Sensitivity
            It has the measure's `value`, and its `derivatives` and `elasticities` by parameter.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads('''
        ... param lambda = 0.1
        ... state Working up
        ... state Failed down
        ... Working -> Failed rate lambda
        ... ''')
        >>> round(model.sensitivity("mtsf").derivatives["lambda"], 4)
        -100.0
        """
        return warned(_searches.sensitivity(self._with(values), measure))

    def importance(self, *, at: float | None = None, values: Values | None = None) -> Importance:
        """Rank the parts of a model by how much each matters to the unavailability.

        Parameters
        ----------
        at : float, optional
            The time. By default the long run is meant.
        values : dict, optional
            As for `solve`.

        Returns
        -------
        Importance
            It has `birnbaum`, `criticality`, `fussell_vesely`, `raw` and `rrw`, each by part.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads("part a prob 0.1\\npart b prob 0.2\\nworks when a or b")
        >>> round(model.importance().birnbaum["a"], 6)
        0.2
        """
        return warned(_importance.importance(self._with(values), at))

    def cuts(self, *, top: int = _importance.USUAL_TOP, at: float | None = None, values: Values | None = None) -> Cuts:
        """Find the minimal cut sets of a model of parts: the smallest sets of parts whose loss takes the system down.

        Parameters
        ----------
        top : int, optional
            How many of the likeliest are listed. All of them are counted.
        at : float, optional
            The time at which their chances are taken. By default the long run is meant.
        values : dict, optional
            As for `solve`.

        Returns
        -------
        Cuts
            It has the `cuts` with their `chances`, and in `orders` how many there are of each size.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads("part a prob 0.1\\npart b prob 0.2\\nworks when a or b")
        >>> model.cuts().cuts
        [['a', 'b']]
        """
        return warned(_importance.cuts(self._with(values), top, at))

    def fuzzy(
        self,
        measures: Measures | None = None,
        *,
        levels: Iterable[float] = _spreads.USUAL_LEVELS,
        values: Values | None = None,
    ) -> FuzzyMeasures:
        """Find the measures as fuzzy numbers, where parameters are written as `fuzzy(a, b, c)` or `fuzzy(a, b, c, d)`.

        Parameters
        ----------
        measures : str or list of str, optional
            As for `solve`. They must be solved exactly.
        levels : list of float, optional
            The levels α of the cuts, from 0 to 1. By default every tenth.
        values : dict, optional
            As for `solve`. A number makes a parameter crisp, and a text such as "fuzzy(1, 2, 4)" makes it fuzzy.

        Returns
        -------
        FuzzyMeasures
            Its `low` and `high` have each measure's least and greatest value over the cuts, at each level.

        Examples
        --------
        >>> import regenpoint
        >>> one_unit = regenpoint.loads("extends cold_standby", {"n": 0, "lambda": "fuzzy(0.05, 0.1, 0.2)"})
        >>> cuts = one_unit.fuzzy("mtsf", levels=[0, 1])
        >>> [round(end, 6) for end in cuts.low["mtsf"] + cuts.high["mtsf"]]
        [5.0, 10.0, 20.0, 10.0]
        """
        return warned(_spreads.fuzzy_measures(self._with(values), measures, levels))

    def uncertainty(
        self,
        measures: Measures | None = None,
        *,
        percentiles: Iterable[float] = _spreads.USUAL_PERCENTILES,
        values: Values | None = None,
        seed: int = _USUAL.seed,
        precision: float = _spreads.USUAL_PRECISION,
        budget: float = _USUAL.budget,
        executor: Executor | None = None,
    ) -> Uncertainty:
        """Find the means and the percentiles of the measures, where parameters follow their `prior` lines.

        Parameters
        ----------
        measures : str or list of str, optional
            As for `solve`. They must be solved exactly.
        percentiles : list of float, optional
            In percent. By default 5, 50 and 95.
        values : dict, optional
            As for `solve`. A parameter that is given a value is no longer drawn from its prior.
        seed : int, optional
            The seed of the points at which the model is solved.
        precision : float, optional
            The relative error at which the sampling stops.
        budget : float, optional
            The seconds after which it stops anyway.
        executor : concurrent.futures.Executor, optional
            Workers that share the points.

        Returns
        -------
        Uncertainty
            A mapping from each measure to its mean, with `percentiles`, `errors` and `percentile_errors`.

        Examples
        --------
        >>> import regenpoint
        >>> one_unit = regenpoint.loads("extends cold_standby\\nprior lambda ~ gamma(5, 40)", {"n": 0})
        >>> round(one_unit.uncertainty("mtsf")["mtsf"], 1)
        10.0
        """
        settings = Settings("exact", seed, precision, budget, executor, judges=False)
        return warned(_spreads.uncertainty(self._with(values), measures, percentiles, settings))

    def estimate(
        self,
        data: File,
        measures: Measures | None = None,
        *,
        values: Values | None = None,
        interval: str = "transformed",
        level: float = 0.95,
        resamples: int = 1000,
        seed: int = _USUAL.seed,
        sheet: str | None = None,
        decimal: str | None = None,
        fix: Names = (),
        columns: Mapping[str, str] | None = None,
        unit: str | None = None,
        dates: str | None = None,
        until: str | datetime.date | float | None = None,
        rank: Names = (),
        times: str | None = None,
    ) -> Estimate:
        """Fit the model to observed durations, and give its measures with intervals.

        Parameters
        ----------
        data : str or path
            A CSV or xlsx file, with a column of durations for each clock or rate to fit. docs/estimation.md
            describes it.
        measures, values
            As for `solve`.
        interval : {"transformed", "wald", "profile", "bootstrap", "bayes"}, optional
            How the intervals are found.
        level : float, optional
            Their confidence level.
        resamples, seed : int, optional
            The number of draws, and their seed, for intervals that need random ones.
        sheet : str, optional
            The sheet of a workbook.
        decimal : str, optional
            The file's decimal mark, where that is not plain from the file.
        fix : str or list of str, optional
            Parameters that keep the model's values.
        columns : dict, optional
            For a clock or rate, the heading of its column, where that is not its name; or "END-START" for the time
            between two columns, where "previous(HEADING)" is a column one row up. The keys "status", "censored",
            "count", "entry" and "unit" give the headings of such columns.
        unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
            The model's unit of time. Dates need it, and columns whose headings name another are converted to it.
        dates : {"dmy", "mdy", "ymd"}, optional
            The order of day, month and year, where that is not plain from the file.
        until : str, date or float, optional
            When the records end. What has a start and no end was still running then.
        rank : str or list of str, optional
            Columns for which every suitable law is fitted and ranked.
        times : {"gaps", "ages"}, optional
            What the column of a clock that is kept holds: the times between one machine's failures, or its age at
            each. A column `unit` separates the machines.

        Returns
        -------
        Estimate
            A mapping from each measure to its value, with `intervals`, `estimates` and `standard_errors`.

        Examples
        --------
        >>> import pathlib, regenpoint
        >>> lines = "lambda 3 12 20 45 8 31 1 17 26 37".split()
        >>> _ = pathlib.Path("lives.csv").write_text("\\n".join(lines))
        >>> one_unit = regenpoint.loads("extends cold_standby", {"n": 0})
        >>> fit = one_unit.estimate("lives.csv", "mtsf")
        >>> round(fit.estimates["lambda"], 4), round(fit["mtsf"], 4)
        (0.05, 20.0)
        """
        request = _estimating.requested(interval, level, resamples, seed)
        end = None if until is None else str(until)
        data_file = DataFile(Path(data), sheet, decimal, columns or {}, times=times, unit=unit, dates=dates, until=end)
        result = _estimating.estimate(self._with(values), data_file, measures, request, fix, rank)
        return warned(dataclasses.replace(result, _given=values))

    def study(
        self,
        sizes: Iterable[int],
        replicates: int = 1000,
        measures: Measures | None = None,
        *,
        values: Values | None = None,
        interval: str = "transformed",
        level: float = 0.95,
        resamples: int = 1000,
        seed: int = _USUAL.seed,
        fix: Names = (),
        observe: Names = (),
        executor: Executor | None = None,
    ) -> Study:
        """Find by simulation how well samples of each size would estimate the measures.

        Parameters
        ----------
        sizes : list of int
            The numbers of durations in a sample.
        replicates : int, optional
            How many samples of each size are drawn.
        measures : str or list of str, optional
            By default the MTSF and the availability.
        values : dict, optional
            The true values of some parameters. They are estimated like the rest; only those in `fix` are known.
        observe : str or list of str, optional
            What samples are drawn of. By default every random clock and every rate parameter.
        interval, level, resamples, seed, fix
            As for `estimate`.
        executor : concurrent.futures.Executor, optional
            Workers that share the replicates.

        Returns
        -------
        Study
            A mapping from names to numpy columns, such as the bias and the intervals' coverage, with a row for each
            size and measure.

        Examples
        --------
        >>> import regenpoint
        >>> one_unit = regenpoint.loads("extends cold_standby", {"n": 0})
        >>> study = one_unit.study([10, 30], 200, "mtsf", observe="lambda")
        >>> study["size"].tolist(), bool(study["coverage"].min() > 0.85)
        ([10.0, 30.0], True)
        """
        request = _estimating.requested(interval, level, resamples, seed)
        settings = Settings(executor=executor)
        compiled = self._with(values)
        return warned(_replicating.study(compiled, sizes, replicates, measures, request, fix, observe, settings))

    def verify(self, *, values: Values | None = None, seed: int = _USUAL.seed) -> Verdicts:
        """Test each of the model's claims, at the model's values and at random ones.

        Parameters
        ----------
        values : dict, optional
            Parameters that keep the given values in every test.
        seed : int, optional
            The seed of the random values.

        Returns
        -------
        Verdicts
            A mapping from each claim's label to its verdict, which has `holds` and may have a `counterexample`.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads('''
        ... extends cold_standby
        ... claim "7" mtsf == 2 / lambda
        ... ''')
        >>> model.verify()["7"].holds
        False
        """
        compiled = self._with(values)
        settings = Settings(seed=seed)
        return warned(verdicts(compiled, settings.seed))

    @overload
    def equations(self, *, values: Values | None = None) -> "Equations": ...

    @overload
    def equations(self, *, values: Values | None = None, form: str) -> "Equations | StateEquations": ...

    def equations(self, *, values: Values | None = None, form: str = "renewal") -> "Equations | StateEquations":
        """Derive the model's equations, with the laws left general.

        Parameters
        ----------
        values : dict, optional
            Parameters that become numbers. The others stay symbols.
        form : {"renewal", "kolmogorov", "balance", "supplementary"}, optional
            "renewal" gives the kernels, transition probabilities, sojourn times and renewal systems of the
            regenerative point technique. The others give equations for the states' probabilities: the forward
            equations, their steady state, and those with the age as a supplementary variable.

        Returns
        -------
        Equations or StateEquations
            The first for "renewal". Both hold lists of sympy equations, and have `latex()`.

        Examples
        --------
        >>> import regenpoint
        >>> equations = regenpoint.loads("extends cold_standby").equations()
        >>> equations.sojourn_times[0].rhs
        1/lambda
        """
        from regenpoint._algebra import Equations, StateEquations
        from regenpoint.algebra.kernels.renewal import derive_equations
        from regenpoint.algebra.state_equations import FORMS, derive_state_equations

        forms = ["renewal", *FORMS]
        if form not in forms:
            raise wrong_call(f"there is no form `{form}`", suggestion(form, forms, f"use {listed(forms)}"))
        structure = self._with(values).for_algebra()
        if form == "renewal":
            return Equations(self.title, derive_equations(structure))
        return StateEquations(self.title, derive_state_equations(structure, form))

    def formula(
        self,
        measure: str,
        *,
        values: Values | None = None,
        general: bool = False,
        substituted: bool = False,
        inverted: bool = False,
    ) -> "Formula":
        """Derive the closed form of a long-run measure or the MTSF, or the Laplace transform of a measure in `t`.

        Parameters
        ----------
        measure : str
            The measure.
        values : dict, optional
            Parameters that become numbers. The others stay symbols.
        general : bool, optional
            Whether to leave the laws as transforms g*(·) and means.
        substituted : bool, optional
            Whether to give one factored expression, rather than N/D in the transition probabilities.
        inverted : bool, optional
            Whether to give a curve itself, as a sum of exponentials. Its transform must be rational.

        Returns
        -------
        Formula
            It has the sympy `expression` with its `where` and `conditions`, and `latex()` and `python()`.

        Examples
        --------
        >>> import regenpoint
        >>> one_unit = regenpoint.loads("extends cold_standby", {"n": 0})
        >>> one_unit.formula("availability", substituted=True).expression
        mu/(lambda + mu)
        """
        from regenpoint._algebra import Formula
        from regenpoint.algebra.closed_forms import formulas, inverses

        if inverted and general:
            raise wrong_call("a transform with general laws cannot be inverted", "leave out `--general`")
        compiled = self._with(values)
        structure = compiled.for_algebra()
        parsed = compiled.measure(measure, "MEASURE")
        if inverted:
            return Formula(measure, inverses.inverted(structure, parsed))
        return Formula(measure, formulas.closed_form(structure, parsed, general, substituted))

    def draw(self, path: File, *, kind: str | None = None) -> None:
        """Write a diagram, with a RelWarning if parts are folded away or labels would be under 8 points on a page.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .svg, .png, .pdf or .dot; or for TikZ, .tikz for a picture and .tex for a
            whole document.
        kind : {"states", "blocks", "tree"}, optional
            The state diagram or, for a model of parts, the reliability block diagram or the fault tree. By default
            the states, unless a model of parts has more than 30, or only `prob` parts.

        Examples
        --------
        >>> import regenpoint
        >>> regenpoint.loads("extends cold_standby").draw("standby.svg")
        """
        for message in self._write_diagram(path, kind):
            warnings.warn(message, RelWarning, stacklevel=2)

    def _write_diagram(self, path: File, kind: str | None = None) -> list[str]:
        """Write a diagram, and return its warnings for the caller to show."""
        from regenpoint.render.diagram import FORMATS, cautions_about, image_of, picture_for

        path = Path(path)
        image_format = format_of(path, FORMATS)
        picture = picture_for(self._compiled, kind)
        write_file(path, image_of(picture, image_format))
        return cautions_about(picture)

    def export(self, path: File) -> None:
        """Write the model for other programs.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .graphml or .json for the graph, and .prism or .sm for PRISM and Storm,
            which take only a model with constant rates, or one in discrete time.

        Examples
        --------
        >>> import regenpoint
        >>> regenpoint.loads("extends cold_standby").export("standby.graphml")
        """
        from regenpoint.render import exports, prism

        path = Path(path)
        graph_writers = {"graphml": exports.as_graphml, "json": exports.as_json}
        file_format = format_of(path, [*graph_writers, "prism", "sm"])
        if file_format not in graph_writers:
            write_file(path, prism.as_prism(self._compiled.instance()))
            return

        transitions = len(self._compiled.structure.layout.source)
        limit = limits.EXPORTED_TRANSITIONS
        if transitions > limit:
            message = f"{transitions:,} transitions are more than the limit of {limit:,} for this format"
            raise wrong_call(message, "export `.prism`, which keeps the rules")
        write_file(path, graph_writers[file_format](self.graph))

    def report(
        self,
        path: File,
        *,
        sections: Sequence[str] | None = None,
        figures: Sequence[Table] = (),
        tables: Sequence[Table] = (),
        cases: Sequence[Clocks] = (),
        beside: Sequence["Model"] = (),
        digits: int = 6,
        estimate: Estimate | None = None,
        executor: Executor | None = None,
    ) -> None:
        """Write the model as a manuscript.

        Parameters
        ----------
        path : str or path
            Its ending gives the format: .docx, .html for one page, or .tex with the figures beside it.
        sections : list of str, optional
            The sections, if not the usual ones. docs/manuscript.md names them.
        figures, tables : list of Table, optional
            Results of `sweep` or `transient`, to be plotted or printed.
        cases : list of dict, optional
            Particular cases. Each gives some clocks other laws.
        beside : list of Model, optional
            Other models to compare this one with.
        digits : int, optional
            The most significant digits of a number, up to 10.
        estimate : Estimate, optional
            A result of this model's `estimate`, which gets a section. If all that it fitted are parameters, the other
            sections use the estimates too.
        executor : concurrent.futures.Executor, optional
            Workers that draw the figures while the algebra is done.

        Examples
        --------
        >>> import regenpoint
        >>> model = regenpoint.loads("extends cold_standby")
        >>> model.report("standby.html", sections=["states", "results"], cases=[{"repair": "exponential(0.5)"}])
        """
        from regenpoint._report import Wishes, write_report

        values = None if estimate is None else estimate._values_for(self._compiled)
        particular_cases = [self._with(values, laws) for laws in cases]
        others = [other._compiled for other in beside]
        wishes = Wishes(sections, figures, tables, particular_cases, others, digits, estimate)
        write_report(self._with(values), Path(path), wishes, executor)

    def __repr__(self) -> str:
        compiled = self._compiled
        sizes = []
        if compiled.program.inventory:
            sizes.append(_counted(len(compiled.program.inventory.parts), "part"))
        if compiled.is_modular:
            sizes += [_counted(len(compiled.plant.modules), "module"), compiled.states_in_words]
        else:
            layout = compiled.structure.written.layout
            sizes += [_counted(layout.size, "state"), _counted(len(layout.source), "transition")]
        return for_console(f"{self.title}: {', '.join(sizes)}")

    def _repr_svg_(self) -> str | None:
        """Return the diagram that a notebook displays, or None for a model that is too large to draw."""
        return self._svg(kind=None)

    def _svg(self, kind: str | None) -> str | None:
        """Return a diagram of this kind, or None if it cannot be drawn."""
        from regenpoint.render.diagram import image_of, picture_for
        from regenpoint.render.diagram.kinds import Kind, kind_of

        try:
            if kind_of(self._compiled, kind) is Kind.STATES and not self._compiled.is_listed:
                return None
            return image_of(picture_for(self._compiled, kind), "svg").decode()
        except RelError:
            return None

    def _with(self, values: Values | None, clocks: Clocks | None = None) -> Compiled:
        """Compile the model with other values and laws, if there are any."""
        compiled = self._compiled
        if not values and not clocks:
            return compiled
        program = overridden(compiled.program, values, clocks)
        return compile_program(program, compiled.most_states, Report())


def _distinct_titles(models: list[Model]) -> list[str]:
    """Return the models' titles or, if two are the same, their numbers and files."""
    titles = [model.title for model in models]
    if len(set(titles)) == len(titles):
        return titles
    return [f"{number}: {model._compiled.program.source.name}" for number, model in enumerate(models, 1)]


def _counted(count: int, noun: str) -> str:
    """Word a count, as in `1 state` and `2 states`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
