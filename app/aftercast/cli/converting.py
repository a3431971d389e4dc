"""`aftercast convert`."""

from dataclasses import replace
from typing import Annotated

import typer

from aftercast.cli import arguments
from aftercast.cli.arguments import VARIABLE_HELP, FileOptions, Files, with_file_options
from aftercast.errors import listing

_MOST_LISTED_PREDICTORS = 100


def _variable_measured_in(unit: str | None) -> str:
    """The first variable that this is a unit of, or else `other`."""
    from aftercast.cases import units
    from aftercast.cases.variables import VARIABLES

    if not unit:
        return "other"
    kin = units.alternatives(units.standard_name(unit))
    return next((name for name, each in VARIABLES.items() if each.unit in kin), "other")


@with_file_options
def convert(
    files: Files,
    output: arguments.Output = None,
    variable: Annotated[str | None, typer.Option(help=VARIABLE_HELP)] = None,
    to_unit: Annotated[
        str | None, typer.Option(help="The unit to write. Default: the variable's.")
    ] = None,
    *,
    reading: FileOptions,
) -> None:
    """Write out the case table that Aftercast understands some files to hold."""
    from aftercast.cases.variables import VARIABLES, variable_named
    from aftercast.notes import inform
    from aftercast.writers.output import check_output, write_output

    check_output(output, files)
    if variable is None:
        variable = _variable_measured_in(reading.unit)
    if variable == "other" and not to_unit:
        to_unit = reading.unit
    target = variable_named(variable, to_unit)
    reading = replace(reading, unit=reading.unit or VARIABLES[variable].unit or None)
    cases = reading.archive(files, target).read()
    write_output(cases, cases.to_frame(), output)
    unit = target.unit or "the files' own unit (--variable would convert it)"
    predictors = listing(cases.predictors, _MOST_LISTED_PREDICTORS) or "none"
    inform(
        f"{len(cases):,} cases of {len(cases.stations):,} station(s) with {cases.members.shape[1]} "
        f"member(s), in {unit}. Predictors: {predictors}."
    )


def register(app: typer.Typer) -> None:
    app.command()(convert)
