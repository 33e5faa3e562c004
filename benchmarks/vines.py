"""Vine selection and sampling beside pyvinecopulib, with the same families and one core each."""

import pyvinecopulib as pv
from common import median_time, table, timed
from threadpoolctl import threadpool_limits

from skcopula import AutoCopula

FAMILIES = ["gaussian", "student", "clayton", "gumbel", "frank"]
stocks = table("stock_returns").set_index("date")

for name, X in {"daxreturns": table("daxreturns"), "30 stocks": stocks.iloc[:, :30]}.items():
    u = (X.rank() / (len(X) + 1)).to_numpy()
    ours = AutoCopula(
        "rvine", "passthrough", pair_families=["independence", *FAMILIES], pair_alpha=0
    )
    family_set = [getattr(pv.BicopFamily, family) for family in ["indep", *FAMILIES]]
    controls = pv.FitControlsVinecop(
        family_set, parametric_method="mle", selection_criterion="aic", num_threads=1
    )
    with threadpool_limits(1):
        fit = timed(ours.fit, u)[0]
        their_fit, theirs = timed(pv.Vinecop.from_data, u, controls=controls)
        draw, their_draw = (
            median_time(lambda model=model: model.sample(10_000), 3) for model in (ours, theirs)
        )
    print(f"{name}: selection {fit:.1f} s against {their_fit:.1f} s ({their_fit / fit:.1f} times)")
    print(f"  AIC {ours.copula_gof_['aic'][0]:.1f} against {theirs.aic():.1f}")
    print(f"  10,000 draws {draw:.2f} s against {their_draw:.2f} s ({their_draw / draw:.1f} times)")

print(
    "100 stocks, truncation=3, automatic marginals: "
    f"{timed(AutoCopula(truncation=3).fit, stocks)[0]:.1f} s"
)
