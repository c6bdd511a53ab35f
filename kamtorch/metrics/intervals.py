"""Means with 95% confidence intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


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
    numbers = np.asarray(values, dtype=float)
    known = ~np.isnan(numbers)
    if not known.any():
        return Interval(math.nan, math.nan)
    shares = (np.ones(len(numbers)) if weights is None else np.asarray(weights))[known]
    mean = float(np.average(numbers[known], weights=shares))
    members = np.unique(np.asarray(groups)[known], return_inverse=True)[1]
    residuals = np.bincount(members, shares * (numbers[known] - mean))
    count = len(residuals)
    if count < 2:
        return Interval(mean, math.nan)
    error = math.sqrt(count / (count - 1) * np.square(residuals).sum()) / float(shares.sum())
    return Interval(mean, _critical_t(count - 1) * error)


def _critical_t(freedom: int) -> float:
    # With t = sqrt(freedom) tan(angle), the angle's density is its cosine to the power freedom - 1.
    angles = np.linspace(0, np.pi / 2, 10_001)
    masses = np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1)
    angle = np.interp(0.95, masses.cumsum() / masses.sum(), angles[1:])
    return math.sqrt(freedom) * math.tan(angle)
