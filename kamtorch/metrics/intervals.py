"""Means with 95% confidence intervals, and tests of whether they differ from zero."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit


class Interval(NamedTuple):
    """The true mean lies within `margin` of `mean`. What cannot be estimated is NaN."""

    mean: float
    margin: float

    def __format__(self, spec: str) -> str:
        if math.isnan(self.mean):
            return "–"
        margin = "" if math.isnan(self.margin) else f" ± {self.margin:{spec}}"
        return f"{self.mean:z{spec}}{margin}"


def mean_interval(
    values: Sequence[float], groups: Sequence[str], weights: Sequence[float] | None = None
) -> Interval:
    """The mean of the `values` that are not NaN, by their `weights`, with Student's interval.

    Mixtures of one recording tend to score alike, so errors are clustered by `groups`.
    """
    mean, error, freedom = _clustered(values, groups, weights)
    return Interval(mean, float(stdtrit(freedom, 0.975)) * error)


def p_value(
    values: Sequence[float], groups: Sequence[str], weights: Sequence[float] | None = None
) -> float:
    """The two-sided p of the test that `mean_interval` implies, for a true mean of zero."""
    mean, error, freedom = _clustered(values, groups, weights)
    if error == 0:
        return float(mean == 0)
    return float(2 * stdtr(freedom, -abs(mean) / error))


def holm(p_values: Sequence[float]) -> list[float]:
    """The `p_values` corrected for their number (Holm 1979). NaN is no test, and stays NaN.

    >>> holm([0.04, 0.01, 0.03])
    [0.06, 0.03, 0.06]
    """
    corrected = np.array(p_values, dtype=float)
    count = np.count_nonzero(~np.isnan(corrected))
    rising = corrected.argsort()[:count]
    corrected[rising] = np.maximum.accumulate(corrected[rising] * np.arange(count, 0, -1))
    return corrected.clip(max=1).tolist()


def _clustered(
    values: Sequence[float], groups: Sequence[str], weights: Sequence[float] | None
) -> tuple[float, float, int]:
    """The mean, its standard error, and the degrees of freedom."""
    numbers = np.asarray(values, dtype=float)
    known = ~np.isnan(numbers)
    if not known.any():
        return math.nan, math.nan, 1
    shares = (np.ones(len(numbers)) if weights is None else np.asarray(weights))[known]
    mean = float(np.average(numbers[known], weights=shares))
    members = np.unique(np.asarray(groups)[known], return_inverse=True)[1]
    residuals = np.bincount(members, shares * (numbers[known] - mean))
    count = len(residuals)
    if count < 2:
        return mean, math.nan, 1
    error = math.sqrt(count / (count - 1) * np.square(residuals).sum()) / float(shares.sum())
    return mean, error, count - 1
