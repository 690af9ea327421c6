"""Each value's rank among the values up to it."""

import numpy as np

from models.index.arrays import Floats, Ints

SIGNIFICANT_DIGITS = 10


def rounded(values: Floats) -> Floats:
    """To 10 significant digits, so that 6.27 − 6.09 ties with 0.18."""
    exponent = np.floor(np.log10(np.maximum(np.abs(values), 1e-290)))
    scale = 10.0 ** (SIGNIFICANT_DIGITS - 1 - exponent)
    # Powers of ten up to 1e22 are exact, so one division gives the double nearest to the decimal.
    result: Floats = np.rint(values * scale) / scale
    return result


def percentiles(values: Floats, earlier: Floats) -> Floats:
    """Each value's average rank among the sorted `earlier` and `values` up to it, over their number."""
    below_twice = earlier.searchsorted(values, side="left") + earlier.searchsorted(values, side="right")
    if len(values) > 1:
        below_twice += _twice_below_among_themselves(values)
    result: Floats = (below_twice + 2) / np.arange(
        2.0 * len(earlier) + 2, 2 * (len(earlier) + len(values)) + 1, 2
    )
    return result


def _twice_below_among_themselves(values: Floats) -> Ints:
    """For each value, twice the number of smaller ones before it, plus the number of equal ones."""
    order = np.argsort(values, kind="stable")
    places = np.arange(len(values))
    ordered = values[order]
    starts_run = np.concatenate(([True], ordered[1:] != ordered[:-1]))
    equal_before = np.empty_like(order)
    equal_before[order] = places - np.maximum.accumulate(np.where(starts_run, places, 0))
    return 2 * _earlier_in_both(order) - equal_before


def _earlier_in_both(order: Ints) -> Ints:
    """For each element, how many come before it both in time and in the sorted `order`.

    Time and rank are cut into blocks. A cumulative table counts the elements in earlier blocks of both;
    those that share the element's time block or rank block are compared directly. That is n^1.5 small
    comparisons with no Python loop, several times faster at our sizes than a skip list or a tree.
    """
    count = len(order)
    width = max(8, int(0.6 * count**0.5))
    blocks = -(-count // width)
    small = np.min_scalar_type(blocks * width)
    time_by_rank = np.concatenate((order, np.arange(count, blocks * width)))
    rank = np.empty_like(time_by_rank)
    rank[time_by_rank] = np.arange(len(rank))
    time_block, rank_block = np.arange(len(rank)) // width, rank // width

    cells = np.bincount((time_block + 1) * (blocks + 1) + rank_block + 1, minlength=(blocks + 1) ** 2)
    result: Ints = cells.reshape(blocks + 1, blocks + 1).cumsum(axis=0).cumsum(axis=1)[time_block, rank_block]
    result += _smaller_before_in_block(rank.astype(small).reshape(blocks, width))
    result[time_by_rank] += _smaller_before_in_block(
        (time_by_rank // width).astype(small).reshape(blocks, width)
    )
    return result[:count]


def _smaller_before_in_block(blocks: Ints) -> Ints:
    columns = np.ascontiguousarray(blocks.T)
    before = np.tri(len(columns), k=-1, dtype=bool).T[:, :, None]
    smaller = (columns[:, None, :] < columns[None, :, :]) & before
    result: Ints = smaller.view(np.uint8).sum(axis=0, dtype=np.uint16).T.ravel()
    return result
