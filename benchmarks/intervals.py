"""How often 90% intervals hold the truth, and how their sds compare with the real spread."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, stats

from skcopula import AutoCopula, CutCopula, JointDistribution, SMICopula, censored, make_lagged
from skcopula import copulas as c
from skcopula import marginals as m


class Cell(NamedTuple):
    model: Any
    draw: Callable[[int], Any]
    truth: pd.Series


def cell(model: Any, truth: JointDistribution, rows: int = 500, change: Any = None) -> Cell:
    """With a ``change`` of the rows, the marginals are wrong, and only the copula has a truth."""
    values = truth.summary()["value"]

    def draw(seed: int) -> Any:
        X = truth.sample(rows, random_state=seed)
        return X if change is None else change(X)

    return Cell(model, draw, values if change is None else values.filter(like="copula"))


def series(gamma: float, rho: float = 0.8, rows: int = 700) -> Cell:
    def draw(seed: int) -> Any:
        noise = np.random.default_rng(seed).normal(0, np.sqrt(1 - rho**2), rows + 201)
        return make_lagged(signal.lfilter([1], [1, -rho], noise)[200:, None], 1)

    truth = pd.Series({"copula.corr": rho, "x0.loc": 0.0, "x0.scale": 1.0})
    return Cell(SMICopula("gaussian", "normal", gamma, n_lags=1), draw, truth)


def capped(X: np.ndarray) -> pd.DataFrame:
    cap = stats.norm.isf(0.3)
    return pd.DataFrame({"x0": X[:, 0], "x1": censored(X[:, 1].clip(max=cap), right=X[:, 1] > cap)})


def with_gaps(X: np.ndarray, slope: float) -> np.ndarray:
    """In 30% of the second column; with a slope, they are likelier where the first is large."""
    noise = np.random.default_rng(X[0].view(np.uint64)).normal(size=len(X))
    hidden = slope * X[:, 0] + noise > np.hypot(slope, 1.0) * stats.norm.isf(0.3)
    return np.column_stack([X[:, 0], np.where(hidden, np.nan, X[:, 1])])


HIDDEN = {
    "a cap": capped,
    "chance": partial(with_gaps, slope=0.0),
    "the other column": partial(with_gaps, slope=1.0),
}


def cells() -> dict[str, Cell]:
    gumbel = JointDistribution(m.LogNormal(0, 1), c.Gumbel.from_tau(0.7))
    clayton = JointDistribution(m.Gamma(2, 1), c.Clayton.from_tau(0.5))
    corr = [[1, 0.7, 0.5, 0.3], [0.7, 1, 0.6, 0.4], [0.5, 0.6, 1, 0.5], [0.3, 0.4, 0.5, 1]]
    student = JointDistribution(m.Normal(0, 1), c.Student(corr, 5))
    pairs = [[c.Gumbel(2.5), c.Clayton(2.0)], [c.Frank(3.0)]]
    vine = JointDistribution(m.Logistic(0, 1), c.Vine.dvine([0, 1, 2], pairs))
    trees = c.Vine.dvine([0, 1, 2], [["gumbel", "clayton"], ["frank"]])
    normal = JointDistribution(m.Normal(0, 1), c.Gumbel.from_tau(0.5))
    wrong = JointDistribution([m.LogNormal(-1, 1), m.Gamma(2, 1)], gumbel.copula)
    tenths = cell(None, normal, change=partial(np.round, decimals=1))
    tenths = tenths._replace(truth=normal.summary()["value"])

    found = {}
    for name, copula, law, truth, rows in [
        ("gumbel", "gumbel", "lognormal", gumbel, 500),
        ("clayton", "clayton", "gamma", clayton, 500),
        ("student", "student", "normal", student, 500),
        ("vine", trees, "logistic", vine, 500),
        ("50 rows", "gumbel", "lognormal", gumbel, 50),
    ]:
        for gamma in (0, 0.5, 1):
            found[f"{name}, gamma {gamma}"] = cell(SMICopula(copula, law, gamma), truth, rows)
        if rows == 500:
            found[f"auto {name}"] = cell(AutoCopula(copula, law), truth)
    for cut in ("marginals", "copula", [1]):
        found[f"cut {cut}"] = cell(CutCopula("gumbel", "lognormal", cut), gumbel)
    for gamma in (0, 0.5, 1):
        found[f"tenths, gamma {gamma}"] = tenths._replace(
            model=SMICopula("gumbel", "normal", gamma)
        )
        found[f"series, gamma {gamma}"] = series(gamma)
        for name, change in HIDDEN.items():
            model = (
                SMICopula("gumbel", "normal", gamma)
                if gamma != 0.5
                else AutoCopula("gumbel", "normal")
            )
            label = f"hidden by {name}, " + ("auto" if gamma == 0.5 else f"gamma {gamma}")
            found[label] = cell(model, normal, change=change)._replace(truth=tenths.truth)
    return found | {
        "whole numbers, gamma 0": cell(SMICopula("gumbel", "normal", 0), normal, change=np.round),
        "wrong marginal, gamma 0": cell(SMICopula("gumbel", "lognormal", 0), wrong, change=np.copy),
        "auto tenths": tenths._replace(model=AutoCopula("gumbel", "normal")),
        "auto whole numbers": cell(AutoCopula("gumbel"), normal, change=np.round),
        "auto ranks": cell(AutoCopula("gumbel", "empirical"), wrong, change=np.copy),
    }


def intervals(case: Cell, seed: int, calibrate: bool) -> tuple[np.ndarray, bool]:
    """Each parameter's estimate, sd and interval, and whether the fit warned."""
    model = case.model.set_params(random_state=seed)
    if not isinstance(model, AutoCopula):
        model.set_params(calibrate=calibrate)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = model.fit(case.draw(seed)).summary().loc[case.truth.index]
    if isinstance(model, AutoCopula):
        value, sd = table["value"], table["stderr"]
        table = pd.concat([value, sd, *(value + z * sd for z in stats.norm.interval(0.9))], axis=1)
    return table.to_numpy(), bool(caught)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="run the cells whose names start with these")
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--uncalibrated", action="store_true")
    options = parser.parse_args()
    with Parallel(options.jobs) as parallel:
        for name, case in cells().items():
            if options.names and not name.startswith(tuple(options.names)):
                continue
            start, measure = time.time(), partial(intervals, calibrate=not options.uncalibrated)
            tables, warned = zip(*parallel(delayed(measure)(case, s) for s in range(options.sets)))
            mean, sd, low, high = np.moveaxis(tables, -1, 0)
            truth = case.truth.to_numpy()
            table = pd.DataFrame(
                {
                    "coverage": np.mean((low < truth) & (truth < high), axis=0),
                    "sd / spread": sd.mean(axis=0) / mean.std(axis=0, ddof=1),
                    "bias / spread": (mean.mean(axis=0) - truth) / mean.std(axis=0, ddof=1),
                },
                case.truth.index,
            )
            print(f"\n{name}: {sum(warned)} fits warned, {time.time() - start:.0f} s")
            print(table.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
