"""Variational inference with a flow of TensorFlow Probability's bijectors."""

import threading
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from skcopula._numerics import Array, quiet, tensorflow_side
from skcopula._numerics.namespace import using
from skcopula._numerics.optimize import Objective
from skcopula._variational.flow import PAIRED, Flow, counts, features, pairs
from skcopula._variational.gaussian import Gaussian

tf, tfp = tensorflow_side.tf, tensorflow_side.tfp

_TRACING = threading.Lock()
_DRAWS = 32
_RATE = 0.15
# No axis moves farther in one step than the rate times this, in the Fisher metric.
_LONGEST = 0.7
# A draw beyond this many of the Gaussian's standard deviations is not worth evaluating.
_WILD = 200.0


def bijector(weights: list, paired: Array) -> Any:
    """The map that ``Flow`` evaluates in NumPy, along its axes."""
    shapes, shifts, log_scales = weights
    tfb, singles = tfp.bijectors, tf.where(paired[0] == 0)[:, 0]

    def shift_and_log_scale(x: Array) -> tuple[Array, Array]:
        with using(tensorflow_side):
            basis = features(x, paired)
        return basis @ shifts, tf.gather(basis, singles, axis=-1) @ log_scales

    skew = tfb.SinhArcsinh(shapes[0], tf.exp(shapes[1]))
    return tfb.Chain([tfb.MaskedAutoregressiveFlow(shift_and_log_scale), skew])


@cache
def _traced() -> tuple[Any, Any]:
    """Functions for a flow's draws, and for its loss's gradient, at any number of coordinates.

    The target is another graph, with priors in NumPy. So it is evaluated between the two calls,
    which share a seed, and enters the loss as its tangent at each draw.
    """

    def surrogate(weights: list, paired: Array) -> Any:
        zeros = tf.zeros_like(weights[0][0])
        noise = tfp.distributions.Independent(tfp.distributions.Normal(zeros, zeros + 1.0), 1)
        return tfp.distributions.TransformedDistribution(noise, bijector(weights, paired))

    def draws(weights: list, paired: Array, seed: Array) -> Array:
        return surrogate(weights, paired).sample(_DRAWS, tfp.random.split_seed(seed)[0])

    def gradient(weights: list, paired: Array, seed: Array, slopes: Array) -> list:
        loss = tfp.vi.monte_carlo_variational_loss(
            lambda x: tf.reduce_sum(slopes * x, axis=-1),
            surrogate(weights, paired),
            sample_size=_DRAWS,
            # This estimator's noise vanishes as the flow nears the target.
            gradient_estimator=tfp.vi.GradientEstimators.DOUBLY_REPARAMETERIZED,
            stopped_surrogate_posterior=surrogate(list(map(tf.stop_gradient, weights)), paired),
            seed=seed,
        )
        return [tf.convert_to_tensor(part) for part in tf.gradients(loss, weights)]

    matrix, integers = tf.TensorSpec([None, None], tf.float64), tf.TensorSpec([2, None], tf.int64)
    flow = [[matrix] * 3, integers, tf.TensorSpec([2], tf.int32)]
    return (
        tf.function(draws, autograph=False).get_concrete_function(*flow),
        tf.function(gradient, autograph=False).get_concrete_function(*flow, matrix),
    )


@quiet
def fit_flow(objective: Objective, law: Gaussian, flow: Flow, frozen: int) -> Flow:
    """Train a flow, whose images ``law`` takes for its noise, past its first ``frozen`` axes.

    Natural-gradient steps slow down over time, and the result is the mean of their last third.
    """
    with _TRACING:
        draws, gradient = _traced()
    size, law = len(law.mean), Gaussian(law.mean, law.root @ flow.axes)
    free, paired = np.arange(size) >= frozen, tf.constant(pairs(size))
    steps = min(160 + 5 * (size - frozen), 300) if size <= PAIRED else 120
    weights = means = [flow.shapes, flow.shifts, flow.log_scales]
    for step in range(steps):
        if step % 15 == 0:
            metric = _Metric(weights, free)
        given = [list(map(tf.constant, weights)), paired, tf.constant([0, step])]
        if np.all(np.abs(noise := draws(*given).numpy()) < _WILD):
            slopes = tf.constant(objective(law.at(noise))[1] @ law.root * free)
            moves = metric.moves([-part.numpy() for part in gradient(*given, slopes)])
            rate = _RATE * min(1.0, 2.2 - 2.0 * step / steps)
            if all(np.isfinite(move).all() for move in moves):
                weights = [w + rate * move for w, move in zip(weights, moves)]
        else:
            weights = [np.where(free, 0.9 * w, w) for w in weights]  # back toward the Gaussian
        share = 1.0 / max(1, step + 1 - 2 * steps // 3)
        means = [mean + share * (w - mean) for mean, w in zip(means, weights)]
    return Flow(flow.axes, *means)


class _Metric:
    """The Fisher information of a flow's weights, in which each axis is a regression of its own."""

    def __init__(self, weights: list, free: Array) -> None:
        size, paired = len(free), pairs(len(free))
        noise = np.random.default_rng(0).standard_normal((8 * paired.shape[1] + 500, size))
        basis = features(Flow(np.eye(size), *weights)(noise)[0], paired)
        singles = basis[:, paired[0] == 0]
        scales = np.mean(np.exp(-2.0 * singles @ weights[2]), axis=0) ** -0.5
        # A triangular whitening serves every axis, since each sees the first so many features.
        self._whitenings = [np.diag([0.5, 0.7]), _whitening(basis), 0.7 * _whitening(singles)]
        self._factors = [
            free,
            free * scales * (np.arange(paired.shape[1])[:, None] < counts(size)),
            free * np.tri(size).T,
        ]
        # An axis with more features than a step's draws can pin down takes shorter steps.
        self._pace = np.minimum(1.0, _DRAWS / (2.0 * _RATE * counts(size)))

    def moves(self, ascents: list) -> list:
        parts = [w @ a * f for w, a, f in zip(self._whitenings, ascents, self._factors)]
        length = np.sqrt(self._pace * sum(np.sum(part**2, axis=0) for part in parts))
        pace = self._pace * np.minimum(1.0, _LONGEST / length)
        return [pace * (w.T @ (p * f)) for w, p, f in zip(self._whitenings, parts, self._factors)]


def _whitening(basis: Array) -> Array:
    scatter = basis.T @ basis / len(basis)
    root = np.linalg.cholesky(scatter + 1e-3 * np.diag(scatter.diagonal()))
    return solve_triangular(root, np.eye(len(root)), lower=True)
