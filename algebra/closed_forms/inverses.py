"""Curves as sums of exponentials, from a rational Laplace transform.

A root r of the denominator, m times over, gives exp(rt) times a polynomial in t. Its coefficients are the first m of
the series of (s − r)ᵐ·F(s) around r. Roots of linear and quadratic factors are written in the parameters. Others have
no usable closed form, so the model's values are put in, and the roots are found in ball arithmetic.

In discrete time the same is done to F(1/s)/s, where F is the generating function. A fraction 1/(s − r)ᵏ⁺¹ then stands
for C(t, k)·r^(t − k), instead of tᵏ·exp(rt)/k!.
"""

import itertools
import math
from typing import NamedTuple, cast

import flint
import sympy
from sympy import Expr, Symbol

from regenpoint.algebra.closed_forms.conditions import distinct_rates
from regenpoint.algebra.closed_forms.formulas import ClosedForm, closed_form, with_fixed
from regenpoint.algebra.closed_forms.polynomials import Factored, Field, as_sympy
from regenpoint.algebra.kernels.derivation import IN_COUNTS, IN_PHASES
from regenpoint.algebra.kernels.notation import Notation, Role, t
from regenpoint.algebra.kernels.tidying import tidy
from regenpoint.algebra.steps.sequences import basic_term
from regenpoint.algebra.sympy_types import ZERO, Definitions, as_expr, derivative, equations_from, replaced
from regenpoint.compiler.states.structure import Structure
from regenpoint.dsl import limits, syntax
from regenpoint.dsl.diagnostics import RelError, fault
from regenpoint.dsl.syntax import DefinitionKind

_MOST_TERMS = 80
"""The terms of a transform that is inverted in symbols. Each root's coefficient repeats about as many."""

_DIGITS = 10
"""The digits to which the printed curve is accurate."""

_GUARD_DIGITS = 5
"""Carried beyond those when a number passes from FLINT to sympy as text, so that it is rounded only once."""

_BITS = 600
"""The precision of the roots. It is far more than is printed, since close roots lose digits in the series."""

_IRRATIONAL_DIGITS = 60
"""A coefficient that is no fraction, such as √2, is replaced by one that has this many of its digits."""


class _Rational(NamedTuple):
    """A transform that is a ratio of polynomials in s, with the closed form that it is the value of."""

    ratio: Factored
    s: Symbol
    form: ClosedForm


class _NumericTerm(NamedTuple):
    """coefficient · t^power · exp(root·t), in complex balls."""

    root: flint.acb
    power: int
    coefficient: flint.acb


def inverted(structure: Structure, measure: syntax.Expr, in_numbers: bool = False) -> ClosedForm:
    """Return a curve as a sum of exponentials: in symbols if its roots have closed forms, else at the model's values.

    With `in_numbers` it is at the model's values in any case.
    """
    program = structure.scope.program
    parameters = frozenset(program.named(DefinitionKind.PARAM))
    if not in_numbers and program.fixed != parameters:
        try:
            curve = _in_symbols(_transform_of(structure, measure), Notation(structure))
        except RelError:  # Too large in symbols, or rational only at the model's values. Other faults come again.
            curve = None
        if curve is not None:
            return curve
    return _in_numbers(_transform_of(with_fixed(structure, parameters), measure))


def _transform_of(structure: Structure, measure: syntax.Expr) -> _Rational:
    """Return the transform of a curve, or raise an error unless it is a ratio of polynomials."""
    form = closed_form(structure, measure, general=False, substituted=True)
    s = form.variable
    if s is None:
        raise fault("only a curve is a sum of exponentials", measure.span, "write it in `t`, as in `reliability(t)`")
    if isinstance(form.value, Factored) and not form.where:
        functions_of_s = [variable for variable in form.value.used() if variable != s and variable.has(s)]
        if not functions_of_s:
            return _Rational(_at_reciprocal(form.value, s) if form.in_steps else form.value, s, form)
    if form.in_steps:
        message = "the generating function is not a ratio of polynomials, so the curve is no sum of powers"
        hint = "that needs steps, or laws of which `--set` fixes the length; `rel transient` gives the numbers"
        raise fault(message, measure.span, hint)
    message = "the transform is not a ratio of polynomials, so the curve is no sum of exponentials"
    hint = "that needs constant rates or laws with phases, such as `erlang`; `rel transient` gives the numbers"
    raise fault(message, measure.span, hint)


def _at_reciprocal(function: Factored, s: Symbol) -> Factored:
    """Return F(1/s)/s for a generating function F."""
    expr = replaced(function.expression(), {s: 1 / s}) / s
    ring = Field([expr], limits.FORMULA_TERMS)
    return ring.factored(ring.ratio(expr))


def _in_symbols(transform: _Rational, notation: Notation) -> ClosedForm | None:
    """Return the curve in the parameters; or None if it is long, or its denominator has a factor that is not simple.

    The factors that are simple are the linear ones, and the quadratic ones that occur once. Their roots get names.
    """
    ratio, s, form = transform
    if ratio.terms > _MOST_TERMS:
        return None
    numerator = ratio._replace(factors=[factor for factor in ratio.factors if factor.exponent > 0]).expression()
    multiplicities: dict[Expr, int] = {}
    named_roots: Definitions = {}
    for polynomial, exponent in ratio.factors:
        if exponent > 0:
            continue
        coefficients = sympy.Poly(as_sympy(polynomial, ratio.variables), s).all_coeffs()
        degree = len(coefficients) - 1
        numerator /= coefficients[0] ** -exponent
        if degree == 1:
            multiplicities[tidy(-coefficients[1] / coefficients[0])] = -exponent
        elif degree == 2 and exponent == -1:
            for root in _quadratic_roots(*coefficients):
                name = notation.named(Role.ROOT, str(len(named_roots) + 1))
                named_roots[name] = root
                multiplicities[name] = 1
        elif degree > 0:
            return None

    terms = [_term_of_root(root, numerator, multiplicities, transform) for root in multiplicities]
    plain_roots = [root for root in multiplicities if root not in named_roots]
    gaps = {tidy(first - second) for first, second in itertools.permutations(plain_roots, 2)}
    remarks = list(form.remarks)
    if named_roots:
        remarks.append("The roots must differ. Where they are complex, the sum is still real.")
    return form._replace(
        value=sympy.Add(*terms),
        where=equations_from(named_roots),
        variable=None,
        conditions=distinct_rates(gaps),
        remarks=remarks,
    )


def _quadratic_roots(a: Expr, b: Expr, c: Expr) -> list[Expr]:
    """Return the roots of a·s² + b·s + c."""
    root = sympy.sqrt(tidy(b**2 - 4 * a * c))
    return [(sign * root - tidy(b)) / (2 * a) for sign in (1, -1)]


def _term_of_root(root: Expr, numerator: Expr, multiplicities: dict[Expr, int], transform: _Rational) -> Expr:
    """Return what one root adds to the inverse of numerator / ∏(s − r)ᵐ."""
    s = transform.s
    others = [(s - other) ** multiplicity for other, multiplicity in multiplicities.items() if other != root]
    regular = numerator / sympy.Mul(*others)
    coefficients = {}
    for power in range(multiplicities[root]):
        order = multiplicities[root] - 1 - power
        coefficients[power] = derivative(regular, s, order).subs(s, root) / math.factorial(order)
    if transform.form.in_steps:
        terms = [tidy(coefficient) * basic_term(root, power, t) for power, coefficient in coefficients.items()]
        return sympy.Add(*terms)
    polynomial = [tidy(coefficient / math.factorial(power)) * t**power for power, coefficient in coefficients.items()]
    return as_expr(sympy.Add(*polynomial) * sympy.exp(root * t))


def _in_numbers(transform: _Rational) -> ClosedForm:
    """Return the curve of a transform that has no parameter left, in rounded real numbers."""
    ratio, s, form = transform
    numerator, denominator = (_as_flint(side, s) for side in sympy.fraction(ratio.expression()))
    terms = []
    with flint.ctx.workprec(_BITS):
        # FLINT's annotation leaves out the multiplicities.
        roots = cast(list[tuple[flint.acb, int]], denominator.complex_roots())
        for root, multiplicity in roots:
            terms += _numeric_terms(numerator, denominator, root, multiplicity)

    # Close roots give large coefficients that cancel, so those need more digits.
    sizes = [float(abs(term.coefficient).mid()) for term in terms if term.power == 0]
    digits = _DIGITS + int(math.log10(max([1, *sizes])))
    as_real = _as_real_sequence if form.in_steps else _as_real
    with flint.ctx.workprec(_BITS):
        curve = sympy.Add(*(as_real(term, digits) for term in terms))

    remarks = [remark for remark in form.remarks if remark not in (IN_PHASES, IN_COUNTS)]  # The curve names no state.
    remarks.append(f"This is at the model's values, with the numbers rounded to {digits} digits.")
    return form._replace(value=curve, variable=None, conditions=[], remarks=remarks)


def _as_flint(polynomial: Expr, s: Symbol) -> flint.fmpq_poly:
    """Return a polynomial in s whose coefficients are numbers, as one of FLINT's over the fractions."""
    coefficients = []
    for number in reversed(sympy.Poly(polynomial, s).all_coeffs()):
        fraction = number if number.is_Rational else sympy.Rational(number.evalf(_IRRATIONAL_DIGITS))
        coefficients.append(flint.fmpq(fraction.p, fraction.q))
    return flint.fmpq_poly(coefficients)


def _numeric_terms(
    numerator: flint.fmpq_poly, denominator: flint.fmpq_poly, root: flint.acb, multiplicity: int
) -> list[_NumericTerm]:
    """Return the terms of one root, by long division of the two polynomials' series around it."""
    shift = flint.acb_poly([root, 1])
    padding = [flint.acb(0)] * (2 * multiplicity)
    above = flint.acb_poly(numerator)(shift).coeffs() + padding
    below = flint.acb_poly(denominator)(shift).coeffs() + padding
    below = below[multiplicity:]  # Divided by (s − root)ᵐ.

    series: list[flint.acb] = []
    for order in range(multiplicity):
        known = sum(series[lower] * below[order - lower] for lower in range(order))
        series.append((above[order] - known) / below[0])
    return [
        _NumericTerm(root, power, coefficient / math.factorial(power))
        for power, coefficient in enumerate(reversed(series))
    ]


def _as_real(term: _NumericTerm, digits: int) -> Expr:
    """Return a term in real numbers. Of two conjugate terms, the one above the axis stands for both."""
    frequency = _rounded(term.root.imag, digits)
    decay = t**term.power * sympy.exp(_rounded(term.root.real, digits) * t)
    real = _rounded(term.coefficient.real, digits)
    if frequency.is_zero:
        return as_expr(real * decay)
    if frequency < 0:
        return ZERO
    imaginary = _rounded(term.coefficient.imag, digits)
    return as_expr(decay * (2 * real * sympy.cos(frequency * t) - 2 * imaginary * sympy.sin(frequency * t)))


def _as_real_sequence(term: _NumericTerm, digits: int) -> Expr:
    """Return a term of discrete time in real numbers. Of two conjugate terms, the one above the axis stands for both.

    A root near 1 gets more digits, since its distance from 1 is what counts over many steps.
    """
    root, power, coefficient = term
    if root.contains(0):
        return as_expr(_rounded(coefficient.real * math.factorial(power), digits) * basic_term(ZERO, power, t))
    distance = abs(1 - abs(root))
    root_digits = digits if distance.contains(0) else digits + max(0, -int(math.log10(float(distance.mid()))))
    falling = sympy.Mul(*(t - earlier for earlier in range(power)))
    coefficient /= root**power
    real = _rounded(coefficient.real, digits)
    if root.contains(1):
        return as_expr(real * falling)
    if root.imag.contains(0):
        return as_expr(real * falling * _rounded(root.real, root_digits) ** t)
    if root.imag < 0:
        return ZERO
    angle = _rounded(root.arg(), root_digits) * t
    wave = 2 * real * sympy.cos(angle) - 2 * _rounded(coefficient.imag, digits) * sympy.sin(angle)
    return as_expr(falling * _rounded(abs(root), root_digits) ** t * wave)


def _rounded(ball: flint.arb, digits: int) -> Expr:
    """Return the middle of a ball to so many digits, or exactly 0 if the ball contains that."""
    if ball.contains(0):
        return ZERO
    return sympy.Float(ball.mid().str(digits + _GUARD_DIGITS, radius=False), digits)
