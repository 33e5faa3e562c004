"""A quadrature rule for a standardised factor whose likelihood has one feature, anywhere."""

from typing import NamedTuple

import numpy as np

from skcopula._numerics import Array

_WIDEST = 1e3


class TwoCentres(NamedTuple):
    """The trapezoid rule in ``t = asinh(x) + asinh((x - centre) / width)``.

    Nodes gather at the prior's centre, 0, and at the likelihood's, and thin out geometrically away
    from both. So heavy tails and distant features cost few nodes, and the error falls
    exponentially.
    """

    centre: Array
    width: Array
    unit: Array  # of x, centre and width: the scale of the factor's law
    first: Array  # the range of t
    last: Array

    @classmethod
    def around(
        cls, centre: Array, width: Array, unit: float, reach: Array, df: float
    ) -> "TwoCentres":
        """``width`` and ``reach``, a far quantile, are in units; ``df`` is the tail's power."""
        centre, width = np.where(width < _WIDEST, centre / unit, 0.0), np.minimum(width, _WIDEST)
        margin = reach * (1.0 + np.abs(centre) / np.sqrt(df))
        ends = (np.minimum(centre, 0.0) - margin, np.maximum(centre, 0.0) + margin)
        return cls(
            centre, width, unit, *(np.arcsinh(x) + np.arcsinh((x - centre) / width) for x in ends)
        )

    def at(self, position: Array) -> tuple[Array, Array]:
        """The points at positions in [0, 1], and the derivatives there."""
        t, span = self.first + (self.last - self.first) * position, self.last - self.first
        cosh = np.cosh(t)
        scale = self.width**2 + 2.0 * self.width * cosh + 1.0
        q = (
            np.sinh(t) * np.sqrt(self.centre**2 + scale) - (self.width + cosh) * self.centre
        ) / scale
        x = self.centre + self.width * q
        density = 1.0 / np.sqrt(1.0 + x**2) + 1.0 / (self.width * np.sqrt(1.0 + q**2))
        return self.unit * x, self.unit * span / density

    def nodes(self, size: int) -> tuple[Array, Array]:
        """Points and log weights, on a new last axis."""
        expanded = TwoCentres(*(np.asarray(field)[..., None] for field in self))
        x, slope = expanded.at(np.linspace(0.0, 1.0, size))
        return x, np.log(slope / (size - 1))
