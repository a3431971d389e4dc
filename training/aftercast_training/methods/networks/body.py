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
#: The last layer starts this much smaller than the others, so that training starts close to the
#: forecast without any input.
_LAST_LAYER_SHRINKAGE = 0.1
#: Biases and embeddings start within these of zero: small beside the standardised inputs.
_BIAS_LIMIT = 0.1
_EMBEDDING_LIMIT = 0.05


class Body(nn.Module):
    """Fully connected networks, each with its own embedding of the stations.

    Args:
        recipe: Gives the number of networks, their hidden layers, activation and shortcut.
        inputs: The number of inputs.
        kinds: The number of missing shares that come with them.
        stations: The number of stations. The embedding has one more row, for an unknown one.
        embedding: The size of the embedding, or 0 for none.
        start: The outputs to start near, from `Head.start`.
        random: Draws the first weights.

    Source: Rasp and Lerch, sections 4.1 and 4.2.
    """

    #: (networks, 1): where each network's rows begin once all embeddings are joined
    first_row: Tensor

    def __init__(
        self,
        recipe: NetworkRecipe,
        inputs: int,
        kinds: int,
        stations: int,
        embedding: int,
        start: Tensor,
        random: torch.Generator,
    ) -> None:
        super().__init__()
        self.inputs = inputs
        self.networks = recipe.networks
        width = inputs + kinds + embedding
        sizes = [width, *recipe.hidden, len(start)]

        def uniform(rows: int, columns: int, limit: float) -> nn.Parameter:
            draws = torch.rand(self.networks, rows, columns, generator=random)
            return nn.Parameter((2 * draws - 1) * limit)

        # A variance of 1 / size keeps a layer's outputs about as large as its inputs.
        limits = [(3 / size) ** 0.5 for size in sizes[:-1]]
        limits[-1] *= _LAST_LAYER_SHRINKAGE
        self.weights = nn.ParameterList(
            uniform(*shape, limit) for shape, limit in zip(pairwise(sizes), limits, strict=True)
        )
        self.biases = nn.ParameterList(uniform(1, size, _BIAS_LIMIT) for size in recipe.hidden)
        self.biases.append(nn.Parameter(start.repeat(self.networks, 1, 1)))
        self.shortcut = uniform(width, len(start), 0) if recipe.shortcut and recipe.hidden else None
        self.embedding = uniform(stations + 1, embedding, _EMBEDDING_LIMIT) if embedding else None
        self.register_buffer("first_row", torch.arange(self.networks)[:, None] * (stations + 1))
        self.activation = _ACTIVATIONS[recipe.activation]

    def _with_embedding(self, shares: Tensor, station: Tensor) -> Tensor:
        if self.embedding is None:
            return shares
        rows = (station + self.first_row).flatten()
        embedded = self.embedding.flatten(0, 1).index_select(0, rows)
        return torch.cat([shares, embedded.view(self.networks, -1, embedded.shape[1])], dim=2)

    def _first_layer(self, x: Tensor, extras: Tensor) -> tuple[Tensor, Tensor]:
        """The first layer before its activation, and the shortcut, each (networks, k, cases)."""
        # The shortcut rides on the first layer's product. The wide `x` is kept apart from the
        # embedding, which spares joining them and a gradient that nothing needs.
        weight = self.weights[0]
        width = weight.shape[2]
        if self.shortcut is not None:
            weight = torch.cat([weight, self.shortcut], dim=2)
        of_x, of_extras = torch.split(weight.transpose(1, 2), [self.inputs, extras.shape[2]], dim=2)
        products = _affine(of_x @ x.transpose(1, 2), of_extras, extras.transpose(1, 2))
        hidden, direct = torch.split(products, [width, products.shape[1] - width], dim=1)
        return hidden + self.biases[0].transpose(1, 2), direct

    def forward(self, x: Tensor, shares: Tensor, station: Tensor) -> Tensor:
        """The outputs (networks, cases, k), from these fields of a `Batch`."""
        # In between, the cases are the last axis, where few outputs still make a fast product.
        layer, direct = self._first_layer(x, self._with_embedding(shares, station))
        for weight, bias in list(zip(self.weights, self.biases, strict=True))[1:]:
            layer = _affine(bias.transpose(1, 2), weight.transpose(1, 2), self.activation(layer))
        outputs = layer if self.shortcut is None else layer + direct
        return outputs.transpose(1, 2)


def _affine(offset: Tensor, left: Tensor, right: Tensor) -> Tensor:
    if torch.jit.is_tracing():  # type: ignore[attr-defined,no-untyped-call]
        return left @ right + offset
    return torch.baddbmm(offset, left, right)
