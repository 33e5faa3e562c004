"""Standard errors of a fit in steps, from each row's influence on every step."""

from skcopula._fitting.errors.whole import (
    CopulaRows,
    MarginalRows,
    marginal_errors,
    marginal_root,
    standard_errors,
)

__all__ = ["CopulaRows", "MarginalRows", "marginal_errors", "marginal_root", "standard_errors"]
