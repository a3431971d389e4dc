"""Several networks as one batched model, so that they train in the time of few."""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from aftercast_training.recipes.options import NetworkRecipe

_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "silu": functional.silu,
    "softplus": functional.softplus,
    "relu": functional.relu,
}


class Body(nn.Module):
    """Maps the normaliser's outputs and the stations, each (networks, cases, ...), to outputs."""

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
        self.inputs = inputs
        count, width = recipe.networks, inputs + 3 + embedding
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

    def forward(self, x: Tensor, shares: Tensor, station: Tensor) -> Tensor:
        if self.embedding is not None:
            rows = (station + self.first_row).flatten()
            own = self.embedding.flatten(0, 1).index_select(0, rows)
            shares = torch.cat([shares, own.view(len(self.first_row), -1, own.shape[1])], dim=2)
        # The shortcut rides on the first layer's product. The wide `x` is kept apart from the
        # embedding, which spares joining them and a gradient that nothing needs.
        first, width = self.weights[0], self.weights[0].shape[2]
        if self.shortcut is not None:
            first = torch.cat([first, self.shortcut], dim=2)
        wide, narrow = torch.split(first.transpose(1, 2), [self.inputs, shares.shape[2]], dim=2)
        # From here on the cases are the last axis, where few outputs still make a fast product.
        products = _affine(wide @ x.transpose(1, 2), narrow, shares.transpose(1, 2))
        hidden, direct = torch.split(products, [width, products.shape[1] - width], dim=1)
        hidden = hidden + self.biases[0].transpose(1, 2)
        for weight, bias in list(zip(self.weights, self.biases, strict=True))[1:]:
            hidden = _affine(bias.transpose(1, 2), weight.transpose(1, 2), self.activation(hidden))
        return (hidden if self.shortcut is None else hidden + direct).transpose(1, 2)


def _affine(offset: Tensor, left: Tensor, right: Tensor) -> Tensor:
    if torch.jit.is_tracing():  # type: ignore[attr-defined,no-untyped-call]
        return left @ right + offset
    return torch.baddbmm(offset, left, right)
