"""What a network's outputs mean, and their loss.

Heads work in units of the typical error. `base` is the value from which they predict the
departure: the ensemble mean, or the mean observation.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from scipy.special import comb
from torch import Tensor, nn
from torch.nn import functional

from aftercast.arrays import Array

_ROOT_PI = math.sqrt(math.pi)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Head(nn.Module, ABC):
    @abstractmethod
    def start(self) -> Tensor:
        """The outputs of a sensible forecast that knows nothing."""

    @abstractmethod
    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        """(networks, cases) from outputs (networks, cases, k)."""

    @abstractmethod
    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        """The parameters (cases, k) that are served, with values multiplied by `unit`."""


def _softplus_inverse(values: Tensor) -> Tensor:
    return values + torch.log(-torch.expm1(-values))


def _normal_density(z: Tensor) -> Tensor:
    return torch.exp(-0.5 * z * z - _LOG_ROOT_TWO_PI)


class Parametric(Head):
    """DRN: a location and a scale, averaged over the networks."""

    def __init__(self, family: str, loss: str, bias: float) -> None:
        super().__init__()
        self.family, self.by_crps, self.bias = family, loss == "crps", bias
        self.logistic = family.endswith("logistic")

    def start(self) -> Tensor:
        return torch.tensor([self.bias, -0.3 if self.logistic else 0.5])

    def _parameters_of(self, outputs: Tensor, base: Tensor) -> tuple[Tensor, Tensor]:
        first, second = outputs.unbind(-1)
        location, scale = base + first, functional.softplus(second) + 1e-3
        if self.family == "log_normal":
            location = functional.softplus(4 * location) / 4 + 1e-2
        elif self.family.startswith("truncated"):
            # Further below zero the shape hardly changes, and single precision cannot follow it.
            location = torch.maximum(location, -2.5 * scale)
        return location, scale

    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        return torch.stack(self._parameters_of(outputs, base), dim=-1).mean(dim=0) * unit[:, None]

    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        location, scale = self._parameters_of(outputs, base)
        if self.family == "log_normal":
            return self._log_normal_loss(location, scale, y)
        w, a = (y - location) / scale, -location / scale
        return scale * self._crps(w, a) if self.by_crps else self._log_score(w, a, scale)

    def _tails(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """S and its integral E; see `aftercast.distributions.base`."""
        if self.logistic:
            return torch.sigmoid(-z), functional.softplus(-z)
        survival = torch.special.ndtr(-z)
        return survival, _normal_density(z) - z * survival

    def _crps(self, w: Tensor, a: Tensor) -> Tensor:
        plain = w + 2 * self._tails(w)[1]
        if self.family in ("normal", "logistic"):
            return plain - (1 if self.logistic else 1 / _ROOT_PI)
        survival, excess = self._tails(a)
        squared = excess - survival
        if not self.logistic:
            pair = torch.special.ndtr(-a * math.sqrt(2)) / _ROOT_PI
            squared = survival * (2 * excess + a * survival) - pair
        if self.family.startswith("censored"):
            return plain - a - 2 * excess + squared
        return w - a + (plain - w - 2 * excess + squared / survival) / survival

    def _log_score(self, w: Tensor, a: Tensor, scale: Tensor) -> Tensor:
        log_cdf = functional.logsigmoid if self.logistic else torch.special.log_ndtr
        density = w + 2 * functional.softplus(-w) if self.logistic else w * w / 2 + _LOG_ROOT_TWO_PI
        score: Tensor = density + torch.log(scale)
        if self.family.startswith("truncated"):
            score = score + log_cdf(-a)
        elif self.family.startswith("censored"):
            score = torch.where(w <= a, -log_cdf(a), score)
        return score

    def _log_normal_loss(self, mean: Tensor, sd: Tensor, y: Tensor) -> Tensor:
        sigma = torch.sqrt(torch.log1p((sd / mean) ** 2))
        y = y.clamp(min=1e-6 if self.by_crps else 0.03)
        w = torch.log(y / mean) / sigma + sigma / 2
        if not self.by_crps:
            return torch.log(y * sigma) + w * w / 2 + _LOG_ROOT_TWO_PI
        by_mean = torch.erfc(sigma / 2) - torch.erfc((sigma - w) / math.sqrt(2))
        return y * torch.erf(w / math.sqrt(2)) + mean * by_mean


class BernsteinQuantiles(Head):
    """BQN: ascending coefficients, trained by the quantile loss and averaged."""

    levels: Tensor
    basis: Tensor
    accumulate: Tensor

    def __init__(self, degree: int, levels: int, departures: Array, *, non_negative: bool) -> None:
        super().__init__()
        self.non_negative = non_negative
        level, k = np.arange(1, levels + 1) / (levels + 1), np.arange(degree + 1)[:, None]
        basis = comb(degree, k) * level**k * (1 - level) ** (degree - k)
        # Steps are added up from the middle coefficient, so each tail has outputs of its own.
        j, middle = k.T, degree // 2
        accumulate = (k == 0) + 1.0 * ((k > middle) & (k <= j)) - ((k > j) & (k <= middle))
        first = np.quantile(departures, np.linspace(0.003, 0.997, degree + 1))
        self._start = np.append(first[middle], np.maximum(np.diff(first), 0.02))
        for name, values in (("levels", level), ("basis", basis), ("accumulate", accumulate)):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))

    def start(self) -> Tensor:
        values = torch.tensor(self._start, dtype=torch.float32)
        return torch.cat([values[:1], _softplus_inverse(values[1:])])

    def _coefficients(self, outputs: Tensor) -> Tensor:
        steps = torch.cat([outputs[..., :1], functional.softplus(outputs[..., 1:])], dim=-1)
        return steps @ self.accumulate

    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        return (self._coefficients(outputs).mean(dim=0) + base[:, None]) * unit[:, None]

    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        over = (self._coefficients(outputs) + (base - y)[..., None]) @ self.basis
        # Quantiles below zero are served as zero, so under a zero observation they cost nothing.
        counts = (y > 0).float() if self.non_negative else torch.ones_like(y)
        above = functional.relu(over)
        return (
            2
            * ((above @ (1 - self.levels)) + counts * ((above - over) @ self.levels))
            / len(self.levels)
        )


class Histogram(Head):
    """HEN: a probability for each bin. The networks' histograms are combined when served."""

    edges: Tensor

    def __init__(self, edges: Array, departures: Array, loss: str) -> None:
        super().__init__()
        self.by_crps = loss == "crps"
        self.register_buffer("edges", torch.tensor(edges, dtype=torch.float32))
        self._counts = np.histogram(departures, edges)[0]

    def start(self) -> Tensor:
        return torch.log(
            torch.tensor((self._counts + 0.1) / self._counts.sum(), dtype=torch.float32)
        )

    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        probabilities = torch.softmax(outputs, dim=-1).transpose(0, 1).flatten(1)
        return torch.cat([(self.edges + base[:, None]) * unit[:, None], probabilities], dim=1)

    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        departure = (y - base)[..., None]
        if not self.by_crps:
            hit = torch.bucketize(departure, self.edges[1:-1], right=True)
            return -torch.log_softmax(outputs, dim=-1).gather(-1, hit)[..., 0]
        # CRPS = E|X - y| - E|X - X'| / 2, both exact for uniform bins.
        p, left, right = torch.softmax(outputs, dim=-1), self.edges[:-1], self.edges[1:]
        middle, width = (left + right) / 2, right - left
        offset = (departure - middle).abs()
        distance = offset + functional.relu(width / 2 - offset) ** 2 / width
        pairs = (middle[:, None] - middle).abs() + torch.diag(width / 3)
        return (p * (distance - p @ pairs / 2)).sum(dim=-1)


def bin_edges(values: Array, bins: int, *, from_zero: bool) -> Array:
    """The bins of Schulz and Lerch, appendix B: the emptiest joins its smaller neighbour.

    Their limits of 2, 5 and 7 m/s on the first, inner and last bins are taken as shares of a range
    of 45 m/s. Only a variable that ends at zero has a narrow first bin.
    """
    distinct = np.unique(np.quantile(values, np.linspace(0, 1, 300), method="nearest"))
    margin = 0.05 * max(np.ptp(values), 1e-6)
    low, high = values.min() - (0 if from_zero else margin), values.max() + margin
    between = (distinct[1:] + distinct[:-1]) / 2
    edges = np.unique(
        np.round(np.concatenate([between, np.linspace(low, high, max(91, bins + 1))]), 4)
    )
    counts = np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0]
    while len(counts) > bins:
        limits = np.full(len(counts) - 1, 5.0)
        limits[0], limits[-1] = (2 if from_zero else 7), 7
        too_wide = edges[2:] - edges[:-2] > limits / 45 * (high - low) * max(1, 20 / bins)
        pair = np.lexsort(
            (counts[1:] + counts[:-1], np.minimum(counts[1:], counts[:-1]), too_wide)
        )[0]
        counts[pair + 1] += counts[pair]
        counts, edges = np.delete(counts, pair), np.delete(edges, pair + 1)
    return edges
