"""The exact SMI posterior of a Gumbel copula with log-normal marginals, from SciPy alone.

Parameters are (logit tau, loc 1, log scale 1, loc 2, log scale 2). Box probabilities come from
differences of the copula's cdf, and the posterior from importance sampling.
"""

import numpy as np
from scipy import optimize, special, stats

from skcopula.marginals import LogNormal, Normal, Uniform

NAMES = ["copula.tau", "x0.loc", "x0.scale", "x1.loc", "x1.scale"]
PRIORS = dict(zip(NAMES, [Uniform(0, 1), *[Normal(0, 10), LogNormal(0, 2)] * 2]))


def natural(p):
    return np.column_stack(
        [special.expit(p[:, 0]), p[:, 1], np.exp(p[:, 2]), p[:, 3], np.exp(p[:, 4])]
    )


def gumbel(u, v, theta, order):
    """The cdf, its derivative in u, or the density."""
    x, y = (-np.log(np.clip(w, 1e-300, 1 - 1e-16)) for w in (u, v))
    a = np.exp(np.logaddexp(theta * np.log(x), theta * np.log(y)) / theta)
    if order == 0:
        return np.exp(-a)
    slope = np.exp(-a) * (x / a) ** (theta - 1) / u
    return slope if order == 1 else slope * (y / a) ** (theta - 1) * (1 + (theta - 1) / a) / v


def log_posterior(p, X, gamma):
    tau, n = special.expit(p[:, :1]), len(X)
    theta, total, boxes = 1 / (1 - tau), np.log(tau * (1 - tau))[:, 0], []
    for x, g, loc, log_scale in zip(X.T, gamma, p.T[1::2, :, None], p.T[2::2, :, None]):
        z = (np.log(x) - loc) / np.exp(log_scale)
        total += (-0.5 * z**2 - log_scale).sum(axis=1) - (loc**2 / 200 + log_scale**2 / 8)[:, 0]
        ends = stats.rankdata(x, "min") - 1, stats.rankdata(x, "max")
        boxes.append([g * special.ndtr(z) + (1 - g) * end / (n + 1) for end in ends])
    (a, b), (c, d) = boxes
    if gamma[1] == 1:
        term = gumbel(a, c, theta, 2)
    elif gamma[0] == 1:
        term = gumbel(a, d, theta, 1) - gumbel(a, c, theta, 1)
    else:
        term = sum(
            s * gumbel(u, v, theta, 0) for s, u, v in ((1, b, d), (-1, a, d), (-1, b, c), (1, a, c))
        )
    return total + np.log(np.maximum(term, 1e-300)).sum(axis=1)


def draw(log_density, start, size, rng):
    """Weighted draws from a Student proposal around the mode."""
    mode = optimize.minimize(lambda p: -log_density(p[None])[0], start, method="Powell").x
    steps = 0.01 * np.eye(len(mode))
    signs = [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]
    corners = [(mode + a * steps[:, None] + b * steps).reshape(-1, len(mode)) for a, b, _ in signs]
    hessian = sum(s * log_density(c) for (*_, s), c in zip(signs, corners)) / 4e-4
    proposal = stats.multivariate_t(
        mode, np.linalg.inv(-hessian.reshape(len(mode), -1)), df=8, seed=rng
    )
    points = proposal.rvs(size).reshape(size, -1)
    weights = special.softmax(log_density(points) - proposal.logpdf(points))
    assert 1 / np.sum(weights**2) > size / 3
    return points, weights


def posterior(X, gamma, kept):
    """Means and sds: ``kept`` from stage 1, and the others given them under the full likelihood."""
    rng, logs, kept = np.random.default_rng(0), np.log(X), np.array(kept, bool)
    start = np.array(
        [
            0.5,
            logs[:, 0].mean(),
            np.log(logs[:, 0].std()),
            logs[:, 1].mean(),
            np.log(logs[:, 1].std()),
        ]
    )
    points, weights = draw(lambda p: log_posterior(p, X, gamma), start, 6000, rng)
    centre = weights @ points

    def given(values):
        def log_density(free):
            full = np.empty((len(free), 5))
            full[:, kept], full[:, ~kept] = values, free
            return log_posterior(full, X, (1, 1))

        return log_density

    # Stage 2 is sampled at the nodes of a cubature rule with stage 1's mean and covariance.
    outer = points[:, kept] - centre[kept]
    root = np.linalg.cholesky(np.atleast_2d(np.cov(outer.T, aweights=weights)))
    nodes = centre[kept] + np.sqrt(kept.sum()) * np.vstack([root.T, -root.T])
    values, masses = [], []
    for node in nodes:
        free, inner = draw(given(node), centre[~kept], 6000 // len(nodes), rng)
        full = np.empty((len(free), 5))
        full[:, kept], full[:, ~kept] = node, free
        values.append(natural(full))
        masses.append(inner)
    first, second = moments(natural(points), weights), moments(np.vstack(values), np.hstack(masses))
    return np.where(kept, first, second)


def moments(values, weights):
    mean = np.average(values, axis=0, weights=weights)
    return np.array([mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))])


def chains(X, gamma, kept, extra=None, size=3000, steps=300, scatter=1):
    """Independent draws, from as many Metropolis chains; ``extra`` is a further log prior."""
    rng, logs, kept = np.random.default_rng(0), np.log(X), np.array(kept, bool)
    start = [0.5, *np.column_stack([logs.mean(axis=0), np.log(logs.std(axis=0))]).ravel()]
    points = start + scatter * rng.normal(size=(size, 5)) / np.sqrt(len(X))

    def log_density(p, gamma):
        with np.errstate(all="ignore"):
            total = log_posterior(p, X, gamma) + (extra(natural(p)) if extra else 0)
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)

    for stage, free in ((gamma, kept | True), ((1, 1), ~kept))[: 1 if min(gamma) == 1 else 2]:
        level = log_density(points, stage)
        possible = rng.choice(np.flatnonzero(np.isfinite(level)), size)
        lost = np.isneginf(level)
        points[lost], level[lost] = points[possible[lost]], level[possible[lost]]
        for _ in range(steps):
            # The gaps between other chains have the posterior's own shape.
            gaps = points[rng.permutation(size)] - points[rng.permutation(size)]
            proposal = points + gaps * free * rng.choice([0.2, 0.6], (size, 1))
            proposed = log_density(proposal, stage)
            taken = proposed + rng.exponential(size=size) > level
            points[taken], level[taken] = proposal[taken], proposed[taken]
    return natural(points)
