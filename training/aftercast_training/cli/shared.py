"""What the training commands share."""

from importlib.util import find_spec
from typing import Annotated

import typer

from aftercast.errors import MissingExtraError

Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="An option of the method. Repeatable."),
]

Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A dask.distributed scheduler to fit on.")
]


LeadsAtOnce = Annotated[
    int | None,
    typer.Option(min=1, help="Hold only this many lead times in memory, for a large archive."),
]


def require_training(command: str) -> None:
    """Stop a command before any work if the `training` extra is not installed."""
    if find_spec("numba") is None:
        raise MissingExtraError(f"'aftercast {command}'", "training")
