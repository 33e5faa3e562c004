"""Joint distributions, and the queries that every model answers."""
