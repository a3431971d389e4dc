"""Several networks as one batched model, so that they train in the time of few."""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from aftercast_training.options import NetworkRecipe

_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "silu": functional.silu,
    "softplus": functional.softplus,
    "relu": functional.relu,
}


class Body(nn.Module):
    """Maps (networks, cases, inputs), with a station for each, to (networks, cases, outputs)."""

    first_row: Tensor

    def __init__(
        self,
        recipe: NetworkRecipe,
        inputs: int,
        stations: int,
        embedding: int,
        start: Tensor,
        random: torch.Generator,
    ) -> None:
        super().__init__()
        count, width = recipe.networks, inputs + embedding
        sizes = [width, *recipe.hidden, len(start)]

        def uniform(rows: int, columns: int, limit: float) -> nn.Parameter:
            return nn.Parameter(
                (2 * torch.rand(count, rows, columns, generator=random) - 1) * limit
            )

        limits = [(3 / size) ** 0.5 for size in sizes[:-1]]
        limits[-1] *= 0.1  # Training starts close to `start`, the forecast without any input.
        self.weights = nn.ParameterList(
            uniform(*shape, limit) for shape, limit in zip(pairwise(sizes), limits, strict=True)
        )
        self.biases = nn.ParameterList(uniform(1, size, 0.1) for size in recipe.hidden)
        self.biases.append(nn.Parameter(start.repeat(count, 1, 1)))
        self.shortcut = uniform(width, len(start), 0) if recipe.shortcut and recipe.hidden else None
        self.embedding = uniform(stations + 1, embedding, 0.05) if embedding else None
        self.register_buffer("first_row", torch.arange(count)[:, None] * (stations + 1))
        self.activation = _ACTIVATIONS[recipe.activation]

    def forward(self, x: Tensor, station: Tensor) -> Tensor:
        if self.embedding is not None:
            table = self.embedding.flatten(0, 1)
            x = torch.cat([x, functional.embedding(station + self.first_row, table)], dim=2)
        hidden = x
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            hidden = self.activation(hidden) if layer else hidden
            if torch.jit.is_tracing():  # type: ignore[attr-defined,no-untyped-call]
                hidden = hidden @ weight + bias
            else:
                hidden = torch.baddbmm(bias, hidden, weight)
        return hidden if self.shortcut is None else hidden + x @ self.shortcut
