"""The bins of a histogram network, chosen from the data."""

import numpy as np

from aftercast.arrays import Array

#: The widest first, inner and last bin of Schulz and Lerch, in m/s, and their number of bins
_FIRST_WIDTH = 2.0
_INNER_WIDTH = 5.0
_LAST_WIDTH = 7.0
_PAPER_BINS = 20
#: The range of gusts, in m/s, of which we take those widths as shares, so that they suit any unit
_GUST_RANGE = 45

#: The bins reach beyond the data by this share of their range, for values yet to be seen.
_MARGIN = 0.05
_LEAST_RANGE = 1e-6
#: Merging starts from edges between this many quantiles, which bounds its cost, and from a regular
#: grid that divides the sparse tails, in steps of about half a m/s for gusts.
_QUANTILES = 300
_GRID_POINTS = 91
#: Edges that agree to this many decimals are one, so that single precision can tell all apart.
_DECIMALS = 4


def _fine_edges(values: Array, low: float, high: float, bins: int) -> Array:
    distinct = np.unique(np.quantile(values, np.linspace(0, 1, _QUANTILES), method="nearest"))
    between = (distinct[1:] + distinct[:-1]) / 2
    grid = np.linspace(low, high, max(_GRID_POINTS, bins + 1))
    return np.unique(np.round(np.concatenate([between, grid]), _DECIMALS))


def bin_edges(values: Array, bins: int, *, from_zero: bool) -> Array:
    """Edges found by merging the emptiest bin with its smaller neighbour until few enough remain.

    A merge that would make a bin too wide is only made when no other is left.

    Args:
        values: Of shape (cases,).
        bins: The most bins.
        from_zero: Whether the lowest value is the end of the variable's range. The first bin then
            starts there and is narrow. Otherwise it is like the last.

    Returns:
        At most `bins + 1` ascending edges, in the unit of `values`.

    Source: Schulz and Lerch, appendix B.

    >>> edges = bin_edges(np.linspace(0, 10, 101), 5, from_zero=True)
    >>> len(edges), edges[[0, -1]].tolist()
    (6, [0.0, 10.5])
    """
    margin = _MARGIN * max(np.ptp(values), _LEAST_RANGE)
    low = values.min() - (0 if from_zero else margin)
    high = values.max() + margin
    edges = _fine_edges(values, low, high, bins)
    counts, _ = np.histogram(np.clip(values, edges[0], edges[-1]), edges)
    widening = max(1, _PAPER_BINS / bins)

    while len(counts) > bins:
        # Pair k is the bins k and k + 1.
        paper_widths = np.full(len(counts) - 1, _INNER_WIDTH)
        paper_widths[0] = _FIRST_WIDTH if from_zero else _LAST_WIDTH
        paper_widths[-1] = _LAST_WIDTH
        too_wide = edges[2:] - edges[:-2] > paper_widths / _GUST_RANGE * (high - low) * widening
        emptier_count = np.minimum(counts[1:], counts[:-1])
        joint_count = counts[1:] + counts[:-1]
        pair = np.lexsort((joint_count, emptier_count, too_wide))[0]  # The last key comes first.
        counts[pair + 1] += counts[pair]
        counts = np.delete(counts, pair)
        edges = np.delete(edges, pair + 1)
    return edges
