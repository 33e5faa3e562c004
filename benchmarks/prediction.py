"""The accuracy and speed of CopulaRegressor and CopulaImputer, at their default settings.

python benchmarks/prediction.py [bike] [tables] [more] [large]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import table
from sklearn import datasets
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.model_selection import KFold

from skcopula import CopulaImputer, CopulaRegressor

GAPS = 0.15
TABLES = ["penguins", "seattle_weather", "doctor_visits", "wine"]
MORE_TABLES = [
    "iris",
    "diabetes",
    "breast_cancer",
    "rdj",
    "vix_yields",
    "science_items",
    "loss_alae",
]


def cpu_timed(function, *args):
    start = time.process_time()
    result = function(*args)
    return time.process_time() - start, result


def bike():
    days, levels, losses = table("bike_daily"), np.array([0.1, 0.5, 0.9]), []
    X = days[["temp", "humidity", "wind_speed", "year", "weather", "working_day"]]
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        seconds, model = cpu_timed(CopulaRegressor().fit, X.iloc[train], days["total"].iloc[train])
        quantiles = model.predict_quantiles(X.iloc[test], levels)
        errors = days["total"].to_numpy()[test, None] - quantiles
        losses.append(np.maximum(levels * errors, (levels - 1) * errors).mean())
    print(f"bike_daily: quantile loss {np.mean(losses):.1f}, last fit {seconds:.1f} s")
    rows = X.sample(1000, replace=True, random_state=0)
    print(f"1000 rows: means {cpu_timed(model.predict, rows)[0]:.2f} s, ", end="")
    print(f"quantiles {cpu_timed(model.predict_quantiles, rows, levels)[0]:.2f} s")


def numbers(name):
    if loader := getattr(datasets, f"load_{name}", None):
        return loader(as_frame=True).data
    return table(name).select_dtypes("number").dropna().astype(float)


def compare(name, X):
    """Mean absolute errors, in each column's standard deviations."""
    holed = X.mask(np.random.default_rng(0).random(X.shape) < GAPS)
    seconds, ours = cpu_timed(CopulaImputer().fit_transform, holed)
    with warnings.catch_warnings(action="ignore"):
        theirs = IterativeImputer(random_state=0).fit_transform(holed)
    errors = [((x - X).abs() / X.std()).to_numpy()[holed.isna()].mean() for x in (ours, theirs)]
    print(
        f"{name} {X.shape}: CopulaImputer {errors[0]:.3f} in {seconds:.1f} s, "
        f"IterativeImputer {errors[1]:.3f}",
        flush=True,
    )


def tables(names=TABLES):
    for name in names:
        compare(name, numbers(name))


def more():
    tables(MORE_TABLES)


def large():
    rng = np.random.default_rng(1)
    z = rng.normal(size=(10_000, 3)) @ rng.normal(size=(3, 10)) + rng.normal(size=(10_000, 10))
    z /= np.sqrt(rng.chisquare(6, size=(10_000, 1)) / 6)
    compare("simulated", pd.DataFrame(np.hstack([z[:, :5], np.exp(z[:, 5:] / 5)])))


if __name__ == "__main__":
    for part in (bike, tables, more, large):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
