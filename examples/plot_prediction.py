"""
What range should I expect, given what I know?
==============================================

A regression on a joint model gives the whole law of the target, and takes rows as they come. Here
the progress of diabetes is predicted from the body mass index, and then from rows with gaps.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes

from skcopula import CopulaImputer, CopulaRegressor, between

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X = X[["bmi", "bp", "s5"]]
model = CopulaRegressor().fit(X, y)

rows = pd.DataFrame({"bmi": np.linspace(19, 40, 50), "bp": np.nan, "s5": np.nan})
low, median, high = model.predict_quantiles(rows, [0.05, 0.5, 0.95]).T
_, axes = plt.subplots()
axes.scatter(X["bmi"], y, s=8, color="grey")
axes.fill_between(rows["bmi"], low, high, alpha=0.3, label="90% of patients")
axes.plot(rows["bmi"], median, label="median")
axes.set(xlabel="body mass index", ylabel="progress after a year")
axes.legend()

# %%
# The blood pressure is unknown, known to be 110 or more, and known exactly.
patients = pd.DataFrame(
    {"bmi": 30.0, "bp": between([None, 110, 80], [None, None, 80]), "s5": np.nan}
)
model.predict_quantiles(patients, [0.05, 0.5, 0.95]).round()

# %%
# The imputer fills the same cells, each inside what is known of it.
CopulaImputer().fit(X).transform(patients).round(1)
