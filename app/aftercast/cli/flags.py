"""`aftercast flags`: the flags on a product's stored observations, and overruling them."""

from typing import Annotated, Literal

import typer

from aftercast.cli import arguments, terminal
from aftercast.cli.arguments import ProductName

Station = Annotated[str, typer.Argument(metavar="STATION")]
Start = Annotated[str, typer.Option(metavar="TIME", help="The first report that it covers.")]
End = Annotated[
    str | None, typer.Option(metavar="TIME", help="The last. Default: until it is revoked.")
]
Note = Annotated[str, typer.Option(help="Why, for whoever reads the list.")]

app = typer.Typer(no_args_is_help=True, help="See and overrule the flags on stored observations.")


@app.command("list")
def list_flags(
    product: ProductName,
    station: Annotated[str | None, typer.Option(help="Only this station's flags.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="The most flags to list.")] = 50,
    as_json: arguments.AsJson = False,
) -> None:
    """List the latest flagged observations, and all rulings."""
    from aftercast.cases.times import EARLIEST, LATEST
    from aftercast.store import audits, flags, products, registry, rulings

    with arguments.store() as database:
        _, model = registry.load(database, product)
        stations = None if station is None else model.stations.spelling([station])
        with database.reading() as connection:
            found = products.get(connection, product)
        audits.refresh(database, found, model)
        with database.reading() as connection:
            flagged = flags.listed(connection, product, (EARLIEST, LATEST), stations, limit)
            ruled = rulings.listed(connection, product)
    if as_json:
        unit = found.variable.unit
        terminal.print_json({"product": product, "unit": unit, "flags": flagged, "rulings": ruled})
        return
    for rows, none in ((flagged, "No observation is flagged."), (ruled, "There are no rulings.")):
        if rows:
            terminal.print_table(list(rows[0]), (list(row.values()) for row in rows))
        else:
            print(none)


def _rule(
    product: str,
    station: str,
    verdict: Literal["sound", "bad"],
    start: str,
    end: str | None,
    note: str,
) -> None:
    from aftercast.readers.timestamps import parse_time
    from aftercast.store import registry, rulings

    first = parse_time(start)
    last = None if end is None else parse_time(end)
    with arguments.store() as database:
        _, model = registry.load(database, product)
        with database.writing() as connection:
            number = rulings.add(
                connection, product, model.stations, station, verdict, first, last, note
            )
    print(f"Ruling {number}: these observations of {station} count as {verdict}.")


@app.command()
def accept(
    product: ProductName, station: Station, start: Start, end: End = None, note: Note = ""
) -> None:
    """Rule a station's observations in a period sound, whatever the checks find."""
    _rule(product, station, "sound", start, end, note)


@app.command()
def reject(
    product: ProductName, station: Station, start: Start, end: End = None, note: Note = ""
) -> None:
    """Rule a station's observations in a period bad. They are kept, but not used."""
    _rule(product, station, "bad", start, end, note)


@app.command()
def revoke(product: ProductName, number: Annotated[int, typer.Argument(metavar="RULING")]) -> None:
    """Leave the observations of a ruling to the checks again."""
    from aftercast.store import rulings

    with arguments.store() as database, database.writing() as connection:
        rulings.revoke(connection, product, number)
    print(f"Ruling {number} is revoked.")


def register(main: typer.Typer) -> None:
    main.add_typer(app, name="flags")
