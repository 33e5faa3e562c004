"""How often ``marginal_conflicts`` flags each column of the SMI paper's simulation."""

import pandas as pd
from joblib import Parallel, delayed

from skcopula import JointDistribution, SMICopula, copulas, marginals

laws = {"log-normal": marginals.LogNormal(-1, 1), "gamma": marginals.Gamma(2, 1)}
truth = JointDistribution(laws, copulas.Gumbel.from_tau(0.7))


def conflicts(rows, seed):
    X = truth.sample(rows, random_state=seed)
    return SMICopula("gumbel", "lognormal").fit(X).marginal_conflicts(X)


for rows in (1000, 100):
    found = pd.concat(Parallel(2)(delayed(conflicts)(rows, seed) for seed in range(400)))
    found["flagged at 5%"] = found["pvalue"] < 0.05
    print(f"\nMeans over 400 data sets of {rows} rows:")
    print(found.groupby("column")[["flagged at 5%", "shift"]].mean().round(3))
