"""The trained networks as an ONNX graph, checked against PyTorch."""

import io
import warnings

import numpy as np
import onnx
import torch
from torch import Tensor, nn

from aftercast.arrays import Array
from aftercast.errors import ArtefactError
from aftercast.models.methods.network import Network
from aftercast_training.methods.networks.body import Body
from aftercast_training.methods.networks.data import Normaliser
from aftercast_training.methods.networks.heads import Head

_INPUTS = ("features", "station", "ensemble_mean")


class Served(nn.Module):
    """All between raw inputs and distribution parameters, as the served `Network` calls it."""

    def __init__(
        self,
        normaliser: Normaliser,
        body: Body,
        head: Head,
        *,
        unit: float,
        fixed_base: float | None,
        stretch_above: float | None,
    ) -> None:
        super().__init__()
        self.normaliser, self.body, self.head = normaliser, body, head
        self.unit, self.fixed_base, self.stretch_above = unit, fixed_base, stretch_above

    def forward(self, features: Tensor, station: Tensor, ensemble_mean: Tensor) -> Tensor:
        x, shares = (
            each.expand(len(self.body.first_row), -1, -1) for each in self.normaliser(features)
        )
        outputs = self.body(x, shares, station[None])
        unit = torch.ones_like(ensemble_mean) * self.unit
        if self.stretch_above is not None:
            # A storm beyond all training is forecast as the strongest one seen, scaled up.
            unit = unit * torch.clamp(ensemble_mean / self.stretch_above, min=1.0)
        base = ensemble_mean if self.fixed_base is None else ensemble_mean * 0 + self.fixed_base
        return self.head.combine(outputs, base / unit, unit)


def to_onnx(served: Served, inputs: int) -> bytes:
    example = torch.zeros(2, inputs), torch.zeros(2, dtype=torch.int64), torch.ones(2)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but takes milliseconds where its heir takes seconds.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            served,
            example,
            buffer,  # type: ignore[arg-type]
            input_names=list(_INPUTS),
            output_names=["parameters"],
            dynamic_axes={name: {0: "cases"} for name in (*_INPUTS, "parameters")},
            opset_version=17,
            dynamo=False,
        )
    onnx.checker.check_model(buffer.getvalue())
    return buffer.getvalue()


def check_export(served: Served, network: Network, feed: dict[str, Array]) -> None:
    """Refuse a graph that departs from PyTorch, on real cases or with gaps and extremes."""
    harsh = {name: values.copy() for name, values in feed.items()}
    harsh["features"][::2, 1::2] = np.nan
    harsh["station"][::3] = len(network.features.stations)
    harsh["ensemble_mean"][::5] *= 3
    for given in (feed, harsh, {name: values[:1] for name, values in feed.items()}):
        with torch.no_grad():
            expected = served(*(torch.from_numpy(given[name]) for name in _INPUTS)).numpy()
        exported = network.run(given)
        if not np.isfinite(expected).all():
            raise ArtefactError("the trained networks give no finite forecast; nothing was stored")
        if not np.allclose(exported, expected, rtol=1e-4, atol=1e-3 * min(served.unit, 1)):
            raise ArtefactError("the ONNX export disagrees with PyTorch; nothing was stored")
