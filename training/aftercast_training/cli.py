"""The commands that train. They are listed in the base install too, and there name the extra."""

import json
import os
import time
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli import arguments, terminal
from aftercast.cli.arguments import (
    VARIABLE_HELP,
    FileOptions,
    Files,
    ProductName,
    with_file_options,
)
from aftercast.cli.forecasting import print_scores
from aftercast.cli.operations import Port
from aftercast.errors import InputError, MissingExtraError, listing

if TYPE_CHECKING:
    from aftercast.cases.variables import Variable

Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="An option of the method. Repeatable."),
]


def _require_training(command: str) -> None:
    if find_spec("numba") is None:
        raise MissingExtraError(f"'aftercast {command}'", "training")


def _product_variable(product: str, name: str | None, unit: str | None) -> "Variable":
    """A product keeps the variable and unit of its first model."""
    from aftercast.cases.variables import variable_named
    from aftercast.store import products

    products.check_name(product)
    with arguments.store() as database, database.reading() as connection:
        existing = products.find(connection, product)
    if existing is None:
        if name is None:
            raise InputError(
                f"'{product}' is a new product, so it needs --variable: {VARIABLE_HELP[:-1]}"
            )
        return variable_named(name, unit)
    if name is not None and variable_named(name).name != existing.variable.name:
        raise InputError(f"the product '{product}' is for {existing.variable.name}, not {name}")
    return existing.variable


@with_file_options
def train(
    product: ProductName,
    files: Files,
    variable: Annotated[
        str | None, typer.Option(help=VARIABLE_HELP + " Needed for a new product.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="See 'aftercast recipes'.")] = None,
    settings: Settings = None,
    recipe: Annotated[
        str | None, typer.Option(metavar="NAME_OR_TOML", help="A named recipe or a TOML file.")
    ] = None,
    promote: Annotated[bool, typer.Option(help="Make the new version the active one.")] = True,
    *,
    reading: FileOptions,
) -> None:
    """Fit a model to an archive, and store it as the product's next version."""
    _require_training("train")
    from aftercast.store import registry
    from aftercast_training.recipes import build_recipe

    started = time.perf_counter()
    chosen = build_recipe(recipe or method, arguments.pairs(settings, "--set", "KEY=VALUE"))
    if recipe and method and method != chosen.method:
        raise InputError(f"the recipe {recipe} is for the method {chosen.method}, not {method}")
    archive = reading.archive(files, _product_variable(product, variable, reading.unit))
    chosen.check_for(archive.options.variable)

    from aftercast_training.archives import fit_archive

    model = fit_archive(archive, chosen)
    with arguments.store() as database, database.writing() as connection:
        version = registry.add(connection, product, model, promote=promote)
    about = model.manifest
    print(
        f"Trained {about.method} on {about.training_cases:,} cases of {len(about.stations):,} "
        f"station(s) and {len(about.lead_hours)} lead time(s) in "
        f"{time.perf_counter() - started:.1f} s.\n"
        f"Predictors: {listing(about.predictors, 100) or 'none beside the ensemble'}\n"
        f"Training CRPS: {about.training_crps:.4f} {about.unit} (raw ensemble "
        f"{about.training_raw_crps:.4f})\n"
        f"Stored as version {version} of {product}, {'now active' if promote else 'not active'}."
    )


def recipes(as_json: arguments.AsJson = False) -> None:
    """List the methods with their options, and the papers' named recipes."""
    from aftercast_training.recipes import METHODS, named_recipes

    methods = {name: sorted(kind.model_fields) for name, (kind, _) in METHODS.items()}
    if as_json:
        terminal.print_json({"methods": methods, "recipes": named_recipes()})
        return
    print("Methods (--method), and the options that --set takes:")
    for name, options in methods.items():
        print(f"  {name:<13}{', '.join(options)}")
    print("\nRecipes (--recipe):")
    for name, values in named_recipes().items():
        print(f"  {name:<30}{values.pop('description')}")
        print(
            " " * 32
            + " ".join(
                f"{key}={json.dumps(value, separators=(',', ':')).strip(chr(34))}"
                for key, value in values.items()
            )
        )


def simulate(
    file: Annotated[Path, typer.Argument(help="A .csv or .parquet file to write.")],
    stations: Annotated[int, typer.Option(min=1)] = 30,
    days: Annotated[int, typer.Option(min=1, max=60_000)] = 730,
    leads: Annotated[int, typer.Option(min=1)] = 6,
    members: Annotated[int, typer.Option(min=1)] = 20,
    predictors: Annotated[int, typer.Option(min=0)] = 8,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    start: Annotated[str, typer.Option(help="The day of the first run.")] = "2020-01-01",
    lead_step: Annotated[int, typer.Option(min=1, help="Hours between lead times.")] = 1,
    station_table: Annotated[
        Path | None, typer.Option(help="Also write the station table here.")
    ] = None,
) -> None:
    """Write a simulated archive of wind gusts."""
    from aftercast.readers.timestamps import parse_time
    from aftercast.writers import tables
    from aftercast_training.simulation import Simulation

    tables.check_target(file, (".csv", ".parquet"))
    simulation = Simulation(
        stations, days, leads, members, predictors, seed, parse_time(start), lead_step
    )
    if station_table:
        tables.check_target(station_table, tables.SUFFIXES)
        tables.write_table(simulation.station_frame(), station_table)
    simulation.write(file)
    print(f"Wrote {stations * days * leads:,} simulated wind gust cases (m/s) to {file}.")


def demo(
    port: Port = 8000,
    serve: Annotated[bool, typer.Option(help="Go on to serve the result.")] = True,
) -> None:
    """Simulate, train, score and serve, in a store of the demo's own."""
    _require_training("demo")
    from aftercast.service import server
    from aftercast.settings import read_settings
    from aftercast_training.demo import PRODUCT, Demo

    if serve:
        server.check_address("127.0.0.1", port)
    # The demo never touches a configured database, and begins afresh each time.
    folder = read_settings().home.expanduser() / "demo"
    folder.mkdir(parents=True, exist_ok=True)
    for old in folder.glob("aftercast.sqlite*"):
        old.unlink()
    for name in ("AFTERCAST_DATABASE_URL", "AFTERCAST_REDIS_URL"):
        os.environ.pop(name, None)
    os.environ["AFTERCAST_HOME"] = str(folder)
    os.environ.setdefault("AFTERCAST_LOG_LEVEL", "warning")
    with arguments.store() as database:
        scores = Demo(folder, database).run()
    print("Skill on the last 60 days of simulated wind gusts (m/s), which training did not see:\n")
    print_scores("method", scores)
    print(f"\nThe store and its files are in {folder}. Set AFTERCAST_HOME to that to use them.")
    if serve:
        address = f"http://127.0.0.1:{port}"
        print(
            f"\nDashboard:  {address}/\nAPI:        {address}/docs\nTry:\n\n"
            f"  curl '{address}/v1/products/{PRODUCT}/exceedance?threshold=14&station=S001'\n\n"
            "Stop with Ctrl+C.",
            flush=True,
        )
        server.serve("127.0.0.1", port, 1)


def register(app: typer.Typer) -> None:
    for command in (demo, simulate, train, recipes):
        app.command()(command)
