"""Standard errors of a fit in steps, from each row's influence on every step."""

from skcopula._fitting.errors.whole import CopulaRows, standard_errors

__all__ = ["CopulaRows", "standard_errors"]
