"""Imputation and regression, from the law of one cell given the rest of its row."""
