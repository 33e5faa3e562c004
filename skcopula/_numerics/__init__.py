"""The array namespace, special functions, quadrature and optimisers."""

from skcopula._numerics.namespace import Array, quiet, xp

__all__ = ["Array", "quiet", "xp"]
