"""Criteria for choosing among fitted models."""

import numpy as np

CRITERIA = ("aic", "bic", "ml")


def penalty(criterion: str, n_rows: float) -> float:
    """What one parameter costs, in log-likelihood."""
    return {"aic": 1.0, "bic": np.log(n_rows) / 2.0, "ml": 0.0}[criterion]


def information(log_likelihood: float, n_parameters: int, n_rows: float) -> dict[str, float]:
    """The columns that every table of candidates has."""
    return {
        "n_parameters": n_parameters,
        "log_likelihood": log_likelihood,
        "aic": 2.0 * (penalty("aic", n_rows) * n_parameters - log_likelihood),
        "bic": 2.0 * (penalty("bic", n_rows) * n_parameters - log_likelihood),
    }
