"""Allowing for a season that training never saw, of which no fold can tell.

The numbers were chosen by training on five weeks of the real sets' training files, and forecasting
the months that followed.
"""

import numpy as np

from aftercast.cases.table import Cases
from aftercast.cases.times import day_of_year
from aftercast.distributions.quantile_curve import WIDE_LOGITS
from aftercast.models.forecaster import Forecaster
from aftercast.models.methods.stack import Caution

_DAYS = 366
#: A gap of this many days on either side is no new season, so a yearly archive needs no caution.
_KNOWN_WITHIN_DAYS = 2
#: Beyond that, the novelty reaches 1 - 1 / e in this many days.
_NOVELTY_DAYS = 20
_RETREAT = 0.8
#: The spread rises by this share up to the 90 % interval, and by the second at the level of 99.9 %:
#: a few weeks show what is usual in a season, but none of its surprises.
_WIDENING = (0.2, 0.45)
_AT_LOGITS = (3, 7)


def caution_for(cases: Cases, dressed: Forecaster) -> Caution:
    """By each day's distance in the calendar from the nearest training day."""
    apart = np.abs(np.arange(_DAYS)[:, None] - np.unique(day_of_year(np.unique(cases.valid_time))))
    distance = np.minimum(apart, _DAYS - apart).min(axis=1)
    novelty = -np.expm1(-np.maximum(distance - _KNOWN_WITHIN_DAYS, 0) / _NOVELTY_DAYS)
    widening = np.interp(np.abs(WIDE_LOGITS), _AT_LOGITS, _WIDENING)
    return Caution(novelty, _RETREAT, widening, dressed)
