"""The priors as functions of standard normal scores: the score z stands for the quantile at Φ(z)."""

import math
from functools import cached_property

import numpy as np
from scipy.special import betainccinv, betaincinv, ndtr
from scipy.stats import truncnorm

from regenpoint.compiler.driver import Compiled
from regenpoint.compiler.values.parameters import Parameters
from regenpoint.dsl.diagnostics import fault, listed
from regenpoint.numerics.arrays import Array
from regenpoint.solver.accuracy import Notes
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.priors import Beta, Normal
from regenpoint.studies.inference.scales import Scale
from regenpoint.studies.inference.signs import scales_by_use

# A quantile is bisected in its logarithm. So many halvings take these bounds down to the rounding of a float.
_SMALLEST = 1e-300
_LARGEST = 1e300
_HALVINGS = 64

_ENDS_OF_SCALE = {Scale.PLAIN: (-math.inf, math.inf), Scale.LOG: (0, math.inf), Scale.LOGIT: (0, 1)}
_TABULATED_SCORES = np.linspace(-8, 8, 16_001)  # Straight lines between these are good to 1e-7.
_USUAL_SCORE = 4


class Marginal:
    """One parameter's prior. A normal law is cut to the `scale` of the parameter's valid values, as it is for Bayes."""

    def __init__(self, law: Law, scale: Scale) -> None:
        self._law = law
        self._scale = scale

    def quantiles(self, scores: Array) -> Array:
        """Return the quantiles at these scores. Each tail is found from its own small chance, and keeps its digits."""
        law = self._law
        tails = ndtr(-np.abs(scores))
        if isinstance(law, Beta):
            return np.where(scores < 0, betaincinv(law.a, law.b, tails), betainccinv(law.a, law.b, tails))
        if isinstance(law, Normal):
            low, high = _ENDS_OF_SCALE[self._scale]
            cut = truncnorm((low - law.mean) / law.sd, (high - law.mean) / law.sd, law.mean, law.sd)
            return np.clip(np.where(scores < 0, cut.ppf(tails), cut.isf(tails)), low, high)

        shortest, longest = law.support()
        lows = np.full(len(scores), max(float(shortest), _SMALLEST))
        highs = np.full(len(scores), min(float(longest), _LARGEST))
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                middles = np.sqrt(lows) * np.sqrt(highs)
                is_too_low = np.where(scores < 0, law.cdf(middles) < tails, law.sf(middles) > tails)
                lows = np.where(is_too_low, middles, lows)
                highs = np.where(is_too_low, highs, middles)
        return highs

    def coordinates(self, scores: Array) -> Array:
        """Return numbers of about the scores' size, in which a measure is likely to be close to a polynomial.

        They are the scores themselves, unless the law is uniform: its quantiles level off, as no polynomial does.
        """
        if self._law.name != "uniform":
            return scores
        return np.interp(scores, _TABULATED_SCORES, self._stretched_quantiles)

    @cached_property
    def _stretched_quantiles(self) -> Array:
        """The tabulated quantiles, or their logarithms if the law keeps away from 0, stretched to the usual scores."""
        values = self.quantiles(_TABULATED_SCORES)
        if self._law.support()[0] > 0:
            values = np.log(values)
        return np.interp(values, [values[0], values[-1]], [-_USUAL_SCORE, _USUAL_SCORE])


def priors_of(compiled: Compiled, notes: Notes) -> dict[str, Marginal]:
    """Return the law of each parameter that has a prior and was not given a value by the caller."""
    program = compiled.program
    if not program.priors:
        hint = "give a parameter one, as in `prior lambda ~ lognormal(log(2e-6), 0.7)`"
        raise fault("the model has no `prior`, so nothing in it is uncertain", None, hint)
    held = [name for name in program.priors if name in program.fixed]
    if len(held) == len(program.priors):
        raise fault("every parameter with a prior was given a value", None, "`rel solve` gives the measures then")
    if held:
        notes.warn(f"the prior of {listed(held)} is not used, since a value was given")

    declared = Parameters(compiled.scope)
    laws = {name: declared.prior(prior) for name, prior in program.priors.items() if name not in held}
    for name in laws:
        prior = program.priors[name]
        if compiled.is_whole(name):
            hint = f"`rel sweep` with `--vary {name}=1..5` shows each whole number"
            raise fault(f"`{name}` takes whole numbers only, so it cannot be drawn from a prior", prior.span, hint)
        arguments = [argument.value for argument in prior.law.arguments]
        others = sorted(compiled.scope.parameters(arguments) & set(laws) - {name})
        if others:
            notes.warn(f"the priors are independent: that of `{name}` takes the declared value of {listed(others)}")

    scales = scales_by_use(compiled)
    return {name: Marginal(law, scales.get(name, Scale.PLAIN)) for name, law in laws.items()}
