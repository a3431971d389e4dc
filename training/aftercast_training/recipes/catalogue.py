"""Recipes from a method's name, a paper's configuration or a TOML file."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aftercast.errors import InputError
from aftercast.readers.files import naming
from aftercast.readers.formats.delimited import as_utf8
from aftercast_training.recipes import options
from aftercast_training.recipes.options import Recipe

#: Each method's options, and the module under `methods` that fits it
METHODS: dict[str, tuple[type[Recipe], str]] = {
    "raw": (options.RawRecipe, "references"),
    "climatology": (options.ClimatologyRecipe, "references"),
    "emos": (options.EmosRecipe, "emos"),
    "mbm": (options.MbmRecipe, "member_by_member"),
    "idr": (options.IdrRecipe, "isotonic"),
    "boosting": (options.BoostingRecipe, "boosting"),
    "forest": (options.ForestRecipe, "forest"),
    "drn": (options.DrnRecipe, "networks.fitting"),
    "bqn": (options.BqnRecipe, "networks.fitting"),
    "hen": (options.HenRecipe, "networks.fitting"),
    "auto": (options.AutoRecipe, "auto.fitting"),
}
DEFAULT_METHOD = "auto"


def named_recipes() -> dict[str, dict[str, Any]]:
    """The papers' configurations, each with its `description`."""
    return tomllib.loads(resources.files(__package__).joinpath("papers.toml").read_text("utf-8"))


def _from_file(path: Path) -> dict[str, Any]:
    with naming(path):
        text = as_utf8(path.read_bytes()).decode()
        try:
            values = tomllib.loads("\n".join(text.splitlines()).rstrip("\x1a"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}") from None
        if "method" not in {key.lower() for key in values}:
            raise InputError(f"a recipe needs the key 'method'; choose from {', '.join(METHODS)}")
    return values


def _options_of(name: str) -> dict[str, Any]:
    if name in METHODS:
        return {"method": name}
    named = named_recipes()
    if name in named:
        return named[name]
    if name.lower().endswith(".toml") or Path(name).is_file():
        return _from_file(Path(name))
    raise InputError(
        f"unknown method or recipe '{name}'; choose from {', '.join([*METHODS, *named])}, "
        "or give a TOML file"
    )


def _tidied(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key.strip().lower().replace("-", "_"): value.strip().lower()
        if isinstance(value, str)
        else value
        for key, value in values.items()
        if key != "description"
    }


def build_recipe(name: str | None = None, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """The recipe of a method, a named recipe or a TOML file, with some options replaced."""
    base, changes = _tidied(_options_of(name or DEFAULT_METHOD)), _tidied(overrides or {})
    if "pooling" in changes and changes["pooling"] != base.get("pooling"):
        for key in ("distance", "neighbours", "features", "feature_count", "clusters"):
            base.pop(key, None)
    values = base | changes
    method = values.pop("method")
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"unknown method '{method}'; choose from {', '.join(METHODS)}")
    kind = METHODS[method][0]
    if unknown := [key for key in values if key not in kind.model_fields]:
        valid = ", ".join(sorted(kind.model_fields))
        raise InputError(f"{method} has no option '{unknown[0]}'; its options are {valid}")
    try:
        return kind(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        where = f"{fault['loc'][0]}={values[str(fault['loc'][0])]}: " if fault["loc"] else ""
        raise InputError(where + fault["msg"].removeprefix("Value error, ")) from None
