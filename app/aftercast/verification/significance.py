"""Whether a difference in score is more than chance."""

import numpy as np
from scipy.special import stdtr

from aftercast.arrays import Array, pointers

#: A shorter series gets no test or interval. Our judgement: it tells too little of its variance.
LEAST_DAYS = 10
#: As in Baran et al. (2021), section 3.2
_RESAMPLES = 2000
#: Our cap on an estimate, since a variance divided by (1 - correlation)^2 explodes near 1
_MOST_AUTOCORRELATION = 0.95
#: Our floor for Student's t, whose tails below it are too heavy for any difference to show
_LEAST_FREEDOM = 2
#: Our judgement: longer blocks than this share of a series make its resamples too alike.
_LONGEST_BLOCK_SHARE = 0.25
#: Stands in for a zero that would be divided by
_NEARLY_ZERO = 1e-300


def _debiased(correlation: Array, length: Array | int) -> Array:
    """A lag-one autocorrelation r from n values is too low by about (1 + 4 r) / n."""
    corrected = correlation + (1 + 4 * correlation) / length
    return np.asarray(np.clip(corrected, 0, _MOST_AUTOCORRELATION))


def autocorrelation(series: Array) -> float:
    """The lag-one autocorrelation, corrected for the bias of short series, within 0 and 0.95.

    It is r + (1 + 4 r) / n, where r = sum x_t x_(t-1) / sum x_t^2 for the centred series x.

    Args:
        series: Of shape (n,), in order of time.
    """
    centred = series - series.mean()
    plain = centred[1:] @ centred[:-1] / max(centred @ centred, _NEARLY_ZERO)
    return float(_debiased(plain, len(series)))


class _ManySeries:
    """The layout of several series that lie end to end in one array."""

    def __init__(self, group: Array) -> None:
        self.group = group
        count = np.bincount(group)
        #: Of each series; 1 for an empty one, so that it can be divided by
        self.length = np.maximum(count, 1)
        #: Of each value within its own series
        self.position = np.arange(len(group)) - pointers(count)[group]

    def mean(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.group, values) / self.length)

    def previous(self, values: Array) -> Array:
        """The value before each one; zero at the start of a series."""
        return np.asarray(np.roll(values, 1) * (self.position > 0))

    def autocovariance(self, centred: Array, lag: int) -> Array:
        same_series = self.position[lag:] >= lag
        products = centred[lag:] * centred[: len(centred) - lag] * same_series
        return np.asarray(np.bincount(self.group[lag:], products, len(self.length)) / self.length)

    def long_run_variance(self, centred: Array) -> Array:
        """Autocovariances summed with Bartlett's weights, but no less than the plain variance."""
        plain = self.autocovariance(centred, 0)
        bandwidth = np.floor(self.length ** (1 / 3))
        total = plain
        for lag in range(1, int(bandwidth.max(initial=1))):
            weight = np.maximum(1 - lag / bandwidth, 0)
            total = total + 2 * weight * self.autocovariance(centred, lag)
        return np.asarray(np.maximum(total, plain))


def diebold_mariano(group: Array, difference: Array) -> tuple[Array, Array]:
    """The test of equal mean score, t = mean difference / its standard error, for many series.

    The standard error allows for autocorrelation. A series of n values is prewhitened by an AR(1)
    fit with the coefficient r. If v is the long-run variance of what remains, the error is
    sqrt(v / (n - 1)) / (1 - r). Student's t has n (1 - r) / (1 + r) - 1 degrees of freedom.

    Args:
        group: The series 0, 1, ... that each difference belongs to, ascending, of shape (cases,).
        difference: One method's score less the other's, in order of time within each series.

    Returns:
        The statistics and two-sided p-values, each of shape (series,). A negative statistic favours
        the first method. Both are NaN for a series shorter than `LEAST_DAYS`.

    Source: Schulz and Lerch (2022), appendix A; the prewhitening is Andrews and Monahan's (1992).
    """
    series = _ManySeries(group)
    mean = series.mean(difference)
    centred = difference - mean[group]
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = series.autocovariance(centred, 1) / series.autocovariance(centred, 0)
        rho = _debiased(np.nan_to_num(correlation), series.length)
        whitened = centred - rho[group] * series.previous(centred)
        error = np.sqrt(series.long_run_variance(whitened) / (series.length - 1)) / (1 - rho)
        # Identical forecasts would give 0 / 0.
        statistic = np.where(mean == 0, 0, mean / error)
    statistic[series.length < LEAST_DAYS] = np.nan
    effective_length = series.length * (1 - rho) / (1 + rho)
    freedom = np.maximum(effective_length - 1, _LEAST_FREEDOM)
    return statistic, 2 * stdtr(freedom, -np.abs(statistic))


def benjamini_hochberg(p_values: Array, alpha: float = 0.05) -> Array:
    """Which hypotheses are rejected at a false discovery rate of `alpha`.

    Of the M ordered p-values, they are those up to the largest i with p(i) <= alpha i / M.

    Args:
        p_values: Of shape (tests,). NaN marks a test that was not made, and is not among the M.
        alpha: The expected share of false rejections among all rejections.

    Source: Rasp and Lerch (2018), appendix B.

    >>> benjamini_hochberg(np.array([0.04, 0.03, 0.2, 0.035]), 0.06).tolist()
    [True, True, False, True]
    """
    # scipy.stats is slow to import, and the service and most commands never get here.
    from scipy.stats import false_discovery_control

    tested = np.isfinite(p_values)
    rejected = np.zeros(p_values.shape, bool)
    rejected[tested] = false_discovery_control(p_values[tested]) <= alpha
    return rejected


def _mean_block_length(series: Array) -> float:
    days = len(series)
    rho = autocorrelation(series)
    best = (2 * rho / (1 - rho**2)) ** (2 / 3) * days ** (1 / 3)
    longest = max(days * _LONGEST_BLOCK_SHARE, 1)
    return float(np.clip(best, 1, longest))


def stationary_bootstrap(series: Array) -> Array:
    """Resamples of a daily series that keep its autocorrelation, as indices (resamples, days).

    A resample strings together blocks of consecutive days, which wrap round at the end. Their
    lengths are geometric with the mean (2 r / (1 - r^2))^(2/3) days^(1/3), which is the best for an
    AR(1) series with the autocorrelation r. The seed is fixed, so one series has one interval.

    Args:
        series: Of shape (days,), in order of time.

    Source: Politis and Romano (1994).
    """
    days = len(series)
    position = np.arange(days)
    shape = (_RESAMPLES, days)
    random = np.random.default_rng(0)
    # A double, so that the draws in single precision are compared with it unrounded
    chance_of_new_block = np.float64(1 / _mean_block_length(series))
    opens_block = random.random(shape, np.float32) < chance_of_new_block
    block_opened_at = np.maximum.accumulate(opens_block * position, axis=1)
    first_day = np.take_along_axis(random.integers(days, size=shape), block_opened_at, axis=1)
    return np.asarray((first_day + position - block_opened_at) % days)
