"""The share of conditional draws that fall in a part of their event."""

import numpy as np

from benchmarks.audit.cases import Case, Reading, kind
from benchmarks.audit.truths.dependence import any_dependence
from benchmarks.audit.truths.scenarios import corner
from skcopula import AtLeast, Exceeds

DRAWS = 1000


def _share(model, given, is_in_event, is_in_part, truth):
    """Judged by the binomial error, so draws that repeat each other count against the sampler."""

    def ask(random_state):
        rows = np.asarray(model.sample(DRAWS, given=given, random_state=random_state))
        if outside := np.count_nonzero(~is_in_event(rows)):
            raise AssertionError(f"{outside} of {DRAWS} draws lie outside the event.")
        return Reading(is_in_part(rows).mean(), np.sqrt(truth * (1 - truth) / DRAWS), "sample")

    return Case(model, ask, truth)


@kind
def draws_deeper_in_a_box(rng):
    c = corner(rng, any_dependence(rng, most=12))
    (sign, p), margins = c.tails[0], c.margins()
    while (share := c.dependence.all_of(c.tails | {0: (sign, p := 0.7 * p)}) / c.truth) > 0.7:
        continue
    bound = c.columns[0].bound(sign, p)
    return _share(
        c.model,
        c.box,
        lambda rows: (margins(rows) >= 0).all(axis=1),
        lambda rows: sign * (rows[:, 0] - bound) > 0,
        share,
    )


@kind
def draws_in_one_mode(rng):
    """Given that some column is in its tail, how often the likeliest one is."""
    c = corner(rng, any_dependence(rng, most=6), k=1)
    margins, likeliest = c.margins(), max(c.tails, key=lambda j: c.tails[j][1])
    as_function = Exceeds(lambda rows: margins(rows).max(axis=1), 0)
    return _share(
        c.model,
        as_function if rng.random() < 0.6 else AtLeast(1, c.box),
        lambda rows: (margins(rows) >= 0).any(axis=1),
        lambda rows: margins(rows)[:, likeliest] >= 0,
        c.tails[likeliest][1] / c.truth,
    )
