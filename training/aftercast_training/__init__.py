"""Offline training for Aftercast. `fit` is its whole public API."""

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aftercast import Cases, Model

__all__ = ["fit"]


def fit(cases: "Cases", method: str | os.PathLike[str] = "auto", **options: object) -> "Model":
    """Fit a method, a named recipe or a TOML recipe to cases from `aftercast.read_cases`.

    `options` are those of `--set`, as in `fit(cases, "emos", pooling="local")`.
    """
    from aftercast import Cases, InputError
    from aftercast_training.pipeline.train import train_on
    from aftercast_training.recipes.catalogue import build_recipe

    if not isinstance(cases, Cases):
        raise InputError("fit takes Cases; make them with aftercast.read_cases(data, variable=...)")
    return train_on(cases, build_recipe(os.fspath(method), options))
