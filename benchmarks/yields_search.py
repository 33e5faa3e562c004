"""One skew-normal fit of the bond yields, and an in-sample search over gamma."""

import numpy as np
from common import table, timed

from skcopula import BayesOptCV, SMICopula, dependence, make_lagged, metrics
from skcopula._numerics.tensorflow_import import tensorflow
from skcopula._variational import modes

X = make_lagged(np.log(table("vix_yields").set_index("date")), 1)
model = SMICopula("skew_normal", gamma=(1, 0.61, 0), n_lags=1, calibrate=False, random_state=0)
tensorflow()
print(f"first fit, after the import: {timed(model.fit, X)[0]:.1f} s")
utility = len(X) * metrics.marginal_log_score(model, X)

modes._ANCHORS.clear()  # so that the search pays for its own search of the modes
search = BayesOptCV(model, scoring="marginal_log_score", cv="train", n_iter=30, random_state=0)
print(f"30 candidates and the refit: {timed(search.fit, X)[0]:.0f} s")
scores = len(X) * search.cv_results_["mean_test_score"]
print(f"utility: {scores[0]:.1f} at 0, {scores[1]:.1f} at 1, {utility:.1f} at the paper's gamma")
refit = search.best_estimator_
print(f"the refit is a {refit.approximation_}, with Pareto k {refit.pareto_k_:.2f}")
print(f"best: {scores.max():.1f} at {search.best_params_['gamma']}")
tau, minor = dependence.kendall_tau(search), dependence.asymmetry(search, 0.1).minor
print(f"there, VIX-AAA has tau {tau.iloc[0, 1]:.3f} and minor asymmetry {minor.iloc[0, 1]:.3f}")
