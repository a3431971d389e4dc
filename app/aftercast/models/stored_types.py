"""The only classes that an artefact can hold, under names that never change."""

from aftercast.cases.stations import Stations
from aftercast.models.emos import Emos
from aftercast.models.fallback import Fallback
from aftercast.models.inputs import Inputs
from aftercast.models.model import Climate, Model
from aftercast.models.network import Network
from aftercast.models.pools import Pools, Ragged
from aftercast.models.split import Part, Split

STORED_TYPES: dict[str, type] = {
    "climate": Climate,
    "emos": Emos,
    "fallback": Fallback,
    "inputs": Inputs,
    "model": Model,
    "network": Network,
    "part": Part,
    "pools": Pools,
    "ragged": Ragged,
    "split": Split,
    "stations": Stations,
}
