"""The screen for outliers (section 5.1.3.1, step 3, and section 5.1.4.1)."""

import numpy as np

from firedamp.protocols.nitric.parameters import OUTLIER_DEVIATIONS
from firedamp.quantify.readings import Floats, Instants, Mask


def find_outliers(values: Floats) -> Mask:
    """The values more than 1.96 sample standard deviations from their mean."""
    if len(values) < 2:
        return np.zeros(len(values), np.bool_)
    deviations = np.abs(values - values.mean())
    outliers: Mask = deviations > OUTLIER_DEVIATIONS * np.sqrt(np.square(deviations).sum() / (len(values) - 1))
    return outliers


def running_limits(values: Floats, counts: Instants) -> tuple[Floats, Floats]:
    """For each count, the lowest and highest value that pass the screen of the first so many of two or more values."""
    shifted = values - values[0]  # so that the sum of squares keeps its digits
    enough = np.maximum(counts, 2)
    summed = shifted.cumsum()[enough - 1]
    mean = summed / enough
    variance = np.maximum(np.square(shifted).cumsum()[enough - 1] - summed * mean, 0.0) / (enough - 1)
    limit = np.where(counts < 2, np.inf, OUTLIER_DEVIATIONS * np.sqrt(variance))
    return values[0] + mean - limit, values[0] + mean + limit
