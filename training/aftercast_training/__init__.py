"""Offline training for Aftercast. `fit` is its whole public API."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aftercast import Cases, Model

__all__ = ["fit"]


def fit(cases: "Cases", method: str | os.PathLike[str] = "auto", **options: object) -> "Model":
    """Fit a post-processing model to past forecasts and their observations.

    Args:
        cases: From `aftercast.read_cases`, with observations.
        method: A method, a named recipe, or the path of a TOML recipe. See docs/methods.md.
        **options: Those of `--set`, as in `fit(cases, "emos", pooling="local")`.

    Returns:
        A model in the unit of the cases, for `aftercast.predict` and `aftercast.save_model`.

    Raises:
        InputError: The method or an option is unknown, or the cases do not suit it.
    """
    from aftercast import Cases, InputError
    from aftercast_training.pipeline.train import train_on
    from aftercast_training.recipes.catalogue import build_recipe

    if not isinstance(cases, Cases):
        raise InputError("fit takes Cases; make them with aftercast.read_cases(data, variable=...)")
    return train_on(cases, build_recipe(os.fspath(method), options))
