"""What weather can do, for each variable in its default unit.

These are our own judgement, set on the side of believing a report: a missed storm is the case
that verification needs most.
"""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    #: No station's forecasts are taken to have a smaller typical error than this.
    least_error: float
    #: While the forecast moves this far, a working sensor's reports move too.
    weather_change: float
    #: A lone report is believed up to this, whatever was forecast. Thunderstorms reach 40 m/s.
    storm: float = math.inf
    #: A run of nines, such as 99.9, is believed up to this, whatever was forecast.
    storm_for_nines: float = math.inf
    #: Up to this forecast, a report of zero is no surprise.
    calm: float = math.inf


LIMITS = {
    "wind_gust": Limits(1.0, weather_change=2.5, storm=45, storm_for_nines=45, calm=3.5),
    "wind_speed": Limits(0.7, weather_change=2.0, storm=35, storm_for_nines=35, calm=2.0),
    "temperature": Limits(1.0, weather_change=4.0),
    "precipitation": Limits(1.0, weather_change=5.0, storm=300, storm_for_nines=90, calm=1.0),
    "other": Limits(0.0, weather_change=0.0),
}
