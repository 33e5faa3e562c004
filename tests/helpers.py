"""Data that several test modules share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcopula import (
    AutoCopula,
    CutCopula,
    FactorCopulaSampler,
    JointDistribution,
    SMICopula,
    censored,
    copulas,
    marginals,
)

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("SKCOPULA_DATA", ROOT.parent / "shared" / "data"))

# The simulation of the SMI paper: a log-normal model is wrong for the second column.
SIMULATION = JointDistribution(
    [marginals.LogNormal(-1, 1), marginals.Gamma(2, 1)], copulas.Gumbel.from_tau(0.7)
)


def data_path(name):
    if not (path := DATA / f"{name}.csv").exists():
        pytest.skip(f"{name}.csv may not be redistributed; set SKCOPULA_DATA to its folder")
    return path


def real_table(name):
    return pd.read_csv(data_path(name)).select_dtypes("number")


def claims(size=200, seed=0):
    return pd.DataFrame(SIMULATION.sample(size, random_state=seed), columns=["loss", "alae"])


def mixed_table(size, seed=0):
    """Claims with a capped loss, gaps in the expense, a label and a count."""
    X, rng = claims(size, seed), np.random.default_rng(seed)
    noisy = np.log(X["alae"]) + rng.normal(size=size)
    X["kind"] = np.array(["b", "c", "a"])[np.digitize(noisy, [0.0, 1.0])]
    X["count"] = rng.poisson(1 + X["alae"])
    X["loss"] = censored(X["loss"].clip(upper=1.0), right=X["loss"] >= 1.0)
    X.loc[rng.random(size) < 0.15, "alae"] = np.nan
    return X


def ranks(X):
    return X.rank() / (len(X) + 1)


def assert_within_error(estimate, truth, stderr=0.0, sigmas=4.5):
    """``stderr`` is the truth's own, where it is simulated too."""
    allowed = sigmas * np.hypot(np.asarray(estimate.stderr), stderr) + 1e-7 * np.abs(truth)
    np.testing.assert_array_less(np.abs(np.asarray(estimate.value) - truth), allowed + 1e-300)


def run_python(*args, cwd=ROOT):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *map(str, args)], capture_output=True, text=True, cwd=cwd, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done


def density_estimators(law="lognormal"):
    return [
        SMICopula("gaussian", law, random_state=0),
        CutCopula("gaussian", law, random_state=0),
        AutoCopula(marginals=law, random_state=0),
        FactorCopulaSampler("gaussian", law, n_bootstrap=10, random_state=0),
    ]
