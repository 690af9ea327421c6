"""From percentiles to the index, as in the CISS (Holló, Kremer and Lo Duca 2012). Axis 0 is the day."""

from typing import NamedTuple

import numpy as np

from models.index.arrays import Floats

# The variance of a uniform variable, which a percentile is.
START_VARIANCE = 1 / 12
FLAT_VARIANCE = 1e-12


class Aggregate(NamedTuple):
    value: Floats
    contributions: Floats
    correlation_effect: Floats


def segment_means(percentiles: Floats, membership: Floats) -> Floats:
    """The mean of each segment's live percentiles; NaN with none. `membership` is indicators by segments."""
    live = percentiles == percentiles
    result: Floats = (np.where(live, percentiles, 0.0) @ membership) / (live @ membership)
    return result


def covariances(segments: Floats, before: Floats, decay: float) -> Floats:
    """Σ ← λΣ + (1 − λ)dd′ for each day, with d = x − 0.5, and 0 for an absent segment."""
    deviations = np.where(segments == segments, segments - 0.5, 0.0)
    result: Floats = (1 - decay) * deviations[:, :, None] * deviations[:, None, :]
    result[0] += decay * before
    # The recursion, unrolled by doubling: after each pass a day holds twice as many days' terms.
    reach = 1
    while reach < len(result) and decay**reach > 1e-30:
        result[reach:] += decay**reach * result[:-reach]
        reach *= 2
    return result


def correlations(covariance: Floats) -> Floats:
    """Σ scaled to a unit diagonal. A flat segment is uncorrelated with the others."""
    variance = covariance.diagonal(axis1=1, axis2=2)
    inverse = np.where(variance >= FLAT_VARIANCE, variance, np.inf) ** -0.5
    result: Floats = covariance * inverse[:, :, None] * inverse[:, None, :]
    np.minimum(result, 1.0, out=result)
    np.maximum(result, -1.0, out=result)
    result.reshape(len(result), -1)[:, :: result.shape[1] + 1] = 1.0
    return result


def aggregate(segments: Floats, weights: Floats, correlation: Floats, form: str) -> Aggregate:
    """With y = w∘x: √(y′Cy), or y′Cy in the variance form. Weights sum to 1 over the live segments."""
    live = segments == segments
    weighted = np.where(live, weights * segments, 0.0) / np.vecdot(weights, live)[:, None]
    mean = np.add.reduce(weighted, axis=1)
    variance = np.maximum(np.vecdot(weighted, np.matvec(correlation, weighted)), 0.0)
    if form == "variance":
        return Aggregate(variance, weighted * mean[:, None], np.minimum(variance - mean * mean, 0.0))
    value = np.sqrt(variance)
    return Aggregate(value, weighted, np.minimum(value - mean, 0.0))
