"""Bayesian optimisation of gamma and other parameters."""

from skcopula.model_selection._search import BayesOptCV

__all__ = ["BayesOptCV"]
