"""
Is the dependence the same in both directions?
==============================================

The ``arch`` package ships the VIX and the price of oil from 2014 to 2018. A Gaussian copula forces
high volatility with cheap oil to be as likely as low volatility with dear oil. A skew-normal
copula lets the two differ.
"""

import numpy as np
import pandas as pd
from arch.data import vix, wti

from skcopula import CutCopula, SMICopula, dependence, make_lagged, plotting

series = np.log(pd.DataFrame({"VIX": vix.load()["vix"], "oil": wti.load()["DCOILWTICO"]}).dropna())
fits = {
    name: CutCopula(name, "empirical", random_state=0).fit(series)
    for name in ("gaussian", "skew_normal")
}
plotting.plot_quantile_dependence(fits, series)

# %%
plotting.plot_asymmetry({"data": series, "skew-normal": fits["skew_normal"]})

# %%
# These intervals treat the days as independent. Prices are not, so they are far too narrow.
low, high = dependence.credible_interval(dependence.asymmetry, fits["skew_normal"], 0.1)
print(f"minor asymmetry: {low.minor.loc['VIX', 'oil']:.2f} to {high.minor.loc['VIX', 'oil']:.2f}")

# %%
# With one lag the model describes the step from day to day, and a forecast is a condition on the
# lags.
lagged = SMICopula("student", "normal", gamma=0, n_lags=1, random_state=0).fit(
    make_lagged(series, 1)
)
tomorrow = np.exp(lagged.sample(10_000, given=series.iloc[-1].add_suffix("_lag1")))
tomorrow[["VIX", "oil"]].quantile([0.05, 0.5, 0.95]).round(1)
