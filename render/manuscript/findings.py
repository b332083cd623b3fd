"""What a chart shows, in words. Each statement rests on a finding of `studies/graphical/trends.py`."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from regenpoint.numerics.arrays import Array
from regenpoint.render.document import Inline, Paragraph, Reference, Setting, prose, with_interval
from regenpoint.render.manuscript.charts import Chart, Curve, across_in_prose, choices_in_prose
from regenpoint.render.manuscript.naming import glosses, naming
from regenpoint.render.manuscript.paper import Paper
from regenpoint.render.manuscript.words import in_brackets, joined, listed, number_word
from regenpoint.studies.graphical.families import Crossing
from regenpoint.studies.graphical.trends import Bounded, Trend, order_of, trend_of

_TREND_WORDS = {
    Trend.RISES: "increases as {} increases",
    Trend.FALLS: "decreases as {} increases",
    Trend.ENDS_HIGHER: "increases overall as {} increases",
    Trend.ENDS_LOWER: "decreases overall as {} increases",
    Trend.PEAKS: "first rises and then falls as {} increases",
    Trend.DIPS: "first falls and then rises as {} increases",
    Trend.FLAT: "shows no change with {} beyond the accuracy of the computation",
    Trend.MIXED: "is not monotone in {}",
}
_ORDER_WORDS = {
    Trend.RISES: "At every {} shown, it is higher for a larger {}.",
    Trend.FALLS: "At every {} shown, it is lower for a larger {}.",
    Trend.FLAT: "At every {} shown, the curves for all values of {} coincide within the accuracy of the computation.",
    Trend.MIXED: "The curves cross, so it depends on {} whether a larger {} raises or lowers it.",
}
_MOST_CURVES_DESCRIBED = 4


def shared_trend(chart: Chart) -> Trend:
    """Return the trend that all curves of a chart have, or UNCLEAR if they differ."""
    trends = {trend_of(curve.points) for curve in chart.curves}
    return trends.pop() if len(trends) == 1 and chart.is_numeric else Trend.UNCLEAR


class Findings:
    """Puts one chart into words."""

    def __init__(self, paper: Paper, chart: Chart) -> None:
        self._paper = paper
        self._chart = chart
        self._measure = naming(paper, chart.measure)
        self._across = across_in_prose(paper, chart)

    def paragraph(self, figure: str) -> Paragraph:
        """Return the paragraph below the figure of this name."""
        sentences = [self.opening(figure), *self._along(), *self._between()]
        profit = self._paper.profit
        if profit and profit.key == self._chart.measure and self._chart.is_numeric:
            sentences += self.break_even()
            crossings = [crossing for curve in self._chart.curves for crossing in curve.crossings]
            if any(crossing.value is not None for crossing in crossings):
                sentences.append(Paragraph("A filled dot marks each break-even point."))
        return joined(sentences)

    def opening(self, figure: str) -> Paragraph:
        """Return the sentences that say what is plotted."""
        chart = self._chart
        curves = Paragraph("")
        if chart.second:
            curves = prose(" for {} values of {}", number_word(len(chart.curves)), self._paper.symbol(chart.second))
        sentences = [
            prose("{} shows the {} against {}{}.", Reference(figure), self._measure.noun, self._across, curves)
        ]
        sentences += self.symbols_explained()
        if chart.is_simulated:
            sentences.append(Paragraph("The points were simulated, and the bands are 95% confidence intervals."))
        return joined(sentences)

    def symbols_explained(self) -> list[Paragraph]:
        """Return what the symbols that were made up for the measure stand for, if it has any."""
        if self._measure.words or self._measure.symbol is None:
            return []
        phrases = glosses(self._paper, [self._measure.symbol])
        return [prose("Here {}.", joined(phrases, "; "))] if phrases else []

    def _along(self) -> Iterator[Paragraph]:
        """Yield how the curves run from left to right."""
        chart = self._chart
        if not chart.is_numeric:
            return
        trend = shared_trend(chart)
        if trend is not Trend.UNCLEAR:
            typical = chart.curves[len(chart.curves) // 2]
            yield prose("The {} {}.", self._measure.noun, prose(_TREND_WORDS[trend], self._across))
            yield from self._extent(typical, trend)
        elif len(chart.curves) <= _MOST_CURVES_DESCRIBED:
            for curve in chart.curves:
                own = trend_of(curve.points)
                if own is not Trend.UNCLEAR:
                    yield prose("{} {}.", self._for(curve), prose(_TREND_WORDS[own], self._across))

    def _for(self, curve: Curve, subject: Inline = "it") -> Paragraph:
        """Return the start of a sentence about one curve."""
        if len(self._chart.curves) == 1:
            return Paragraph("It")
        return prose("For {} {}", choices_in_prose(self._paper, curve.choices), subject)

    def _extent(self, curve: Curve, trend: Trend) -> Iterator[Paragraph]:
        """Yield the values of one curve at its ends, or at its peak."""
        if trend in (Trend.PEAKS, Trend.DIPS):
            values = curve.points.values
            word, point = ("largest", values.argmax()) if trend is Trend.PEAKS else ("smallest", values.argmin())
            yield prose(
                f"{{}} is {word}, among the points computed, with {{}}.", self._for(curve), self._at(curve, int(point))
            )
        elif trend is Trend.FLAT:
            yield prose("{} is {}.", self._for(curve), self._value(curve.points, 0))
        else:
            yield prose("{} goes from {} to {}.", self._for(curve), self._at(curve, 0), self._at(curve, -1))

    def _at(self, curve: Curve, point: int) -> Paragraph:
        """Return a curve's value at one of its points, as "70 at λ = 0.1"."""
        place = Setting(self._paper.symbol(self._chart.across), float(self._paper.number(self._chart.x[point])))
        return prose("{} at {}", self._value(curve.points, point), place)

    def _value(self, points: Bounded, point: int) -> Inline:
        """Return one value, with the digits that its bounds support."""
        if self._chart.is_simulated:
            value, _, _ = with_interval(points.values[point], points.low[point], points.high[point])
            return prose("about {}", float(value))
        return self._paper.number(points.values[point], points.errors[point])

    def _between(self) -> Iterator[Paragraph]:
        """Yield how the curves lie to one another. At time 0 they all have the same value, which says nothing."""
        chart = self._chart
        if not chart.second or not chart.is_numeric:
            return
        starts_together = chart.across == "t" and chart.x[0] == 0
        shown = slice(1 if starts_together else 0, None)
        in_order = sorted(chart.curves, key=lambda curve: curve.choices[0].value)
        order = order_of([curve.points.at(shown) for curve in in_order])
        if order is not Trend.UNCLEAR:
            across = prose("{} > 0", self._across) if starts_together else self._across
            yield prose(_ORDER_WORDS[order], across, self._paper.symbol(chart.second))

    def break_even(self) -> list[Paragraph]:
        """Return for which values within the range a profit is positive."""
        curves = self._chart.curves
        if not all(curve.points.is_finite for curve in curves):
            return []
        signs = np.array([curve.points.signs() for curve in curves])
        if (signs == 1).all():
            return [Paragraph("The system is profitable at every point shown, so no break-even point appears.")]
        if (signs == -1).all():
            return [Paragraph("The system runs at a loss at every point shown, so no break-even point appears.")]

        crosses_once = all(
            len(curve.crossings) == 1 and _are_all_changes_known(curve.points.signs(), curve.crossings)
            for curve in curves
        )
        if crosses_once and self._chart.second and len(set(signs[:, 0])) == 1:
            side = "less" if signs[0, 0] == 1 else "greater"
            points = listed([self.place(curve.crossings[0]) for curve in curves])
            levels = listed([self._paper.number(float(curve.choices[0].value)) for curve in curves])
            template = (
                f"{{}}, the system is profitable only if {{}} is {side} than the break-even point, "
                "which is {} for {} = {} respectively."
            )
            second = self._paper.symbol(self._chart.second)
            return [prose(template, self._over_the_range(), self._across, points, second, levels)]

        sentences: list[Paragraph] = []
        for curve in curves[:_MOST_CURVES_DESCRIBED]:
            stretches = self.stretches(curve.points, curve.crossings)
            verdicts = [prose("{} {}", "positive" if sign == 1 else "negative", where) for sign, where in stretches]
            if verdicts:
                subject = self._for(curve) if sentences else self._for(curve, prose("the {}", self._measure.noun))
                sentences.append(prose("{} is {}.", subject, joined(verdicts, ", and ")))
        return sentences

    def _over_the_range(self) -> Paragraph:
        """Return "For λ between 0.1 and 2". The profit's range may be wider than that of the other charts."""
        low = self._paper.number(self._chart.x.min())
        high = self._paper.number(self._chart.x.max())
        return prose("For {} between {} and {}", self._across, low, high)

    def stretches(self, points: Bounded, crossings: Sequence[Crossing]) -> list[tuple[int, Paragraph]]:
        """Return each stretch over which a curve keeps its sign: that sign, and words such as "for λ below 0.2".

        Where errors hide the sign at some points, or a crossing is known only roughly, it names the sure points.
        """
        signs = points.signs()
        if not signs.any():
            return []
        if (signs == signs[0]).all():
            return [(int(signs[0]), prose("at every {} shown", self._across))]
        if not _are_all_changes_known(signs, crossings):
            return self._sure_stretches(signs)

        places = [self.place(crossing) for crossing in crossings]
        phrases = [prose("for {} below {}", self._across, places[0])]
        phrases += [prose("between {} and {}", left, right) for left, right in pairwise(places)]
        phrases.append(prose("for {} above {}", self._across, places[-1]))
        return [(int(signs[0]) * (-1) ** step, phrase) for step, phrase in enumerate(phrases)]

    def _sure_stretches(self, signs: Array) -> list[tuple[int, Paragraph]]:
        """Return each run of points that surely have one sign."""
        stretches = []
        for run in np.split(np.arange(len(signs)), np.flatnonzero(np.diff(signs)) + 1):
            first, last = (self._paper.number(self._chart.x[point]) for point in (run[0], run[-1]))
            if len(run) == 1:
                phrase = prose("at {} = {}", self._across, first)
            else:
                phrase = prose("at the points from {} = {} to {}", self._across, first, last)
            if signs[run[0]]:
                stretches.append((int(signs[run[0]]), phrase))
        return stretches

    def place(self, crossing: Crossing) -> Inline:
        """Return the value at which a curve crosses zero."""
        assert crossing.value is not None
        return self._paper.number(crossing.value, crossing.error)


def _are_all_changes_known(signs: Array, crossings: Sequence[Crossing]) -> bool:
    """Tell whether every crossing has its value, and the only points without a sure sign lie on a crossing."""
    if not crossings or any(crossing.value is None for crossing in crossings) or not (signs[0] and signs[-1]):
        return False
    unsure = np.flatnonzero(signs == 0)
    return bool((signs[unsure - 1] * signs[unsure + 1] == -1).all())


def parameter_in_prose(paper: Paper, name: str) -> Paragraph:
    """Return a parameter's symbol with its meaning."""
    return in_brackets(paper.symbol(name), paper.meaning(name))
