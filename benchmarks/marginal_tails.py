"""How well the automatic marginal extrapolates, and what that costs in the bulk.

    python benchmarks/marginal_tails.py [others] [ours] [tables]

The error is the log ratio of the fitted to the true quantile at ten times the record's length.
"plain" is the choice by AIC alone, and "gpd" a generalised Pareto law above the 90% quantile.
"""

import sys

import numpy as np
import pandas as pd
from common import table
from scipy import stats

from skcopula.marginals import Select

OTHERS = {
    "maxwell": stats.maxwell(),
    "generalised normal": stats.gennorm(4),
    "gompertz": stats.gompertz(0.3),
    "inverse gaussian": stats.invgauss(1.0),
    "normal + exponential": stats.exponnorm(1.5),
    "burr": stats.burr12(2, 1.5),
    "log-logistic": stats.fisk(3),
    "inverse gamma": stats.invgamma(3),
    "f": stats.f(5, 8),
    "noncentral t": stats.nct(4, 1),
    "johnson su": stats.johnsonsu(-1, 1.2),
    "truncated normal": stats.truncnorm(-1, 2),
    "johnson sb": stats.johnsonsb(1, 1.2, scale=10),
    "semicircle": stats.semicircular(),
}
OURS = {
    "normal": stats.norm(),
    "lognormal": stats.lognorm(0.8),
    "gamma": stats.gamma(3),
    "weibull": stats.weibull_min(1.5),
    "student": stats.t(4),
    "lomax": stats.lomax(3),
    "gumbel": stats.gumbel_r(),
}
# Samples of each law, by their size.
REPLICATES = {200: 12, 2000: 12, 20_000: 2}
TABLES = {
    "ndbc_waves_daily": None,
    "danish_fire": None,
    "vix_yields": None,
    "bike_daily": None,
    "wavesurge": ["wave", "surge"],
    "loss_alae": ["loss", "alae"],
    "stock_returns": ["KO", "XOM", "JPM"],
    "choptank_floods": None,
    "penguins": None,
    "seattle_weather": None,
}
CHOICES = {"default": Select(), "plain": Select(criterion="aic")}


def samples(laws, seed=1):
    for n, replicates in REPLICATES.items():
        for place, (name, law) in enumerate(laws.items()):
            for replicate in range(replicates):
                rng = np.random.default_rng([seed, n, place, replicate])
                yield name, law, law.rvs(n, random_state=rng)


def over_threshold(x, p):
    threshold = np.quantile(x, 0.9)
    shape, _, scale = stats.genpareto.fit(x[x > threshold] - threshold, floc=0)
    return threshold + stats.genpareto.isf(p / 0.1, shape, scale=scale)


def quantile_errors(laws):
    rows = []
    for name, law, x in samples(laws):
        p = 0.1 / len(x)
        found = {method: choice.fit(x).isf(p) for method, choice in CHOICES.items()}
        for method, quantile in (found | {"gpd": over_threshold(x, p)}).items():
            rows.append((name, len(x), method, abs(np.log(quantile / law.isf(p)))))
    errors = pd.DataFrame(rows, columns=["law", "n", "method", "error"])
    errors["over 2x"] = errors["error"] > np.log(2)
    print(errors.pivot_table("error", "law", ["n", "method"]).round(2).to_string())
    print(errors.pivot_table(["error", "over 2x"], "n", "method").round(3).to_string())


def held_out():
    """The mean log density of each half of the rows under the fit to the other half."""
    rows = {}
    for name, columns in TABLES.items():
        data = table(name).select_dtypes("number")
        for column in columns or [c for c in data if data[c].nunique() > 50]:
            x = np.random.default_rng(0).permutation(data[column].dropna().to_numpy(float))
            halves = [(x[::2], x[1::2]), (x[1::2], x[::2])]
            rows[f"{name}.{column}"] = {
                method: np.mean([choice.fit(a).logpdf(b).mean() for a, b in halves])
                for method, choice in CHOICES.items()
            }
    scores = pd.DataFrame(rows).T.assign(gain=lambda s: s["default"] - s["plain"])
    print(scores.round(4).to_string(), f"\nmean gain {scores['gain'].mean():.4f}")


if __name__ == "__main__":
    parts = {
        "others": lambda: quantile_errors(OTHERS),
        "ours": lambda: quantile_errors(OURS),
        "tables": held_out,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
