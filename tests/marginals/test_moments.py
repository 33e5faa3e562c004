"""Laws from their moments, and the gamma law that a tiny spread gives."""

import numpy as np
import pytest
from scipy import integrate, stats

from skcopula import marginals as m


@pytest.mark.parametrize(
    ("family", "moments", "fixed", "expected"),
    [
        (m.Beta, (0.01, 0.02), {}, {"a": 0.2375, "b": 23.5125}),
        (m.Beta, (3, 1), {"low": 1, "high": 5}, {"a": 1.5, "b": 1.5}),
        (m.Beta, (0.2,), {"b": 8}, {"a": 2}),
        (m.Beta, (0.2,), {"a": 2}, {"b": 8}),
        (m.Gamma, (1, 1e-5), {}, {"shape": 1e10, "rate": 1e10}),
        (m.Gamma, (4,), {"rate": 2}, {"shape": 8}),
        (m.Gamma, (4,), {"shape": 2}, {"rate": 0.5}),
        (m.Pareto, (3,), {"threshold": 2}, {"shape": 3}),
        (m.Pareto, (3, 3**0.5), {}, {"shape": 3, "threshold": 2}),
        (m.GPD, (4 / 3, 4 / 3 * 2**0.5), {"loc": 0}, {"shape": 0.25, "scale": 1}),
    ],
)
def test_from_moments(family, moments, fixed, expected):
    params = family.from_moments(*moments, **fixed).params
    assert {name: params[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("family", "moments"), [(m.Beta, (0.5, 0.6)), (m.Gamma, (-1, 1))])
def test_impossible_moments_are_refused(family, moments):
    with pytest.raises(ValueError, match="has the moments"):
        family.from_moments(*moments)


@pytest.mark.parametrize("shape", [1.1e5, 1e7, 1e10])
@pytest.mark.parametrize("depth", [-30, -5, -0.5, 0, 2, 8])
def test_a_huge_gamma_shape_keeps_its_tails(shape, depth):
    law, side = m.Gamma(shape, 1), 1 if depth > 0 else -1
    x = shape + shape**0.5 * (depth + side * np.linspace(0, 10 / (1 + abs(depth) / 4), 4001))
    tail = law.sf(x[0]) if side > 0 else law.cdf(x[0])
    assert tail == pytest.approx(side * integrate.simpson(law.pdf(x), x=x), rel=1e-7, abs=0)
    if shape < 1e6:
        assert law.cdf(x[0]) == pytest.approx(stats.gamma.cdf(x[0], shape), rel=1e-7, abs=0)
