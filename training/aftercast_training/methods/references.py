"""Fitting the reference forecasts."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import hour_of_day
from aftercast.models.methods.references import Climatology, Raw
from aftercast.models.pools import Ragged
from aftercast_training.recipes.options import ClimatologyRecipe, RawRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one

_HOURS = 24
#: Enough cases that a task outweighs the cost of handing it to a thread
_BATCH_ROWS = 100_000


def fit(cases: Cases, recipe: RawRecipe | ClimatologyRecipe) -> Raw | Climatology:
    """The raw ensemble, which learns nothing, or a climatology.

    A climatology counts how often each value was observed at each hour of the day, as rows of
    (hour, value, count).

    Args:
        cases: Prepared training cases.
        recipe: For a climatology, the pools and windows that are counted apart.

    Source: Schulz and Lerch, section 4.1.
    """
    if isinstance(recipe, RawRecipe):
        return Raw()
    values, level_of = np.unique(cases.observation, return_inverse=True)
    cell_of = level_of * _HOURS + hour_of_day(cases.valid_time)

    def counted(rows: Array) -> Array:
        cells, counts = np.unique(cell_of[rows], return_counts=True)
        level, hour = np.divmod(cells, _HOURS)
        return np.column_stack([hour, values[level], counts])

    pools, fits = fit_pools(cases, recipe, one_by_one(counted), batch_rows=_BATCH_ROWS)
    return Climatology(pools, Ragged.of(fits), recipe.min_cases)
