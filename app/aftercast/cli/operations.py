"""Commands that run and maintain the service."""

import time
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli import arguments, terminal
from aftercast.errors import InputError

if TYPE_CHECKING:
    from aftercast.cases.table import Cases

keys = typer.Typer(no_args_is_help=True, help="Make, list and revoke API keys.")
KeyName = Annotated[str, typer.Argument(help="Who or what holds the key.")]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=1, max=65535)]


def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Worker processes.")] = 1,
    allow_anonymous: Annotated[
        bool,
        typer.Option("--allow-anonymous", help="Serve beyond loopback although there are no keys."),
    ] = False,
) -> None:
    """Serve the HTTP API and the dashboard."""
    from aftercast.service import server

    server.serve(host, port, workers, allow_anonymous=allow_anonymous)


def migrate() -> None:
    """Bring the database's schema up to date."""
    from aftercast.store.database import Database

    with closing(Database()) as database:
        database.migrate()
        print(f"The schema is at revision {database.schema_revision()}.")


def prune(
    product: Annotated[str | None, typer.Argument(help="Default: all products.")] = None,
    keep_days: Annotated[
        int | None,
        typer.Option(
            min=1, max=100_000, help="Delete runs that ended longer ago, and their observations."
        ),
    ] = None,
    keep_models: Annotated[
        int | None,
        typer.Option(
            min=1, help="Delete all but this many versions, the active one and its forerunner."
        ),
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="First write the cases to FOLDER/PRODUCT/, as an archive."
        ),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count.")] = False,
) -> None:
    """Delete old runs, observations and model versions."""
    from aftercast.cases.times import DAY
    from aftercast.store import products, upkeep

    if keep_days is None and keep_models is None:
        raise InputError("say what to keep, with --keep-days or --keep-models")
    before = None if keep_days is None else int(time.time()) - keep_days * DAY
    with arguments.store() as database:
        with database.reading() as connection:
            found = products.one_or_all(connection, product)
        for each in found:
            with database.writing() as connection:
                products.get(connection, each.name, lock=True)
                if save and before is not None and not dry_run:
                    ended = upkeep.stored_cases(connection, each, ended_before=before)
                    _save((run.cases for run in ended), save / each.name)
                counts = upkeep.prune(connection, each.name, before, keep_models)
                if dry_run:
                    connection.rollback()
            told = ", ".join(f"{count:,} {what}" for what, count in counts.items())
            print(f"{each.name}: {'would delete' if dry_run else 'deleted'} {told}")


def _save(runs: "Iterable[Cases]", folder: Path) -> None:
    from aftercast.cases.times import iso
    from aftercast.writers.tables import write_table

    folder.mkdir(parents=True, exist_ok=True)
    for cases in runs:
        name = iso(cases.init_time[0]).replace(":", "")
        write_table(cases.to_frame(), folder / f"{name}.parquet", cases.variable.unit)


def backup(file: Annotated[Path, typer.Argument(help="The file to write.")]) -> None:
    """Write the whole store to one file. The service can keep running."""
    from aftercast.store import upkeep
    from aftercast.writers.tables import check_target, replacing

    check_target(file, ())
    with arguments.store() as database:
        store_file = Path(database.engine.url.database or "")
        if database.is_sqlite and file.resolve() == store_file.resolve():
            raise InputError(f"{file} is the store itself")
        with replacing(file) as scratch:
            upkeep.backup(database, scratch)
    print(f"Wrote the backup {file}.")


def restore(file: Annotated[Path, typer.Argument(help="A file from 'aftercast backup'.")]) -> None:
    """Fill an empty store, of either kind, from a backup."""
    from aftercast.store import upkeep

    with arguments.store() as database:
        upkeep.restore(database, file)
    print(f"Restored {file}.")


@keys.command()
def create(
    name: KeyName, scope: Annotated[str, typer.Option(help="read, write or admin.")] = "read"
) -> None:
    """Print a new key. Once there is one, every request needs a key."""
    from aftercast.store import keys as stored

    with arguments.store() as database, database.writing() as connection:
        secret = stored.create(connection, name, scope)
    print(secret)


@keys.command("list")
def list_keys() -> None:
    """List the keys, without their secrets."""
    from aftercast.cases.times import iso
    from aftercast.store import keys as stored

    with arguments.store() as database, database.reading() as connection:
        found = stored.all_keys(connection)
    terminal.print_table(
        ("name", "scope", "created_at", "revoked_at"),
        (
            (key.name, key.scope, iso(key.created_at), key.revoked_at and iso(key.revoked_at))
            for key in found
        ),
    )


@keys.command()
def revoke(name: KeyName) -> None:
    """Revoke a key, with effect from the next request."""
    from aftercast.store import keys as stored

    with arguments.store() as database, database.writing() as connection:
        stored.revoke(connection, name)
    print(f"Revoked the key {name}.")


def register(app: typer.Typer) -> None:
    for command in (serve, migrate, prune, backup, restore):
        app.command()(command)
    app.add_typer(keys, name="keys")
