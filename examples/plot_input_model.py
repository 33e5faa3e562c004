"""
Which distribution should feed my simulator?
============================================

Five chemical measurements of 178 wines stand in for a simulator's uncertain inputs. Nothing is
known about their families, so ``AutoCopula`` chooses them all.
"""

from sklearn.datasets import load_wine

from skcopula import AutoCopula, plotting

X = load_wine(as_frame=True).data[["alcohol", "proline", "flavanoids", "hue", "color_intensity"]]
model = AutoCopula(random_state=0).fit(X)
model.marginal_gof_.query("selected")[["column", "family", "aic", "ks_pvalue"]].round(2)

# %%
plotting.plot_marginals(model, X)

# %%
# Every copula that was tried is kept, best first.
model.copula_gof_[["family", "n_parameters", "log_likelihood", "aic"]].round(1)

# %%
plotting.plot_vine(model, n_trees=2)

# %%
# The draws above the diagonal should look like the data below it. These wines come from three
# cultivars, and a single copula smooths over the clusters.
plotting.plot_pairs(model, X, columns=["alcohol", "proline", "flavanoids"])

# %%
# Sobol points cover the inputs more evenly than random ones, which saves simulator runs.
model.sample(8, qmc="sobol").round(2)
