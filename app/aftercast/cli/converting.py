"""`aftercast convert`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli import arguments
from aftercast.cli.arguments import VARIABLE_HELP, FileOptions, with_file_options
from aftercast.errors import InputError, listing

if TYPE_CHECKING:
    from aftercast.readers.archive import Archive

_MOST_LISTED_PREDICTORS = 100


def _variable_measured_in(unit: str | None) -> str:
    """The first variable that this is a unit of, or else `other`."""
    from aftercast.cases import units
    from aftercast.cases.variables import VARIABLES

    if not unit:
        return "other"
    kin = units.alternatives(units.standard_name(unit))
    return next((name for name, each in VARIABLES.items() if each.unit in kin), "other")


def _write_observations(archive: "Archive", output: Path | None) -> None:
    from aftercast.notes import inform
    from aftercast.writers import tables

    if output:
        tables.check_target(output, tables.SUFFIXES)
    observed = archive.observations_alone()
    unit = archive.options.variable.unit
    tables.write_table(observed.to_frame(), output, unit)
    stations = len(set(observed.station_index.tolist()))
    inform(
        f"{len(observed):,} observations of {stations:,} station(s), in {unit or 'their own unit'}."
    )


@with_file_options
def convert(
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE...", help="Files, folders or patterns.")
    ] = None,
    output: arguments.Output = None,
    variable: Annotated[str | None, typer.Option(help=VARIABLE_HELP)] = None,
    to_unit: Annotated[
        str | None, typer.Option(help="The unit to write. Default: the variable's.")
    ] = None,
    *,
    reading: FileOptions,
) -> None:
    """Write out the case table that Aftercast understands some files to hold.

    Observations alone give a table of station, valid_time and value.
    """
    from aftercast.cases.variables import VARIABLES, variable_named
    from aftercast.notes import inform
    from aftercast.readers.frames import ObservationsAloneError
    from aftercast.writers.output import check_output, write_output

    files = files or []
    if not (files or reading.observations):
        raise InputError("name the files to convert")
    check_output(output, [*files, *(reading.observations or ())])
    if variable is None:
        variable = _variable_measured_in(reading.unit)
    if variable == "other" and not to_unit:
        to_unit = reading.unit
    target = variable_named(variable, to_unit)
    reading = replace(reading, unit=reading.unit or VARIABLES[variable].unit or None)
    archive = reading.archive(files, target)
    try:
        cases = archive.read() if files else None
    except ObservationsAloneError:
        cases = None
    if cases is None:
        _write_observations(archive, output)
        return
    write_output(cases, cases.to_frame(), output)
    unit = target.unit or "the files' own unit (--variable would convert it)"
    predictors = listing(cases.predictors, _MOST_LISTED_PREDICTORS) or "none"
    inform(
        f"{len(cases):,} cases of {len(cases.stations):,} station(s) with {cases.members.shape[1]} "
        f"member(s), in {unit}. Predictors: {predictors}."
    )


def register(app: typer.Typer) -> None:
    app.command()(convert)
