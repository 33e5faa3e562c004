"""The bond-yield study of the SMI paper: a stationary skew-normal copula with one lag.

The CSV has the columns date, VIX, AAA and BBB. The paper uses the trading days from January 2022 to
June 2025. FRED (fred.stlouisfed.org) has the series as VIXCLS, BAMLC0A1CAAAEY and BAMLC0A4CBBBEY.
The yields are ICE's, and may not be redistributed. The posteriors are the paper's, uncalibrated.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from skcopula import BayesOptCV, SMICopula, dependence, make_lagged, metrics, plotting


def describe(model, X):
    tau, minor = dependence.kendall_tau(model), dependence.asymmetry(model, 0.1).minor
    return {
        "gamma": tuple(model.gamma_.tolist()),
        "tau VIX-AAA": tau.loc["VIX", "AAA"],
        "minor VIX-AAA": minor.loc["VIX", "AAA"],
        "tau AAA-BBB": tau.loc["AAA", "BBB"],
        "utility": len(X) * metrics.marginal_log_score(model, X),
        "log density": len(X) * model.score(X),
        "Pareto k": model.pareto_k_,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", type=Path)
    parser.add_argument(
        "--quick", action="store_true", help="the conventional fit alone, on 150 days"
    )
    parser.add_argument("--candidates", type=int, default=30, help="of the search; 0 skips it")
    parser.add_argument("--figures", type=Path, default=Path(), help="the folder for the figures")
    options = parser.parse_args()
    series = pd.read_csv(options.csv, index_col="date", parse_dates=True)[["VIX", "AAA", "BBB"]]
    X = make_lagged(np.log(series[:150] if options.quick else series), 1)

    def model(gamma):
        return SMICopula(
            "skew_normal",
            "sinh_arcsinh",
            gamma,
            n_lags=1,
            calibrate=False,
            approximation="gaussian" if options.quick else "auto",
            random_state=0,
        )

    gammas = {"conventional": 1} | (
        {} if options.quick else {"fully cut": 0, "paper's gamma": (1, 0.61, 0)}
    )
    fits = {name: model(gamma).fit(X) for name, gamma in gammas.items()}
    if options.candidates and not options.quick:
        search = BayesOptCV(
            model(0.5),
            scoring="marginal_log_score",
            cv="train",
            n_iter=options.candidates,
            random_state=0,
            verbose=1,
        )
        fits["tuned"] = search.fit(X).best_estimator_
        plotting.plot_search(search).savefig(options.figures / "yields_search.png")
    # At slant 0 the copula is Gaussian, which is where the paper's conventional fit lies.
    rows = fits | {"conventional, slant 0": model(1).set_params(copula="gaussian").fit(X)}
    table = pd.DataFrame([describe(fit, X) for fit in rows.values()], index=list(rows))
    print(table.round(3).to_string())
    print("\nModes of the conventional posterior:")
    print(
        fits["conventional"]
        .modes_.filter(regex=r"gap|slant\[...\]|tau\[VIX,AAA\]")
        .round(2)
        .to_string()
    )

    pairs = [
        ("VIX", "AAA"),
        ("VIX", "BBB"),
        ("AAA", "BBB"),
        ("VIX_lag1", "AAA"),
        ("VIX_lag1", "BBB"),
    ]
    plotting.plot_marginals(fits, X, columns=list(series)).savefig(
        options.figures / "yields_marginals.png"
    )
    plotting.plot_quantile_dependence(fits, X, pairs=pairs).savefig(
        options.figures / "yields_quantile_dependence.png"
    )
    plotting.plot_asymmetry(fits).savefig(options.figures / "yields_asymmetry.png")


if __name__ == "__main__":
    main()
