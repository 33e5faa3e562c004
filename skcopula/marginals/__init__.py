"""Distributions of single columns. Importing a family here registers its name."""

from skcopula.marginals._base import Marginal
from skcopula.marginals._bounded import Beta, Triangular, Uniform
from skcopula.marginals._counts import Binomial, NegativeBinomial, Poisson
from skcopula.marginals._custom import Custom
from skcopula.marginals._discrete import Constant, Discrete
from skcopula.marginals._empirical import Empirical, Passthrough
from skcopula.marginals._extreme_value import GEV
from skcopula.marginals._kde import KDE
from skcopula.marginals._labels import Categorical, Ordinal
from skcopula.marginals._location_scale import GumbelMax, GumbelMin, Laplace, Logistic
from skcopula.marginals._mixture import Mixture
from skcopula.marginals._normal import LogNormal, Normal, SinhArcsinh
from skcopula.marginals._pareto import GPD, Pareto
from skcopula.marginals._pareto_tails import ParetoTails
from skcopula.marginals._positive import Exponential, Gamma, Lomax, Rayleigh, Weibull
from skcopula.marginals._scipy import SciPy
from skcopula.marginals._select import Select
from skcopula.marginals._student import SkewT, Student
from skcopula.marginals._truncated import Truncated

__all__ = [
    "GEV",
    "GPD",
    "KDE",
    "Beta",
    "Binomial",
    "Categorical",
    "Constant",
    "Custom",
    "Discrete",
    "Empirical",
    "Exponential",
    "Gamma",
    "GumbelMax",
    "GumbelMin",
    "Laplace",
    "LogNormal",
    "Logistic",
    "Lomax",
    "Marginal",
    "Mixture",
    "NegativeBinomial",
    "Normal",
    "Ordinal",
    "Pareto",
    "ParetoTails",
    "Passthrough",
    "Poisson",
    "Rayleigh",
    "SciPy",
    "Select",
    "SinhArcsinh",
    "SkewT",
    "Student",
    "Triangular",
    "Truncated",
    "Uniform",
    "Weibull",
]
