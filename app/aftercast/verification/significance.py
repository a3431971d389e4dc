"""Whether a difference in score is more than chance."""

import numpy as np
from scipy.special import stdtr

from aftercast.arrays import Array, pointers

LEAST_DAYS = 10
_RESAMPLES = 2000


def autocorrelation(series: Array) -> float:
    """The lag-one autocorrelation, corrected for the bias of short series, within 0 and 0.95."""
    centred = series - series.mean()
    plain = centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300)
    return float(np.clip(plain + (1 + 4 * plain) / len(series), 0, 0.95))


def diebold_mariano(group: Array, difference: Array) -> tuple[Array, Array]:
    """The test statistic and two-sided p-value of equal mean score, for each group 0, 1, ...

    `difference` holds one method's score less the other's, by group and then in order of time. The
    variance allows for autocorrelation: the series is prewhitened by an AR(1) fit, and what
    remains is summed with Bartlett weights (Andrews and Monahan 1992). Short series give NaN.
    """
    count = np.bincount(group)
    size = np.maximum(count, 1)
    mean = np.bincount(group, difference) / size
    centred = difference - mean[group]
    position = np.arange(len(group)) - pointers(count)[group]

    def covariance(values: Array, lag: int) -> Array:
        paired = position[lag:] >= lag
        products = values[lag:] * values[: len(values) - lag] * paired
        return np.asarray(np.bincount(group[lag:], products, len(count)) / size)

    with np.errstate(invalid="ignore", divide="ignore"):
        rho = np.nan_to_num(covariance(centred, 1) / covariance(centred, 0))
        rho = np.clip(rho + (1 + 4 * rho) / size, 0, 0.95)
        white = centred - rho[group] * np.roll(centred, 1) * (position > 0)
        lags = np.floor(size ** (1 / 3)) - 1
        variance = covariance(white, 0)
        for lag in range(1, int(lags.max(initial=0)) + 1):
            variance += 2 * np.maximum(1 - lag / (lags + 1), 0) * covariance(white, lag)
        error = np.sqrt(np.maximum(variance, covariance(white, 0)) / (size - 1)) / (1 - rho)
        statistic = np.where(count < LEAST_DAYS, np.nan, np.where(mean == 0, 0, mean / error))
    freedom = np.maximum(size * (1 - rho) / (1 + rho) - 1, 2)
    return statistic, 2 * stdtr(freedom, -np.abs(statistic))


def benjamini_hochberg(p_values: Array, alpha: float = 0.05) -> Array:
    """Which hypotheses are rejected at a false discovery rate of `alpha`.

    Those up to the largest i with p(i) <= alpha i / M (Rasp and Lerch 2018, B.3).

    >>> benjamini_hochberg(np.array([0.04, 0.03, 0.2, 0.035]), 0.06).tolist()
    [True, True, False, True]
    """
    ordered = np.sort(p_values[np.isfinite(p_values)])
    passing = ordered[ordered <= alpha * np.arange(1, len(ordered) + 1) / max(len(ordered), 1)]
    return np.asarray(p_values <= passing.max(initial=-1))


def stationary_bootstrap(series: Array) -> Array:
    """(resamples, days) indices into a daily series, by Politis and Romano (1994).

    The mean block length is the best one for an AR(1) series with this one's autocorrelation.
    """
    days, rho = len(series), autocorrelation(series)
    block = np.clip((2 * rho / (1 - rho**2)) ** (2 / 3) * days ** (1 / 3), 1, max(days / 4, 1))
    random = np.random.default_rng(0)
    fresh = random.random((_RESAMPLES, days), np.float32) < 1 / block
    since = np.maximum.accumulate(fresh * np.arange(days), axis=1)
    starts = np.take_along_axis(random.integers(days, size=fresh.shape), since, axis=1)
    return np.asarray((starts + np.arange(days) - since) % days)
