"""What tuning gamma is worth, for Kendall's tau and for the 99% quantile of a sum.

The data have a Gumbel copula with tau 0.7, and the model is log-normal twice. The first column is
log-normal. The second is that too, or mildly or badly unlike it. Each scorer picks among nine
gammas by ``cv="loo"``.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skcopula import BayesOptCV, JointDistribution, SMICopula, copulas, marginals, metrics

SECOND_COLUMNS = {
    "right": marginals.LogNormal(0, 0.75),
    "mildly wrong": marginals.Gamma(5, 3),
    "badly wrong": marginals.Weibull(1.0, 2.0),
}
GAMMAS = list(itertools.product([0.0, 0.5, 1.0], repeat=2))
LEVEL = 0.99


def total(rows):
    return rows.sum(axis=1)


SCORERS = {
    "default": None,
    "copula_log_score": "copula_log_score",
    "marginal_log_score": "marginal_log_score",
    "neg_energy_score": "neg_energy_score",
    "quantile_scorer": metrics.quantile_scorer(total, LEVEL, n_samples=2**13),
}


def tail(model, size):
    return np.quantile(total(model.sample(size, qmc="sobol", random_state=0)), LEVEL)


def errors(truth, true_tail, rows, gammas, seed):
    X = truth.sample(rows, random_state=seed)
    model = SMICopula("gumbel", "lognormal", n_draws=32, approximation="gaussian", random_state=0)
    search = BayesOptCV(
        model, {"gamma": gammas}, scoring=SCORERS, refit="default", cv="loo", random_state=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the marginal is wrong on purpose
        results = search.fit(X).cv_results_
        choices = {"cut": (0.0, 0.0), "conventional": (1.0, 1.0)} | {
            name: results["params"][np.argmax(results[f"mean_test_{name}"])]["gamma"]
            for name in SCORERS
        }
        found = {}
        for gamma in set(choices.values()):
            fit = model.set_params(gamma=gamma).fit(X)
            found[gamma] = fit.distribution_.copula.tau - 0.7, np.log(tail(fit, 2**15) / true_tail)
    return pd.DataFrame([found[g] for g in choices.values()], list(choices), ["tau", "quantile"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--sets", type=int, default=60, help="data sets in each cell")
    parser.add_argument("--quick", action="store_true", help="2 data sets, 2 gammas, one cell")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    cells = list(itertools.product(options.rows, SECOND_COLUMNS))
    print("RMS errors of tau and of the quantile's log; +- is the error of the gap to the cut.")
    gammas = GAMMAS[::8] if options.quick else GAMMAS
    with Parallel(options.jobs) as parallel:
        for rows, name in cells[: 1 if options.quick else None]:
            laws = [marginals.LogNormal(-1, 1), SECOND_COLUMNS[name]]
            truth = JointDistribution(laws, copulas.Gumbel.from_tau(0.7))
            true_tail, seeds = (
                tail(truth, 2 ** (14 if options.quick else 20)),
                range(2 if options.quick else options.sets),
            )
            tables = parallel(
                delayed(errors)(truth, true_tail, rows, gammas, seed) for seed in seeds
            )
            squares = np.square(tables)
            rmse = np.sqrt(squares.mean(axis=0))
            # Every method sees the same data sets, so their gaps are far surer than their levels.
            gaps = (squares - squares[:, :1]).std(axis=0, ddof=1) / np.sqrt(len(squares))
            columns = ["tau", "quantile", "tau +-", "quantile +-"]
            table = pd.DataFrame(
                np.hstack([rmse, gaps / (rmse + rmse[0])]), tables[0].index, columns
            )
            print(f"\n{rows} rows, {name}:\n{table.round(4)}", flush=True)


if __name__ == "__main__":
    main()
