"""Every family agrees between NumPy and TensorFlow, and its gradients match differences."""

import numpy as np
import pytest

from skcopula import copulas as c
from skcopula import marginals as m
from skcopula._variational.layout import Layout
from skcopula._variational.likelihood import place_nodes
from skcopula._variational.target import Target

MARGINALS = [f() for f in m.Marginal._registry.values() if f._regular and f._parameters]
COPULAS = [
    *[f(dim=2) for f in c.Copula._registry.values() if f._regular and f._parameters],
    *[f(dim=4) for f in (c.Gaussian, c.Student, c.SkewNormal, c.Clayton, c.Gumbel, c.Frank, c.Joe)],
    c.Gumbel(rotation=90, dim=2),
    c.Vine.dvine([0, 1, 2], [["student", c.Joe(rotation=180)], ["frank"]]),
    c.Product(["clayton", c.Independence(1)]),
]
LAYOUTS = [
    *[
        Layout(c.Gaussian(dim=2), [law, m.Normal(0, 1)])
        for law in [*MARGINALS, m.Truncated("normal", 0, 50)]
    ],
    *[Layout(copula, [m.Logistic()] * copula.dim) for copula in COPULAS],
    Layout(c.SkewNormal(dim=4), [m.Logistic()] * 2),
    Layout(c.Student(dim=6), [m.Logistic()] * 2),
]


@pytest.mark.parametrize("layout", LAYOUTS, ids=repr)
def test_values_and_gradients(layout):
    dim, rng = layout.copula.dim, np.random.default_rng(0)
    columns = m.Gamma(3, 1).ppf(c.Gaussian(0.4, dim=dim).sample(40, random_state=0)).T.round(1)
    target = Target(layout, columns, None, [f"x{j}" for j in range(dim)])
    boxes = target.boxes(np.resize([0.6, 1.0, 0.0], len(layout.marginals)))
    nodes = place_nodes(boxes, len(layout.marginals), rng.integers(2, size=len(boxes.counts)))
    points = target.start + 0.1 * rng.standard_normal((3, layout.size))
    values, gradients = target.objective(nodes)(points)
    np.testing.assert_allclose(values, target.log_density(nodes, points), rtol=1e-10)
    differences = [
        (target.log_density(nodes, points + step) - target.log_density(nodes, points - step)) / 2e-5
        for step in 1e-5 * np.eye(layout.size)
    ]
    np.testing.assert_allclose(gradients, np.transpose(differences), rtol=1e-4, atol=1e-4)
