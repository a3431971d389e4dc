"""Fitting the reference forecasts."""

import numpy as np

from aftercast.arrays import Array
from aftercast.cases.table import Cases
from aftercast.cases.times import hour_of_day
from aftercast.models.methods.references import Climatology, Raw
from aftercast.models.pools import Ragged
from aftercast_training.recipes.options import ClimatologyRecipe, RawRecipe
from aftercast_training.sampling.pools import fit_pools, one_by_one


def fit(cases: Cases, recipe: RawRecipe | ClimatologyRecipe) -> Raw | Climatology:
    if isinstance(recipe, RawRecipe):
        return Raw()
    values, level = np.unique(cases.observation, return_inverse=True)
    cell = level * 24 + hour_of_day(cases.valid_time)

    def counted(rows: Array) -> Array:
        cells, counts = np.unique(cell[rows], return_counts=True)
        return np.column_stack([cells % 24, values[cells // 24], counts])

    pools, fits = fit_pools(cases, recipe, one_by_one(counted), batch_rows=100_000)
    return Climatology(pools, Ragged.of(fits), recipe.min_cases)
