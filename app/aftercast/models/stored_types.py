"""The only classes that an artefact can hold, under names that never change."""

from aftercast.cases.recent_errors import ErrorHistory
from aftercast.cases.stations import Stations
from aftercast.models.climate import Climate
from aftercast.models.dependence import Decay, Dependence
from aftercast.models.fallback import Fallback
from aftercast.models.inputs import Inputs
from aftercast.models.memory import Memory
from aftercast.models.methods.blend import Blend
from aftercast.models.methods.boosting import Boosting
from aftercast.models.methods.emos import Emos
from aftercast.models.methods.fading import Fading
from aftercast.models.methods.forest import Forest
from aftercast.models.methods.isotonic import Isotonic
from aftercast.models.methods.member_by_member import MemberByMember
from aftercast.models.methods.network import Network
from aftercast.models.methods.references import Climatology, Raw
from aftercast.models.model import Model
from aftercast.models.pools import Pools, Ragged
from aftercast.models.split import Part, Split

STORED_TYPES: dict[str, type] = {
    "blend": Blend,
    "boosting": Boosting,
    "climate": Climate,
    "climatology": Climatology,
    "decay": Decay,
    "dependence": Dependence,
    "emos": Emos,
    "error_history": ErrorHistory,
    "fading": Fading,
    "fallback": Fallback,
    "forest": Forest,
    "inputs": Inputs,
    "isotonic": Isotonic,
    "member_by_member": MemberByMember,
    "memory": Memory,
    "model": Model,
    "network": Network,
    "part": Part,
    "pools": Pools,
    "ragged": Ragged,
    "raw": Raw,
    "split": Split,
    "stations": Stations,
}
