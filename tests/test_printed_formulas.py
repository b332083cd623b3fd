"""The formulas of a report, read from its LaTeX and evaluated, give its printed numbers and agree with the solver."""

import re
from functools import cache

import numpy as np
import pytest
from helpers import example
from printed import Printed, integral
from render_helpers import blocks_of

from regenpoint.algebra.paper.symbols import MeasureKind, PaperNotation
from regenpoint.render.latex import as_latex
from regenpoint.render.mathematics.latex import latex

S = 0.3
SECTIONS = [
    "notation",
    "kernels",
    "sojourn",
    "reliability",
    "availability",
    "busy",
    "counts",
    "profit",
    "cases",
    "results",
]
CONVOLUTION = r" \circledast "

each_model = pytest.mark.parametrize(
    "name",
    [
        "diagrams/inspected",
        "two_repairmen",
        "two_phase_repair",
        "semi_up",
        "two_server_maintenance",
        "intermittent_use",
        "spares",
    ],
)


@cache
def report_of(name):
    """Return a model and its report. Only the survival functions, which are not printed, come from the model."""
    model = example(name, repair="gamma(2.5, 1.5)") if name == "spares" else example(name)
    compiled = model._compiled
    notation = PaperNotation(compiled.structure)
    survivals = {}
    for clock, law in compiled.instance().process.laws.items():
        printed = latex(notation.functions(clock).survival).removesuffix("({t})")
        survivals[re.sub(r"^\{(.*?\})\}", r"\1", printed)] = law.sf
    return model, Printed(as_latex(blocks_of(model, SECTIONS)), survivals, S)


@each_model
def test_the_printed_formulas_give_the_printed_numbers(name):
    _, report = report_of(name)
    assert len(report.results) >= 3
    for symbol, number in report.results.items():
        assert float(f"{report.evaluate(symbol):.6g}") == pytest.approx(number, rel=1e-9), symbol


@each_model
def test_every_sum_and_every_particular_case_holds(name):
    _, report = report_of(name)
    constants = [sides for sides in report.equations if len(sides) == 2 and "({t})" not in sides[0]]
    assert any(" + {m}" in left for left, _ in constants) or name == "intermittent_use"
    for left, right in constants:
        is_the_transform_of_an_unknown = "({s})" in left and "{N}" in right
        if not is_the_transform_of_an_unknown:
            assert report.evaluate(left) == pytest.approx(report.evaluate(right), rel=1e-6), left


@each_model
def test_each_probability_and_mean_time_is_an_integral_of_its_kernel(name):
    _, report = report_of(name)
    lefts = {left for left, *_ in report.equations}
    kernels = [left for left in lefts if left.startswith("{q}_")]
    assert len(kernels) >= 4
    for kernel in kernels:
        for letter, power in (("p", 0), ("m", 1)):
            symbol = "{" + letter + kernel[2:].removesuffix("({t})")
            if symbol in lefts:
                moment = integral(lambda t, kernel=kernel, power=power: t**power * report.evaluate(kernel, t=t), None)
                assert report.evaluate(symbol) == pytest.approx(moment, rel=1e-6), symbol


def solved_recursion(report, unknown):
    """Return the transform at S of a recursion's first unknown, from the printed recursion for the same letter."""
    letter = re.sub(r"_\{.*?\}|\*|\^\{\*\}|\(\{s\}\)", "", unknown)
    system = {
        left: right
        for left, *_, right in report.equations
        if left.endswith("({t})") and re.sub(r"_\{.*?\}|\(\{t\}\)", "", left) == letter
    }
    unknowns = list(system)
    matrix = np.eye(len(system))
    terms = np.zeros(len(system))
    for row, right in enumerate(system.values()):
        for part in right.replace(r"\qquad {}", " ").split("+"):
            function, _, onward = part.strip().partition(CONVOLUTION)
            if onward:
                matrix[row, unknowns.index(onward)] -= report.transform(function)
            else:
                terms[row] = report.transform(function)
    return np.linalg.solve(matrix, terms)[0]


@each_model
def test_each_recursion_and_its_transform_agree_with_the_solver(name):
    model, report = report_of(name)
    transforms = [sides for sides in report.equations if "({s})" in sides[0] and sides[-1].startswith(r"\frac{{N}")]
    measures = PaperNotation(model._compiled.structure).measures()
    for measure, (unknown, ratio) in zip(measures, transforms, strict=True):
        value = report.evaluate(ratio)
        assert value == pytest.approx(solved_recursion(report, unknown), rel=1e-6), unknown

        totals = {
            MeasureKind.AVAILABILITY: "uptime(t)",
            MeasureKind.BUSY: f"busy_time({measure.subject}, t)",
            MeasureKind.COUNT: f"events({measure.subject}, t) / {S}",
        }
        if measure.kind in totals:
            [discounted] = model.solve(measures=f"discounted({totals[measure.kind]}, {S})").values()
            assert value == pytest.approx(discounted, rel=1e-6), unknown


@each_model
def test_no_numerator_or_denominator_has_a_fraction_inside(name):
    _, report = report_of(name)
    sums = [right for left, *_, right in report.equations if re.match(r"\{[NDUXcy]\}_", left)]
    assert len(sums) >= 8
    assert not any(r"\frac" in right or "/" in right for right in sums)
