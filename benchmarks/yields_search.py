"""One skew-normal fit of the bond yields, and an in-sample search over gamma."""

import numpy as np
from common import table, timed
from sklearn.base import clone

from skcopula import BayesOptCV, SMICopula, dependence, make_lagged, metrics
from skcopula._numerics.tensorflow_import import tensorflow_probability
from skcopula._variational import modes


def describe(fit):
    tau, minor = dependence.kendall_tau(fit).to_numpy(), dependence.asymmetry(fit, 0.1).minor
    return (
        f"  a {fit.approximation_}: VIX-AAA has tau {tau[0, 1]:.3f} and minor asymmetry "
        f"{minor.iloc[0, 1]:.3f}, AAA-BBB tau {tau[1, 2]:.3f}; utility "
        f"{len(X) * metrics.marginal_log_score(fit, X):.1f}, Pareto k {fit.pareto_k_:.2f}"
    )


X = make_lagged(np.log(table("vix_yields").set_index("date")), 1)
model = SMICopula("skew_normal", gamma=(1, 0.61, 0), n_lags=1, calibrate=False, random_state=0)
tensorflow_probability()
print(f"first fit, after the import: {timed(model.fit, X)[0]:.1f} s\n{describe(model)}")
utility = len(X) * metrics.marginal_log_score(model, X)

seconds, conventional = timed(clone(model).set_params(gamma=1).fit, X)
print(f"conventional: {seconds:.0f} s\n{describe(conventional)}")

modes._ANCHORS.clear()  # so that the search pays for its own search of the modes
search = BayesOptCV(model, scoring="marginal_log_score", cv="train", n_iter=30, random_state=0)
print(f"30 candidates and the refit: {timed(search.fit, X)[0]:.0f} s")
scores = len(X) * search.cv_results_["mean_test_score"]
print(f"utility: {scores[0]:.1f} at 0, {scores[1]:.1f} at 1, {utility:.1f} at the paper's gamma")
print(f"best: {scores.max():.1f} at {search.best_gamma_.to_dict()}")
print(describe(search.best_estimator_))
