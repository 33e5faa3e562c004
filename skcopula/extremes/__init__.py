"""Return levels, return periods and environmental contours.

Each takes a distribution, a fitted estimator, a search or a ``CopulaPipeline``. ``per_year`` is the
number of rows in a year, such as 365.25 for daily values. An event with a return period of ``T``
years has the chance ``1 / (T * per_year)`` in one row. Where a storm lasts several rows,
``extremal_index`` counts it once.
"""

from skcopula.extremes._contours import contour
from skcopula.extremes._levels import ReturnLevel, return_level
from skcopula.extremes._periods import kendall_return_period, return_period
from skcopula.extremes._storms import decluster, extremal_index

__all__ = [
    "ReturnLevel",
    "contour",
    "decluster",
    "extremal_index",
    "kendall_return_period",
    "return_level",
    "return_period",
]
