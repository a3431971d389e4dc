"""Which station an Open-Meteo answer is for. It gives a grid point, and not the place asked for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aftercast.cases.stations import Stations, kilometres
from aftercast.errors import InputError
from aftercast.notes import inform

#: The grid point may lie this far from the station.
_GRID_KILOMETRES = 45
#: The answer's elevation is that of the place asked for. So many metres off count as a kilometre.
_METRES_PER_KILOMETRE = 25
#: A station is only taken if every other fits this many times worse, or it fits within the below.
_CLEAR_LEAD = 2
_EXACT_KILOMETRES = 1


class Place(NamedTuple):
    latitude: float
    longitude: float
    elevation: float

    @classmethod
    def of(cls, answer: dict[str, Any]) -> "Place":
        elevation = answer.get("elevation")
        return cls(
            float(answer["latitude"]),
            float(answer["longitude"]),
            np.nan if elevation in (None, "") else float(elevation),
        )

    @property
    def name(self) -> str:
        north, east = self.latitude, self.longitude
        return f"{abs(north):g}{'NS'[north < 0]}_{abs(east):g}{'EW'[east < 0]}"


def _station(place: Place, known: Stations) -> str:
    distance = kilometres(np.array([place[:2]]), known.sites)[0]
    near = np.flatnonzero(distance <= _GRID_KILOMETRES)
    if place.name in known.names or len(near) == 0:
        return place.name
    climb = np.abs(known.sites[near, 2] - place.elevation) / _METRES_PER_KILOMETRE
    misfit = distance[near] + (climb if np.isfinite(climb).all() else 0)
    order = np.argsort(misfit)
    best, *rivals = near[order]
    if (
        rivals
        and _CLEAR_LEAD * misfit[order[0]] > misfit[order[1]]
        and misfit[order[0]] > _EXACT_KILOMETRES
    ):
        raise InputError(
            f"the location {place.name} is ambiguous: it may be for {known.names[best]} or "
            f"{known.names[rivals[0]]}; give their altitudes, or a table of only its station"
        )
    inform(
        f"took the location {place.name} for the station {known.names[best]}, "
        f"{distance[best]:.0f} km away"
    )
    return str(known.names[best])


def station_names(places: Sequence[Place], known: Stations | None) -> list[str]:
    """By distance and altitude. A place far from all known stations is named by its coordinates."""
    return [place.name if known is None else _station(place, known) for place in places]
