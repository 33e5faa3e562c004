"""Copula models for scikit-learn."""

from skcopula import copulas, marginals
from skcopula._distribution.joint import JointDistribution
from skcopula._estimators.auto import AutoCopula
from skcopula._estimators.cut import CutCopula
from skcopula._estimators.marginal_transformer import MarginalTransformer
from skcopula._estimators.smi import SMICopula
from skcopula._events import AtLeast, Exceeds, Quantile
from skcopula._lags import make_lagged
from skcopula._sampling.draws import Estimate

__version__ = "0.1.0"
