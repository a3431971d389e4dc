"""Commands that run and maintain the service."""

from contextlib import closing
from typing import Annotated

import typer

from aftercast.cli import arguments, terminal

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
    for command in (serve, migrate):
        app.command()(command)
    app.add_typer(keys, name="keys")
