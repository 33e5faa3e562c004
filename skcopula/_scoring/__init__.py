"""The scores of rows behind :mod:`skcopula.metrics`."""
