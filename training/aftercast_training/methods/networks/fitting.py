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
from aftercast_training.methods.networks.bins import bin_edges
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
#: The size of the ensemble in Schulz and Lerch. A larger one is given as this many quantiles.
_MOST_SORTED_MEMBERS = 20
#: The size of the station embedding, unless the recipe names one
_EMBEDDING = 8
#: The latest share of the period, which decides when training stops
_VALIDATION_SHARE = 0.2
#: About how many cases the exported graph is checked on
_CHECKED_CASES = 500


def _device() -> torch.device:
    torch.set_num_threads(thread_count())
    if not torch.cuda.is_available():
        return torch.device("cpu")
    # cuBLAS only repeats its results with a workspace of fixed size.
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
        edges = bin_edges(departures, recipe.bins, from_zero=non_negative and not recipe.anchor)
        return heads.Histogram(edges, departures, recipe.loss)
    assert isinstance(recipe, DrnRecipe)
    return heads.Parametric(recipe.family_for(cases), recipe.loss, float(np.median(departures)))


def _new_stations(
    inputs: Inputs, embedding: int, masking: bool
) -> Literal["any", "located", "none"]:
    """Which stations without a history the network can answer."""
    knows_stations = embedding or set(STATION_HISTORY) & set(inputs.names)
    if knows_stations and not masking:
        return "none"
    if len(inputs.stations) < _STATIONS_TO_GENERALISE:
        return "none"
    return "located" if set(SITE_FEATURES) & set(inputs.names) else "any"


def _embedding_size(cases: Cases, recipe: NetworkRecipe) -> int:
    if len(cases.stations) == 1:
        return 0
    return _EMBEDDING if recipe.embedding is None else recipe.embedding


def _stretch_above(cases: Cases, recipe: NetworkRecipe) -> float | None:
    """The ensemble mean beyond which a forecast is scaled up, where scaling makes sense."""
    highest = float(cases.ensemble_mean.max())
    return highest if recipe.anchor and cases.variable.non_negative and highest > 0 else None


def _mean_range(cases: Cases, recipe: NetworkRecipe) -> tuple[float, float] | None:
    """The ensemble means that the network can answer. With an anchor, it can answer any."""
    if recipe.anchor:
        return None
    lowest = 0.0 if cases.variable.non_negative else float(cases.ensemble_mean.min())
    return lowest, float(cases.ensemble_mean.max())


def fit(cases: Cases, recipe: NetworkRecipe) -> Network:
    """Train several networks from the inputs and the station to a distribution, and export them.

    They predict (y - base) / unit, where the base is the ensemble mean, or without `recipe.anchor`
    the mean observation, and the unit is the sd of y - base. `heads` has each method's loss.

    Args:
        cases: Prepared training cases.
        recipe: Of DRN, BQN or HEN.

    Source: Schulz and Lerch, section 3.3; Rasp and Lerch, section 4.
    """
    device = _device()
    stations = len(cases.stations)
    embedding = _embedding_size(cases, recipe)
    inputs, matrix = choose_inputs(cases, recipe, _ensemble_inputs(cases, recipe))

    fixed_base = None if recipe.anchor else float(cases.observation.mean())
    base = cases.ensemble_mean if fixed_base is None else np.full(len(cases), fixed_base)
    unit = max(float(np.std(cases.observation - base)), cases.variable.least_spread)
    head = _head(cases, recipe, (cases.observation - base) / unit).to(device)
    threshold, head.tail_weight = recipe.tail(cases)
    head.threshold = threshold / unit

    normaliser = Normaliser(inputs)
    missing_shares = normalise_in_place(matrix, inputs, normaliser)
    columns = (*missing_shares.T, cases.station_index, base / unit, cases.observation / unit)
    masks = Masks.draw(inputs, normaliser.shares, recipe.seed, device) if recipe.masking else None
    data = TrainingSet(
        x=torch.from_numpy(matrix).to(device),
        rest=torch.from_numpy(np.stack(columns, axis=1, dtype=np.float32)).to(device),
        unknown_station=stations,
        masks=masks,
    )

    def new_body() -> Body:
        random = torch.Generator().manual_seed(recipe.seed)
        width, kinds = normaliser.shares.shape
        return Body(recipe, width, kinds, stations, embedding, head.start(), random).to(device)

    earlier, later = map(torch.from_numpy, latest_part(cases, _VALIDATION_SHARE))
    body, report = train(new_body, head, data, recipe, earlier, later)

    served = Served(
        normaliser,
        body.cpu(),
        head.cpu(),
        unit=unit,
        fixed_base=fixed_base,
        stretch_above=_stretch_above(cases, recipe),
    )
    network = Network(
        head=recipe.method,
        family=head.family if isinstance(head, heads.Parametric) else "",
        bins=len(head.edges) - 1 if isinstance(head, heads.Histogram) else 0,
        features=inputs,
        graph=to_onnx(served, len(inputs.names)),
        mean_range=_mean_range(cases, recipe),
        new_stations=_new_stations(inputs, embedding, recipe.masking),
        copes_with_gaps=recipe.masking,
        report=report,
    )
    stride = len(cases) // _CHECKED_CASES + 1
    check_export(served, network, network.feed(cases.take(slice(None, None, stride))))
    return network
