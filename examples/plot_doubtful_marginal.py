"""
Does a doubtful marginal distort my dependence?
===============================================

Engel's 235 Belgian households give an income and a food expenditure each. Suppose that a house rule
prescribes a Weibull law for both, although income has a far longer tail.
"""

import pandas as pd
from sklearn.model_selection import KFold
from statsmodels.datasets import engel

from skcopula import BayesOptCV, SMICopula, dependence, plotting

X = engel.load_pandas().data
fits = {
    name: SMICopula("gumbel", "weibull", gamma, random_state=0).fit(X)
    for name, gamma in {"conventional": 1, "cut": 0}.items()
}
plotting.plot_marginals(fits, X)

# %%
# The conventional fit lets the marginals pull on the copula. The cut fit infers the copula from
# ranks, which no marginal can touch. Compare both with the data's own Kendall's tau.
print(f"data: {dependence.kendall_tau(X).iloc[0, 1]:.3f}")
pd.DataFrame({name: fit.summary().loc["copula.tau"] for name, fit in fits.items()}).T.round(3)

# %%
# Which marginal is to blame? A small p-value rejects its family, and the shift is how many
# posterior standard deviations it would move the copula.
fits["cut"].marginal_conflicts(X)

# %%
# Cross-validation says how much influence each marginal should keep.
folds = KFold(3, shuffle=True, random_state=0)
search = BayesOptCV(
    fits["cut"], scoring="copula_log_score", cv=folds, n_iter=14, random_state=0
).fit(X)
plotting.plot_utility(search)
search.best_gamma_

# %%
# Is the best gamma's lead more than noise?
search.comparison_

# %%
plotting.plot_search(search)
