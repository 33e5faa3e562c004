"""
From a table of sea states to a 100-year contour
================================================

Twenty years of daily wave heights and periods are simulated, so that the right answer is known. We
fit a model, check its tails, and read off the 100-year wave and the sea states to design for.
"""

import matplotlib.pyplot as plt
import pandas as pd

from skcopula import AutoCopula, JointDistribution, copulas, extremes, marginals, plotting

PER_YEAR = 365.25
HEIGHT, PERIOD = "wave height (m)", "period (s)"
laws = {HEIGHT: marginals.Weibull(1.4, 1.8), PERIOD: marginals.LogNormal(1.8, 0.17)}
sea = JointDistribution(laws, copulas.Gumbel(1.8))
X = sea.sample(7305, random_state=0)
X.describe().round(2)

# %%
# The design values depend on the largest waves, so the upper 5% of each column get a generalised
# Pareto tail of their own. A model that is log-normal throughout serves as a warning.
tails = marginals.ParetoTails("gamma", lower=None, upper="95%")
model = AutoCopula(["gaussian", "gumbel", "frank"], tails, random_state=0).fit(X)
lognormal = AutoCopula("gumbel", "lognormal").fit(X)
plotting.plot_qq({"design": model, "naive": lognormal}, X)
plt.show()

# %%
# The log-normal law asks for waves that the record never saw. The Pareto tail follows the data, and
# its band shows how much twenty years leave open.
plotting.plot_return_levels(model, X, per_year=PER_YEAR, columns=[HEIGHT], n_bootstrap=100)
plt.show()

# %%
years = [1, 10, 100]
found = extremes.return_level(model, HEIGHT, years, per_year=PER_YEAR, n_bootstrap=100)
truth = extremes.return_level(sea, HEIGHT, years, per_year=PER_YEAR)
columns = {"level": found.value, "low": found.low, "high": found.high, "truth": truth.value}
pd.DataFrame(columns, pd.Index(years, name="years")).round(1)

# %%
# A structure may suffer more from a lower wave with an unlucky period. The contour holds all the
# pairs to check.
plotting.plot_contours({"fitted": model, "truth": sea}, X, per_year=PER_YEAR, years=[1, 100])
plt.show()

# %%
points = extremes.contour(model, [HEIGHT, PERIOD], 100, per_year=PER_YEAR)
points[points[HEIGHT] > 8].iloc[::6].round(1)

# %%
# How many years pass between days with waves above 9 m and a period above 11 s? These days are
# independent. In measured data a storm lasts several rows; :doc:`../extremes` says what to do then.
extremes.return_period(model, {HEIGHT: (9, None), PERIOD: (11, None)}, per_year=PER_YEAR)
