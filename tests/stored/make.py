"""Write a stored model of each kind, with its answers, for the present format version.

Run this once for each new version: ``python -m tests.stored.make``. Never rewrite an older folder.
"""

import json
import pickle
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import skcopula as sk
from skcopula import copulas as c
from skcopula import marginals as m
from skcopula._core.codec import FORMAT_VERSION
from tests.helpers import claims


def models():
    X = claims(150)
    wide = X.assign(
        days=np.ceil(claims(150, 1)["alae"] + X["loss"]),
        rain=np.maximum(claims(150, 2)["alae"] + X["alae"] - 3, 0),
    )
    smi = sk.SMICopula("gumbel", ["lognormal", "gamma"], n_draws=8, random_state=0)
    logs = [("log", FunctionTransformer(np.log, np.exp)), ("scale", StandardScaler())]
    series = sk.make_lagged(np.log(X), 1)
    laws = [
        m.Truncated(m.Normal(1, 2), 0),
        m.KDE(data=X["alae"][:9]),
        stats.poisson(3),
        m.Beta(2, 2, -1, 30),
    ]
    groups = np.array(["b", "c", "a"])[np.arange(150) % 3]
    labelled = wide[["loss", "alae"]].assign(kind=groups, days=wide["days"].astype(int) - 1)
    labelled["loss"] *= np.where(groups == "c", 9.0, 1.0)
    labelled["alae"] = (labelled["alae"] * np.where(groups == "a", 9.0, 1.0)).mask(X.index % 7 == 1)
    tail = sk.metrics.quantile_scorer("loss", 0.9)
    estimators = {
        "smi": (smi, X),
        "smi_lagged": (
            sk.SMICopula(
                "skew_normal", n_lags=1, n_draws=8, random_state=0, approximation="gaussian"
            ),
            series,
        ),
        "cut": (
            sk.CutCopula(
                "student",
                "weibull",
                ["alae"],
                priors={"copula.df": m.Gamma(4, 1)},
                n_draws=8,
                random_state=0,
            ),
            X,
        ),
        "flow": (
            sk.SMICopula(
                "gumbel",
                "lognormal",
                priors={"copula.tau": m.Uniform(0.2, 0.7)},
                approximation="flow",
                n_draws=8,
                random_state=0,
            ),
            X[:40],
        ),
        "auto": (
            sk.AutoCopula(
                "rvine", {"loss": m.Select(["lognormal", "gamma"]), "alae": "gamma"}, random_state=0
            ),
            wide,
        ),
        "factor": (
            sk.FactorCopulaSampler(
                "student", "logistic", groups=list("aabc"), n_bootstrap=5, random_state=0
            ),
            wide,
        ),
        "labels": (sk.AutoCopula(marginals={"loss": "lognormal", "alae": "gamma"}), labelled),
        "counts": (
            sk.SMICopula("frank", ["gamma", "negative_binomial"], n_draws=8, random_state=0),
            labelled[["alae", "days"]],
        ),
        "transformer": (sk.MarginalTransformer(["lomax", "empirical"]), X),
        "search": (sk.BayesOptCV(smi, scoring=sk.metrics.copula_log_score, cv=2, n_iter=2), X),
        "tuned": (sk.BayesOptCV(smi, scoring=tail, cv="loo", n_iter=2), X),
        "pipeline": (sk.CopulaPipeline([*logs, ("model", sk.AutoCopula("frank", "student"))]), X),
    }
    yield (
        "joint",
        sk.JointDistribution(laws, c.Product([c.Joe(2, rotation=90), c.Gaussian(0.3)]), list(wide)),
        wide,
    )
    for name, (estimator, table) in estimators.items():
        yield name, estimator.fit(table), table


def answers(model, rows):
    found = {"summary": model.summary().select_dtypes("number").fillna(0).iloc[:, 0]}
    for method in ("score_samples", "logpdf", "transform"):
        if hasattr(model, method):
            found[method] = getattr(model, method)(rows)
    if hasattr(model, "sample"):
        found["sample"] = model.sample(3, random_state=0).select_dtypes("number")
    return {key: np.asarray(value).tolist() for key, value in found.items()}


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"version_{FORMAT_VERSION}")
    folder.mkdir()
    expected = {}
    for name, model, table in models():
        sk.save(model, folder / f"{name}.json")
        # A pipeline's pickle would tie this folder to one release of scikit-learn.
        if name != "pipeline":
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        expected[name] = {"rows": table[:3].to_dict("list"), "answers": answers(model, table[:3])}
    (folder / "expected.txt").write_text(json.dumps(expected))
