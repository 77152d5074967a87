"""Estimates and their 95% intervals. The drives are the independent samples, not the steps."""

import math

from scipy.special import betaincinv, stdtrit

from v2ihil.campaign.measure import Kind
from v2ihil.core.arrays import FloatArray

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


def _clopper_pearson(events: int, trials: int) -> tuple[float, float]:
    low = betaincinv(events, trials - events + 1, _TAIL) if events else 0.0
    high = betaincinv(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return float(low), float(high)


def estimate(kind: Kind, sums: FloatArray, drives: int) -> tuple[float, float, float]:
    """The value and its interval's ends. Each is NaN where the drives cannot tell.

    The ratio r = sum a / sum b has the variance n / (n - 1) sum (a - r b)^2 / (sum b)^2. A share
    that is 0 in every drive has none, and is bounded by the chance of a drive in which it is not.
    """
    a, b, aa, ab, bb = map(float, sums)
    if not b:
        return math.nan, math.nan, math.nan
    ratio, low, high = a / b, math.nan, math.nan
    if kind == "event" or (kind == "share" and ratio in (0, 1)):
        low, high = _clopper_pearson(round(ratio * drives), drives)
    elif drives > 1:
        squares = max(aa - 2 * ratio * ab + ratio * ratio * bb, 0)
        reach = (
            float(stdtrit(drives - 1, 1 - _TAIL)) * math.sqrt(squares * drives / (drives - 1)) / b
        )
        low, high = (
            max(ratio - reach, 0.0),
            min(ratio + reach, 1.0 if kind == "share" else math.inf),
        )
    if kind == "root":
        return math.sqrt(ratio), math.sqrt(low), math.sqrt(high)
    return ratio, low, high
