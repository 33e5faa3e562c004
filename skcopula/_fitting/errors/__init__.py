"""Standard errors of a fit in steps, from each row's influence on every step."""

from skcopula._fitting.errors.whole import CopulaRows, MarginalRows, standard_errors

__all__ = ["CopulaRows", "MarginalRows", "standard_errors"]
