"""From cases to a served ensemble of networks."""

import os
from typing import Literal

import numpy as np
import torch

from aftercast.arrays import Array
from aftercast.cases.features import SITE_FEATURES, STATION_HISTORY, sorted_member_names
from aftercast.cases.table import Cases
from aftercast.models.inputs import Inputs
from aftercast.models.methods.network import Network
from aftercast.settings import thread_count
from aftercast_training.archive.predictors import choose_inputs
from aftercast_training.methods.networks import heads
from aftercast_training.methods.networks.body import Body
from aftercast_training.methods.networks.data import (
    Masks,
    Normaliser,
    TrainingSet,
    normalise_in_place,
)
from aftercast_training.methods.networks.export import Served, check_export, to_onnx
from aftercast_training.methods.networks.training import train
from aftercast_training.recipes.options import BqnRecipe, DrnRecipe, HenRecipe, NetworkRecipe
from aftercast_training.sampling.holdout import latest_part

#: With fewer stations, coordinates identify them but teach nothing about other places.
_STATIONS_TO_GENERALISE = 8
_MOST_SORTED_MEMBERS = 20


def _device() -> torch.device:
    torch.set_num_threads(thread_count())
    if not torch.cuda.is_available():
        return torch.device("cpu")
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    torch.use_deterministic_algorithms(True, warn_only=True)
    return torch.device("cuda")


def _ensemble_inputs(cases: Cases, recipe: NetworkRecipe) -> list[str]:
    statistics = ["ensemble_mean", "ensemble_sd"]
    if recipe.ensemble == "statistics" or cases.members.shape[1] < 2:
        return statistics
    members = sorted_member_names(min(cases.members.shape[1], _MOST_SORTED_MEMBERS))
    return members if recipe.ensemble == "members" else statistics + members


def _head(cases: Cases, recipe: NetworkRecipe, departures: Array) -> heads.Head:
    non_negative = cases.variable.non_negative
    if isinstance(recipe, BqnRecipe):
        return heads.BernsteinQuantiles(
            recipe.degree, recipe.levels, departures, non_negative=non_negative
        )
    if isinstance(recipe, HenRecipe):
        edges = heads.bin_edges(
            departures, recipe.bins, from_zero=non_negative and not recipe.anchor
        )
        return heads.Histogram(edges, departures, recipe.loss)
    assert isinstance(recipe, DrnRecipe)
    return heads.Parametric(recipe.family_for(cases), recipe.loss, float(np.median(departures)))


def _new_stations(
    inputs: Inputs, embedding: int, masking: bool
) -> Literal["any", "located", "none"]:
    if not masking and (embedding or set(STATION_HISTORY) & set(inputs.names)):
        return "none"
    if len(inputs.stations) < _STATIONS_TO_GENERALISE:
        return "none"
    return "located" if set(SITE_FEATURES) & set(inputs.names) else "any"


def fit(cases: Cases, recipe: NetworkRecipe) -> Network:
    device, stations = _device(), len(cases.stations)
    inputs, matrix = choose_inputs(cases, recipe, _ensemble_inputs(cases, recipe))
    embedding = 0 if stations == 1 else 8 if recipe.embedding is None else recipe.embedding
    fixed_base = None if recipe.anchor else float(cases.observation.mean())
    base = cases.ensemble_mean if fixed_base is None else np.full(len(cases), fixed_base)
    unit = max(float(np.std(cases.observation - base)), cases.variable.least_spread)
    head = _head(cases, recipe, (cases.observation - base) / unit).to(device)

    normaliser = Normaliser(inputs)
    shares = normalise_in_place(matrix, inputs, normaliser)
    columns = (*shares.T, cases.station_index, base / unit, cases.observation / unit)
    data = TrainingSet(
        torch.from_numpy(matrix).to(device),
        torch.from_numpy(np.stack(columns, axis=1, dtype=np.float32)).to(device),
        stations,
        Masks.draw(inputs, normaliser.shares, recipe.seed, device) if recipe.masking else None,
    )

    def new_body() -> Body:
        random = torch.Generator().manual_seed(recipe.seed)
        return Body(recipe, len(inputs.names), stations, embedding, head.start(), random).to(device)

    earlier, later = map(torch.from_numpy, latest_part(cases, 0.2))
    body, report = train(new_body, head, data, recipe, earlier, later)

    non_negative = cases.variable.non_negative
    low, high = float(cases.ensemble_mean.min()), float(cases.ensemble_mean.max())
    stretch_above = high if recipe.anchor and non_negative and high > 0 else None
    served = Served(
        normaliser,
        body.cpu(),
        head.cpu(),
        unit=unit,
        fixed_base=fixed_base,
        stretch_above=stretch_above,
    )
    network = Network(
        recipe.method,
        head.family if isinstance(head, heads.Parametric) else "",
        len(head.edges) - 1 if isinstance(head, heads.Histogram) else 0,
        inputs,
        to_onnx(served, len(inputs.names)),
        None if recipe.anchor else (0.0 if non_negative else low, high),
        _new_stations(inputs, embedding, recipe.masking),
        recipe.masking,
        report,
    )
    check_export(
        served, network, network.feed(cases.take(slice(None, None, len(cases) // 500 + 1)))
    )
    return network
