"""Selection of marginals, copulas and vines by likelihood, and factor copulas by moments."""
