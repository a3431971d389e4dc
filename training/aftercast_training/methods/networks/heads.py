"""What a network's outputs mean, and their loss.

Heads work in units of the typical error. `base` is the value from which they predict the
departure: the ensemble mean, or the mean observation. The floors and starts below are in those
units, and are our own choices.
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

#: Outputs whose softplus, 0.55 and 0.97, is about the scale that gives an sd of one
_LOGISTIC_SCALE_START = -0.3
_NORMAL_SCALE_START = 0.5
#: These keep the losses and their gradients finite.
_LEAST_SCALE = 1e-3
_LEAST_LOG_NORMAL_MEAN = 1e-2
#: The log-normal's mean is kept positive by a softplus this much sharper than the usual one, which
#: leaves all but the smallest means as they are.
_SHARPNESS = 4
#: Further below zero than this many scales, the shape of a truncated family hardly changes, and
#: single precision cannot follow it.
_DEEPEST_LOCATION = 2.5
#: What a calm counts as for the log-normal: next to nothing for the CRPS, and more for the log
#: score, where it would outweigh all other cases.
_CALM_FOR_CRPS = 1e-6
_CALM_FOR_LOG_SCORE = 0.03
#: Bernstein coefficients start at quantiles of the departures between these levels, which leave
#: out the outliers, and at least this far apart, since softplus cannot start from a step of zero.
_START_LEVELS = (0.003, 0.997)
_LEAST_START_STEP = 0.02
#: Added to each bin's count at the start, so that an empty bin has a logarithm
_PRIOR_COUNT = 0.1


class Head(nn.Module, ABC):
    """The meaning of a network's k outputs."""

    #: In training, the twCRPS above this value takes this share of the loss.
    threshold = 0.0
    tail_weight = 0.0

    def objective(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        """What training minimises, in the shapes of `loss`."""
        loss = self.loss(outputs, base, y)
        if self.tail_weight == 0:
            return loss
        tail = self.tail_loss(outputs, base, y.clamp(min=self.threshold))
        return torch.lerp(loss, tail, self.tail_weight)

    @abstractmethod
    def tail_loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        """The twCRPS, y - t - 2 (E(t) - E(y)) + U(t), where y is at least the threshold t."""

    @abstractmethod
    def start(self) -> Tensor:
        """The outputs of a sensible forecast that knows nothing."""

    @abstractmethod
    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        """The loss (networks, cases) of outputs (networks, cases, k), with `base` and `y` alike."""

    @abstractmethod
    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        """The parameters (cases, k) that are served, with values multiplied by `unit`."""


def _softplus_inverse(values: Tensor) -> Tensor:
    return values + torch.log(-torch.expm1(-values))


def _normal_density(z: Tensor) -> Tensor:
    return torch.exp(-0.5 * z * z - _LOG_ROOT_TWO_PI)


class Parametric(Head):
    """DRN: a location and a scale, averaged over the networks.

    The losses are those of `compiled.case_losses`, with the observation at w and the cut at a in
    standard units.

    Args:
        family: The forecast distribution. The log-normal's location and scale are its mean and sd.
        loss: `crps` or `log`.
        bias: The typical departure from the base, at which the location starts.

    Source: Schulz and Lerch, section 3.3.2; Rasp and Lerch, section 4.
    """

    def __init__(self, family: str, loss: str, bias: float) -> None:
        super().__init__()
        self.family = family
        self.by_crps = loss != "log"
        self.bias = bias
        self.logistic = family.endswith("logistic")

    def start(self) -> Tensor:
        scale = _LOGISTIC_SCALE_START if self.logistic else _NORMAL_SCALE_START
        return torch.tensor([self.bias, scale])

    def _parameters_of(self, outputs: Tensor, base: Tensor) -> tuple[Tensor, Tensor]:
        departure, raw_scale = outputs.unbind(-1)
        location = base + departure
        scale = functional.softplus(raw_scale) + _LEAST_SCALE
        if self.family == "log_normal":
            positive = functional.softplus(_SHARPNESS * location) / _SHARPNESS
            location = positive + _LEAST_LOG_NORMAL_MEAN
        elif self.family.startswith("truncated"):
            location = torch.maximum(location, -_DEEPEST_LOCATION * scale)
        return location, scale

    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        return torch.stack(self._parameters_of(outputs, base), dim=-1).mean(dim=0) * unit[:, None]

    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        location, scale = self._parameters_of(outputs, base)
        if self.family == "log_normal":
            return self._log_normal_loss(location, scale, y)
        w = (y - location) / scale
        a = -location / scale
        return scale * self._crps(w, a) if self.by_crps else self._log_score(w, a, scale)

    def _tails(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """S and its integral E; see `aftercast.distributions.base`."""
        if self.logistic:
            return torch.sigmoid(-z), functional.softplus(-z)
        survival = torch.special.ndtr(-z)
        return survival, _normal_density(z) - z * survival

    def _squared(self, z: Tensor, survival: Tensor, excess: Tensor) -> Tensor:
        """U, from S and E."""
        if self.logistic:
            return excess - survival
        pair = torch.special.ndtr(-z * math.sqrt(2)) / _ROOT_PI
        squared: Tensor = survival * (2 * excess + z * survival) - pair
        return squared

    def tail_loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        location, scale = self._parameters_of(outputs, base)
        w = (y - location) / scale
        b = (self.threshold - location) / scale
        survival, excess = self._tails(b)
        kept = self._tails(-location / scale)[0] if self.family.startswith("truncated") else 1
        between = (excess - self._tails(w)[1]) / kept
        squared = self._squared(b, survival, excess) / kept**2
        loss: Tensor = scale * (w - b - 2 * between + squared)
        return loss

    def _crps(self, w: Tensor, a: Tensor) -> Tensor:
        _, excess_at_w = self._tails(w)
        distance = w + 2 * excess_at_w  # The mean of |X - w| without a cut
        if self.family in ("normal", "logistic"):
            half_mean_difference = 1 if self.logistic else 1 / _ROOT_PI
            return distance - half_mean_difference
        survival, excess = self._tails(a)
        squared = self._squared(a, survival, excess)
        if self.family.startswith("censored"):
            return distance - a - 2 * excess + squared
        return w - a + (distance - w - 2 * excess + squared / survival) / survival

    def _log_score(self, w: Tensor, a: Tensor, scale: Tensor) -> Tensor:
        log_cdf = functional.logsigmoid if self.logistic else torch.special.log_ndtr
        if self.logistic:
            minus_log_density = w + 2 * functional.softplus(-w)
        else:
            minus_log_density = w * w / 2 + _LOG_ROOT_TWO_PI
        score: Tensor = minus_log_density + torch.log(scale)
        if self.family.startswith("truncated"):
            score = score + log_cdf(-a)
        elif self.family.startswith("censored"):
            score = torch.where(w <= a, -log_cdf(a), score)
        return score

    def _log_normal_loss(self, mean: Tensor, sd: Tensor, y: Tensor) -> Tensor:
        sigma = torch.sqrt(torch.log1p((sd / mean) ** 2))
        y = y.clamp(min=_CALM_FOR_CRPS if self.by_crps else _CALM_FOR_LOG_SCORE)
        w = torch.log(y / mean) / sigma + sigma / 2
        if not self.by_crps:
            return torch.log(y * sigma) + w * w / 2 + _LOG_ROOT_TWO_PI
        by_mean = torch.erfc(sigma / 2) - torch.erfc((sigma - w) / math.sqrt(2))
        return y * torch.erf(w / math.sqrt(2)) + mean * by_mean


def _accumulation(degree: int) -> Array:
    """The matrix from the middle coefficient and the steps between neighbours to all coefficients.

    Steps are added up from the middle, so that each tail has outputs of its own.

    >>> (np.array([10, 1, 2]) @ _accumulation(2)).tolist()
    [9.0, 10.0, 12.0]
    """
    matrix = np.zeros((degree + 1, degree + 1))
    matrix[0] = 1
    for step in range(1, degree + 1):
        if step > degree // 2:
            matrix[step, step:] = 1
        else:
            matrix[step, :step] = -1
    return matrix


class BernsteinQuantiles(Head):
    """BQN: ascending coefficients, trained by the quantile loss and averaged.

    The quantile at level t is the sum over k of alpha_k C(d, k) t^k (1 - t)^(d - k). The loss is
    twice the mean quantile loss, which approaches the CRPS as the levels grow dense.

    Args:
        degree: d.
        levels: The number of equidistant levels in the loss.
        departures: The training cases' y - base, of shape (cases,), to start from.
        non_negative: Whether the variable ends at zero.

    Source: Schulz and Lerch, section 3.3.3, eq. 3.8.
    """

    levels: Tensor
    #: (degree + 1, levels)
    basis: Tensor
    accumulate: Tensor

    def __init__(self, degree: int, levels: int, departures: Array, *, non_negative: bool) -> None:
        super().__init__()
        self.non_negative = non_negative
        level = np.arange(1, levels + 1) / (levels + 1)
        k = np.arange(degree + 1)[:, None]
        basis = comb(degree, k) * level**k * (1 - level) ** (degree - k)
        buffers = {"levels": level, "basis": basis, "accumulate": _accumulation(degree)}
        for name, values in buffers.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32))

        coefficients = np.quantile(departures, np.linspace(*_START_LEVELS, degree + 1))
        steps = np.maximum(np.diff(coefficients), _LEAST_START_STEP)
        self._start = np.append(coefficients[degree // 2], steps)

    def start(self) -> Tensor:
        values = torch.tensor(self._start, dtype=torch.float32)
        return torch.cat([values[:1], _softplus_inverse(values[1:])])

    def _coefficients(self, outputs: Tensor) -> Tensor:
        steps = torch.cat([outputs[..., :1], functional.softplus(outputs[..., 1:])], dim=-1)
        return steps @ self.accumulate

    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        return (self._coefficients(outputs).mean(dim=0) + base[:, None]) * unit[:, None]

    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        error = (self._coefficients(outputs) + (base - y)[..., None]) @ self.basis
        # Quantiles below zero are served as zero, so under a zero observation they cost nothing.
        can_be_too_low = (y > 0).float() if self.non_negative else torch.ones_like(y)
        overshoot = functional.relu(error)
        too_high = overshoot @ (1 - self.levels)
        too_low = can_be_too_low * ((overshoot - error) @ self.levels)
        return 2 * (too_high + too_low) / len(self.levels)

    def tail_loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        quantiles = (self._coefficients(outputs) + base[..., None]) @ self.basis
        error = quantiles.clamp(min=self.threshold) - y[..., None]
        return 2 * (functional.relu(error) - error * self.levels).mean(dim=-1)


class Histogram(Head):
    """HEN: a probability for each bin. The networks' histograms are combined when served.

    Args:
        edges: Ascending departures from the base, of shape (bins + 1,).
        departures: The training cases' y - base, of shape (cases,), to start from.
        loss: `crps`, or `log` for minus the log of the probability of the observation's bin.

    Source: Schulz and Lerch, section 3.3.4.
    """

    edges: Tensor

    def __init__(self, edges: Array, departures: Array, loss: str) -> None:
        super().__init__()
        self.by_crps = loss != "log"
        self.register_buffer("edges", torch.tensor(edges, dtype=torch.float32))
        self._counts = np.histogram(departures, edges)[0]

    def start(self) -> Tensor:
        frequencies = (self._counts + _PRIOR_COUNT) / self._counts.sum()
        return torch.log(torch.tensor(frequencies, dtype=torch.float32))

    def combine(self, outputs: Tensor, base: Tensor, unit: Tensor) -> Tensor:
        probabilities = torch.softmax(outputs, dim=-1).transpose(0, 1).flatten(1)
        return torch.cat([(self.edges + base[:, None]) * unit[:, None], probabilities], dim=1)

    def loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        departure = (y - base)[..., None]
        if not self.by_crps:
            hit = torch.bucketize(departure, self.edges[1:-1], right=True)
            return -torch.log_softmax(outputs, dim=-1).gather(-1, hit)[..., 0]
        # CRPS = E|X - y| - E|X - X'| / 2, both exact for uniform bins.
        probability = torch.softmax(outputs, dim=-1)
        middle = (self.edges[:-1] + self.edges[1:]) / 2
        width = self.edges[1:] - self.edges[:-1]
        offset = (departure - middle).abs()
        to_observation = offset + functional.relu(width / 2 - offset) ** 2 / width
        between_bins = (middle[:, None] - middle).abs() + torch.diag(width / 3)
        return (probability * (to_observation - probability @ between_bins / 2)).sum(dim=-1)

    def _tail_integrals(self, probability: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """E and U at the departures x, summed over the part of each bin that lies above x."""
        tops = self.edges[1:]
        widths = tops - self.edges[:-1]
        length = torch.minimum(functional.relu(tops - x[..., None]), widths)
        right = 1 - probability.cumsum(dim=-1)
        left = right + probability * length / widths
        below = functional.relu(self.edges[0] - x)
        excess = (length * (left + right) / 2).sum(dim=-1)
        squared = (length * (left * left + left * right + right * right) / 3).sum(dim=-1)
        return excess + below, squared + below

    def tail_loss(self, outputs: Tensor, base: Tensor, y: Tensor) -> Tensor:
        probability = torch.softmax(outputs, dim=-1)
        excess, squared = self._tail_integrals(probability, self.threshold - base)
        excess_over_y, _ = self._tail_integrals(probability, y - base)
        return y - self.threshold - 2 * (excess - excess_over_y) + squared
