"""The simulation study of the SMI paper: a right Gumbel copula, and one wrong marginal.

The data are log-normal and gamma, and the model is log-normal twice. The script averages the
paper's four measures over a grid of gamma, under the paper's own, uncalibrated posterior.
"""

import argparse
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skcopula import JointDistribution, SMICopula, copulas, marginals, metrics

FIRST, COPULA = marginals.LogNormal(-1, 1), copulas.Gumbel.from_tau(0.7)
MISSPECIFIED = JointDistribution([FIRST, marginals.Gamma(2, 1)], COPULA)
MEASURES = ["KL of marginal 1", "KL of marginal 2", "squared error of tau", "minus utility"]


def measure(seed, grid):
    X, rows = MISSPECIFIED.sample(1000, random_state=seed), []
    for gamma in itertools.product(grid, grid):
        model = SMICopula("gumbel", "lognormal", gamma, calibrate=False, random_state=0).fit(X)
        draws = model.sample_posterior(4000)
        error = draws["copula.tau"] - 0.7
        (loc1, scale1), (loc2, scale2) = (
            draws[[f"x{j}.loc", f"x{j}.scale"]].to_numpy().T for j in (0, 1)
        )
        # Both divergences run from the fitted log-normal to the true law, in closed form.
        first = ((loc1 + 1) ** 2 + scale1**2 - 1) / 2 - np.log(scale1)
        second = np.exp(loc2 + scale2**2 / 2) - 2 * loc2 - np.log(2 * np.pi * np.e * scale2**2) / 2
        utility = len(X) * metrics.marginal_log_score(model, X)
        rows.append(
            [*gamma, error.mean(), first.mean(), second.mean(), (error**2).mean(), -utility]
        )
    return pd.DataFrame(rows, columns=["gamma 1", "gamma 2", "bias of tau", *MEASURES])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 data sets and a 2 x 2 grid")
    parser.add_argument("--grid", type=int, default=11, help="values of each gamma (default 11)")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--figure", default="smi_simulation.png")
    options = parser.parse_args()
    seeds = range(3 if options.quick else 100)
    grid = np.linspace(0, 1, 2 if options.quick else options.grid)
    results = pd.concat(Parallel(options.jobs)(delayed(measure)(seed, grid) for seed in seeds))
    means = results.groupby(["gamma 1", "gamma 2"]).mean()
    print(means.to_string(float_format="{:.5f}".format))

    figure, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
    for ax, name in zip(axes.flat, MEASURES):
        mesh = ax.pcolormesh(grid, grid, means[name].unstack().T, cmap="viridis_r")
        ax.set(title=name, xlabel="gamma 1", ylabel="gamma 2")
        figure.colorbar(mesh).formatter.set_useOffset(False)
    figure.savefig(options.figure)


if __name__ == "__main__":
    main()
