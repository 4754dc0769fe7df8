"""What NumPy has too, without the general cases that make it cost ten times as much on a few dozen values."""

import numpy as np

from firedamp.quantify.readings import Floats


def zero_if_missing(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def medians(values: Floats) -> Floats:
    """Along the last axis, which must have values and no NaN."""
    ordered = np.sort(values)
    count = ordered.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def quantile(values: Floats, share: float) -> float:
    """Between the two nearest values. There must be some, and no NaN."""
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))
