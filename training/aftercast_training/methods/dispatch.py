"""From a recipe to the module that fits its method."""

from importlib import import_module

from aftercast.cases.table import Cases
from aftercast.models.forecaster import Forecaster
from aftercast.models.split import Part, Split
from aftercast_training.recipes.base import Recipe
from aftercast_training.recipes.catalogue import METHODS
from aftercast_training.sampling.parts import by_lead_time, fit_parts


def fit_method(cases: Cases, recipe: Recipe) -> Forecaster:
    """One fit of the recipe's method to prepared cases.

    The method's module is imported only now, so that EMOS does not wait for torch to load.
    """
    _, module_name = METHODS[recipe.method]
    module = import_module(f"aftercast_training.methods.{module_name}")
    forecaster: Forecaster = module.fit(cases, recipe)
    return forecaster


def fit_split(cases: Cases, recipe: Recipe) -> Split:
    """The method for every lead time, on the predictors as they are and without a fallback."""
    parts: list[Part] = []
    for own in by_lead_time(cases, recipe):
        parts += fit_parts(own, recipe, fit_method)
    return Split(tuple(parts))
