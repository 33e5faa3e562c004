"""A search by ``cv="loo"`` beside one by five folds, and its scores beside real refits."""

from common import timed
from sklearn.model_selection import LeaveOneOut, cross_val_score

from skcopula import BayesOptCV, JointDistribution, SMICopula, copulas, marginals

truth = JointDistribution(
    [marginals.LogNormal(-1, 1), marginals.Gamma(2, 1)], copulas.Gumbel.from_tau(0.7)
)
X = truth.sample(1000, random_state=0)
model = SMICopula("gumbel", "lognormal", random_state=0).fit(X)
for rows in (1000, 200):
    loo, folds = (
        timed(BayesOptCV(model, cv=cv, random_state=0).fit, X[:rows])[0] for cv in ("loo", 5)
    )
    print(f"30 candidates, {rows} rows: {loo:.1f} s against {folds:.1f} s, {folds / loo:.1f} times")

small = X[:40]
for scoring in (None, "marginal_log_score", "neg_energy_score"):
    search = BayesOptCV(model, {"gamma": [0.5]}, scoring=scoring, cv="loo").fit(small)
    scorer = search.scorer_
    real = cross_val_score(model, small, scoring=scorer, cv=LeaveOneOut()).mean()
    print(
        f"{scoring}, 40 rows: one fit {search.best_score_:.4f}, refits {real:.4f}, "
        f"in sample {scorer(search.best_estimator_, small):.4f}"
    )
