"""The laws of the language, by name."""

from regenpoint.stdlib.composed import Density, General, Hazard
from regenpoint.stdlib.discrete_laws import DiscreteWeibull, Geometric, NegativeBinomial
from regenpoint.stdlib.law import Law
from regenpoint.stdlib.normal_laws import InverseGaussian, Lognormal, Normal
from regenpoint.stdlib.phase_laws import Erlang, Exponential, Gamma, Hyperexponential, Hypoexponential, Lindley
from regenpoint.stdlib.shaped_laws import Deterministic, Gompertz, Loglogistic, Lomax, Rayleigh, Uniform, Weibull

_ALL: list[type[Law]] = [
    Exponential,
    Deterministic,
    Gamma,
    Erlang,
    Weibull,
    Rayleigh,
    Lognormal,
    InverseGaussian,
    Uniform,
    Lindley,
    Lomax,
    Hyperexponential,
    Hypoexponential,
    Normal,
    Loglogistic,
    Gompertz,
    Geometric,
    NegativeBinomial,
    DiscreteWeibull,
    Density,
    Hazard,
    General,
]
LAWS = {law.name: law for law in _ALL}
