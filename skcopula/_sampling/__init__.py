"""Samplers for a model given an event: exact, rejection, subset simulation and transform MCMC."""
