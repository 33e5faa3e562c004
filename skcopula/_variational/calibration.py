"""A posterior's real spread, from each row's influence on the equations that the stages solve.

The stages' Gaussians give the equations' curvature, and the rows their scatter: the scores, and
what each row adds through the ranks of the others. Together they make the sandwich covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skcopula._numerics import Array, quiet, xp
from skcopula._numerics.influence import long_run_scatter
from skcopula._numerics.logits import log_slope
from skcopula._variational.collapsed import at_mode
from skcopula._variational.gaussian import Gaussian, fit_gaussian
from skcopula._variational.layout import Layout
from skcopula._variational.likelihood import batches, row_means
from skcopula._variational.stage import Stage, StageFit
from skcopula._variational.target import Target

# The step of the differences, in posterior standard deviations.
_STEP = 1e-2
# The posterior's own covariance weighs as much as this many rows, and against a narrower one this.
_TRUST, _TRUST_IF_WIDER = 4.0, 100.0
# A share of the marginals' spread that shows the copula's slope in them, and 4% of its bend.
_CLOSE = 0.2


class Influence(NamedTuple):
    """Moves of the posterior, in the coordinates that the last stage's law whitens."""

    rows: Array  # (n, size): what each row adds, for each unit of its weight
    weights: Array
    priors: Array  # (size, size): what an error of one sd in each coordinate's prior adds


def recentred(fit: StageFit) -> StageFit:
    """A copula's stage, given marginals that stay close to their means.

    Their own likelihoods take their errors for independent, though the rows move them together.
    Averaging over such errors would weaken the dependence, the more so the stronger it is.
    """
    stage, law, free = fit
    scale = np.where(free, 1.0, _CLOSE)
    near = at_mode(stage.objective, Gaussian(law.mean, law.root * scale), free)
    near = fit_gaussian(stage.objective, near, free, 50).law
    return fit._replace(law=Gaussian(near.mean, near.root / scale))


@quiet
def influence(target: Target, stages: Sequence[StageFit], kept: Array) -> Influence:
    last, strength = stages[-1].law, _prior_strength(target, stages[-1].law)
    moves = np.empty((len(target.data.places) + len(kept), len(kept)))
    for number, (stage, law, free) in enumerate(stages, 1):
        directions = _uncoupled(target, stage.gamma, law.root)[:, free]
        scores = np.vstack(
            [_row_scores(target, stage, law.mean, directions), strength[:, None] * directions]
        )
        if number < len(stages):
            block = last.root[np.ix_(kept, kept)]
            moves[:, kept] = np.linalg.solve(block, directions[kept] @ scores.T).T
        else:
            moves[:, free] = scores @ np.linalg.solve(last.root, directions)[free].T
    return Influence(moves[: -len(kept)], target.data.table.weights, moves[-len(kept) :])


def _uncoupled(target: Target, gamma: Array, root: Array) -> Array:
    """The root without the correlations that only the noise of a fit gives a marginal at gamma 0.

    Through them, the wild scores of a wrong marginal would reach the copula that is cut from it.
    """
    cut = [at for at, g in zip(target.layout.slices[1:], gamma) if g == 0]
    if not cut:
        return root
    groups, result = np.zeros(len(root), int), np.zeros_like(root)
    for number, at in enumerate(cut, 1):
        groups[at] = number
    for members in (groups == number for number in np.unique(groups)):
        result[np.ix_(members, members)] = _square(root[members])
    return result


def _square(rows: Array) -> Array:
    """A square root of the covariance of some coordinates, from their rows of a larger root."""
    return np.transpose(np.linalg.qr(rows.T, mode="r"))


def _row_scores(target: Target, stage: Stage, point: Array, directions: Array) -> Array:
    """Each row's score along each direction ``(n, k)``, with its effect on the others' ranks."""
    from skcopula._variational.graph import Gradient  # imports TensorFlow

    layout, nodes, data = target.layout, stage.nodes, target.data
    likelihood, singles = Gradient(layout, nodes), len(nodes.single_counts)
    owners = np.concatenate([np.arange(singles), singles + nodes.segments])
    firsts, back = np.flatnonzero(np.diff(owners, prepend=-1)), np.argsort(stage.order)
    # How much of what the copula sees of a column is estimated from the column's own order.
    ranked = np.array(layout.by_column(np.where(target.held, 1.0, 1.0 - stage.gamma).tolist()))
    heights, weights = xp.sigmoid(nodes.shares)[:, None], data.distinct.weights
    total = weights.sum()

    def measure(raw: Array) -> tuple[Array, Array]:
        """Each distinct row's term, and its weighted slopes in the top and bottom of each box."""
        terms, slopes = likelihood.terms(raw)
        values = row_means(terms.densities, nodes)[:, back]
        for own, places, boosts in zip(
            layout.by_column(terms.own), nodes.places, stage.rows.boosts
        ):
            values = values if own is None else values + boosts * own[:, places[firsts[back]]]
        # In the outermost half of a rank box, a rank's error is no longer small beside the rank.
        floor = ranked[:, None, None] / (2.0 * total + 2.0) + 1e-300
        slopes = slopes / np.maximum(np.exp(log_slope(terms.logits)), floor)
        ends = [np.add.reduceat(slopes * h, firsts, -1) for h in (heights, 1.0 - heights)]
        # A slope holds across the conditional spread alone, which a near copy's ranks outstep.
        return values, np.array(ends)[..., back] / np.maximum(stage.rank_steps, 1.0)

    level, level_ends = measure(target.raw(point)[None])
    parts = []
    for raw in batches(target.raw(point + _STEP * directions.T), nodes):
        values, ends = measure(raw)
        part, changes = (values - level).T, np.swapaxes(ends - level_ends, -1, -2)
        for j in np.flatnonzero(ranked):
            boosts = (data.columns[j].weights / weights)[:, None]
            part += (
                ranked[j] * boosts * data.columns[j].estimate.effects(*changes[:, j]) / (total + 1)
            )
        parts.append(part / _STEP)
    scores = np.hstack(parts)
    return (scores - weights @ scores / total)[data.places]


def _prior_strength(target: Target, law: Gaussian) -> Array:
    """The root of the precision that each coordinate owes to its prior, and not to the rows.

    Against a bound, that includes the curvature which the map onto the support gives a slope.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    sd, weights = np.linalg.norm(law.root, axis=1), weights / weights.sum()
    points = law.mean + np.outer(nodes, sd)
    slopes = target.prior(points)[1]
    below, at, above = (
        target.layout.natural(target.raw(points + step * sd)) for step in (-0.1, 0.0, 0.1)
    )
    bend = np.nan_to_num(
        (above - 2.0 * at + below) / (above - below) / (0.05 * sd), posinf=0, neginf=0
    )
    precision = np.maximum(-(weights * nodes) @ slopes / sd, 0.0) + np.abs(
        weights @ (bend * slopes)
    )
    return np.sqrt(np.fmin(precision, sd**-2.0))


def calibrated_root(layout: Layout, root: Array, moves: Influence) -> tuple[Array, float]:
    """A root of the calibrated covariance, and the effective number of rows behind it."""
    weighted, count = moves.weights[:, None] * moves.rows, moves.weights.sum()
    if layout.n_lags:
        scatter, rows = long_run_scatter(weighted, layout.n_lags)
    else:
        scatter, rows = moves.rows.T @ weighted, count
    scatter = scatter * count / (count - 1.0) + moves.priors.T @ moves.priors
    blend = (count * scatter + _TRUST * np.eye(len(root))) / (count + _TRUST)
    result = root @ np.linalg.cholesky(blend)
    # Few rows seldom show a score's rare large values, so a narrower variance is taken at the
    # top of its own error. Each family is judged alone, so that none reaches one that is cut off.
    for at in layout.slices:
        if size := at.stop - at.start:
            frame = _square(root[at])
            axes, sds, turn = np.linalg.svd(np.linalg.solve(frame, result[at]), full_matrices=False)
            doubt = _TRUST_IF_WIDER + size
            squares = (moves.rows @ np.linalg.solve(frame, root[at]).T @ axes) ** 2
            centred = squares - moves.weights @ squares / count
            highest = sds**2 + 2.0 * np.sqrt(moves.weights @ centred**2)
            cautious = np.minimum((count * highest + doubt) / (count + doubt), 1.0)
            sds = np.maximum(sds, np.sqrt(cautious))
            result[at] = frame @ (axes * sds) @ turn
    return result, rows
