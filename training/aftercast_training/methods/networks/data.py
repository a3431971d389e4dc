"""The training set as tensors, with the same treatment of gaps as the exported graph."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from aftercast.arrays import Array, chunks
from aftercast.cases.features import SITE_FEATURES, STATION_HISTORY, is_derived
from aftercast.models.inputs import Inputs

_MASKS = 4096
#: How often training hides a station's identity and history, and some of the predictors
_HIDE_STATION, _HIDE_PREDICTORS = 0.1, 0.15


def _kinds(inputs: Inputs) -> Array:
    """(inputs, 3): which are predictors, station history and coordinates."""
    return np.array(
        [[not is_derived(n), n in STATION_HISTORY, n in SITE_FEATURES] for n in inputs.names]
    )


class Normaliser(nn.Module):
    """Standardises inputs, held within their training range.

    A gap becomes the mean, and three more inputs tell which share of each kind is missing.
    """

    centre: Tensor
    spread: Tensor
    lowest: Tensor
    highest: Tensor
    shares: Tensor

    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        for name in ("centre", "spread", "lowest", "highest"):
            self.register_buffer(name, torch.tensor(getattr(inputs, name)))
        kinds = _kinds(inputs)
        shares = kinds / np.maximum(kinds.sum(axis=0), 1)
        self.register_buffer("shares", torch.tensor(shares, dtype=torch.float32))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        missing = torch.isnan(features)
        held = torch.minimum(
            torch.maximum(torch.where(missing, self.centre, features), self.lowest), self.highest
        )
        return (held - self.centre) / self.spread, missing.float() @ self.shares


@dataclass(frozen=True)
class Masks:
    """A bank of ways to hide inputs. Drawing from it is much cheaper than fresh random masks."""

    keep: Tensor
    shares: Tensor
    hides_station: Tensor

    @classmethod
    def draw(cls, inputs: Inputs, shares: Tensor, seed: int, device: torch.device) -> "Masks":
        random, kinds = np.random.default_rng(seed), _kinds(inputs)
        station = random.random(_MASKS) < _HIDE_STATION
        # Mostly a few predictors fail; now and then the whole feed does.
        rate = np.minimum(1.3 * random.random(_MASKS) ** 2, 1) * (
            random.random(_MASKS) < _HIDE_PREDICTORS
        )
        hidden = (random.random((_MASKS, len(kinds))) < rate[:, None]) & kinds[:, 0]
        hidden |= station[:, None] & kinds[:, 1]
        unplaced = station & (random.random(_MASKS) < 0.2)
        hidden |= unplaced[:, None] & np.isin(inputs.names, ("altitude", "altitude_difference"))
        gone = torch.tensor(hidden, dtype=torch.float32)
        return cls(
            (1 - gone).to(device), (gone @ shares).to(device), torch.tensor(station).to(device)
        )


class Batch(NamedTuple):
    """Each of shape (networks, cases, ...)."""

    x: Tensor
    shares: Tensor
    station: Tensor
    base: Tensor
    y: Tensor


@dataclass(frozen=True)
class TrainingSet:
    x: Tensor
    #: (cases, 6): the three shares, station, base and observation, fetched from memory in one go
    rest: Tensor
    unknown_station: int
    masks: Masks | None

    def batch(self, rows: Tensor, mask: Tensor | None = None) -> Batch:
        """The cases at `rows` (networks, cases), under these masks."""
        x, rest = _rows(self.x, rows), _rows(self.rest, rows)
        shares, (station, base, y) = rest[..., :3], rest[..., 3:].movedim(-1, 0).contiguous()
        if self.masks and mask is not None:
            x *= _rows(self.masks.keep, mask)
            shares = torch.maximum(shares, _rows(self.masks.shares, mask))
            station = station.masked_fill(self.masks.hides_station[mask], self.unknown_station)
        return Batch(x, shares, station.long(), base, y)


def normalise_in_place(matrix: Array, inputs: Inputs, normaliser: Normaliser) -> Array:
    """As the normaliser does, but skipping what training data cannot need. Returns the shares."""
    shares = np.zeros((len(matrix), 3), np.float32)
    for rows in chunks(len(matrix), 2048):
        block = matrix[rows]
        block -= inputs.centre
        block /= inputs.spread
        if (missing := np.isnan(block)).any():
            block[missing], shares[rows] = 0, missing @ normaliser.shares.numpy()
    return shares


def _rows(matrix: Tensor, rows: Tensor) -> Tensor:
    return matrix.index_select(0, rows.flatten()).view(*rows.shape, -1)
