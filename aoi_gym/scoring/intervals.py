"""The 95% intervals: of a mean over runs, and of one whose variance has several parts."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from aoi_gym.support.arrays import Floats


class Variance(NamedTuple):
    value: float
    freedom: float


def variance_of_mean(values: Floats) -> Variance:
    if len(values) < 2:
        return Variance(math.inf, 1)
    return Variance(float(values.var(ddof=1)) / len(values), len(values) - 1)


def margin(parts: list[Variance], risk: float = 0.05) -> float:
    """Half of Banerjee's interval, which for one part is Student's.

    Welch's covers too seldom where a part has only two or three values, as training seeds do.
    """
    return math.sqrt(sum(stdtrit(part.freedom, risk / 2) ** 2 * part.value for part in parts))


def interval_of_mean(values: Floats) -> tuple[float, float]:
    """Student's, widened on the side of the skew by Hall's transformation.

    Runs that have missed a rare, dear event look both cheap and alike, so Student's alone lies too
    low. The skew is then underestimated too, and so it is raised by three of its standard errors.
    """
    mean, variance = float(values.mean()), variance_of_mean(values)
    half, runs = margin([variance]), len(values)
    if runs < 3 or half <= 1e-12 * abs(mean):
        return mean - half, mean + half
    error = math.sqrt(variance.value)
    scores = (values - mean) / values.std()
    skew = float(np.mean(scores**3))
    skew_error = float(np.std(scores**3 - 3 * scores - 1.5 * skew * scores**2)) / math.sqrt(runs)
    below, above = (
        _hall_quantile(half / error, max(sign * skew + 3 * skew_error, 0) / math.sqrt(runs))
        for sign in (-1, 1)
    )
    return mean - below * error, mean + above * error


def _hall_quantile(quantile: float, skew: float) -> float:
    """In standard errors, on the side of the long tail. `skew` is that of the mean."""
    if skew < 1e-6:
        return quantile
    skew = min(skew, 0.7)  # beyond this the transformation turns back
    return float(3 / skew * (1 - np.cbrt(1 - skew * (quantile + skew / 6))))


def with_control_variates(values: Floats, luck: Floats) -> Floats:
    """The values, by run in their last axis, less what `luck` explains. That has a mean of 0.

    They are the jackknife's pseudo-values of a regression, so their spread includes the error of
    its slopes, and their mean has none of its bias.
    """
    runs = len(luck)
    if runs <= 2 * (luck.shape[1] + 1):
        return values
    design = np.column_stack([np.ones(runs), luck])
    inverse = np.linalg.pinv(design)
    fitted = values @ inverse.T
    leverage = np.einsum("ij,ji->i", design, inverse).clip(max=0.99)
    residuals = (values - fitted @ design.T) / (1 - leverage)
    adjusted: Floats = fitted[..., :1] + (runs - 1) * inverse[0] * residuals
    return adjusted
