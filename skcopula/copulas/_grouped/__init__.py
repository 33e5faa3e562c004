"""The copula of unordered labels and the columns that they move."""
