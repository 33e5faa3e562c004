"""A row's likelihood: the copula's density, averaged over the box that the row's cells span."""
