"""`aftercast check`: an archive's audit, in words."""

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from aftercast.cli import arguments, terminal
from aftercast.cli.arguments import VARIABLE_HELP, FileOptions, Files, with_file_options
from aftercast.errors import InputError, listing

#: Of findings, gaps and stations. --json has them all.
_MOST_LINES = 30
_WIDTH = 100
_ADVICE = {
    "flagged": "Flagged observations stay in your files, and are left out of training and scores.",
    "unit_change": "To use reports in another unit, convert them in your files.",
    "warned": "Observations with only a warning stay in use. If they are wrong, mend or drop them.",
}


@with_file_options
def check(
    files: Files,
    variable: Annotated[str, typer.Option(help=VARIABLE_HELP)],
    as_json: arguments.AsJson = False,
    output: Annotated[
        Path | None,
        typer.Option(help="Also write the case table, with the column observation_flag."),
    ] = None,
    bounds: arguments.Bounds = None,
    *,
    reading: FileOptions,
) -> None:
    """Audit an archive before training: its stations, periods, gaps and faulty observations."""
    import polars as pl

    from aftercast.cases.variables import variable_named
    from aftercast.quality.audit import audit
    from aftercast.quality.overview import overview
    from aftercast.quality.reports import Reports
    from aftercast.readers.selection import Selection
    from aftercast.writers import tables
    from aftercast.writers.output import check_output, write_output

    if output:
        tables.check_target(output, tables.SUFFIXES)
        check_output(output, [*files, *(reading.observations or ())])
    archive = reading.archive(files, variable_named(variable, reading.unit, bounds))
    archive = replace(archive, options=replace(archive.options, keep_impossible=True))
    fields: list[str] = []
    selection = None if output else Selection(members=False, predictors=False)
    cases = archive.read(selection, look=lambda table: fields.extend(table.contents))
    if len(cases) == 0:
        raise InputError("the files hold no cases")
    found = audit(Reports.of(cases))
    if output:
        reasons = pl.Series("observation_flag", found.flags.reasons(cases).tolist(), pl.String)
        write_output(cases, cases.to_frame().with_columns(reasons), output)
    seen = overview(cases, found) | {"fields": fields, "period_seconds": cases.variable.period}
    if as_json:
        terminal.print_json(seen)
        return
    _print_extent(seen)
    if fields:
        _print_section("The files hold", fields)
    _print_gaps(seen)
    _print_findings(seen)


def _print_extent(seen: dict[str, Any]) -> None:
    unit = f" in {seen['unit']}" if seen["unit"] else ""
    stations = seen["stations"]
    ensemble = f"{seen['members']} member(s)" if seen["members"] else "no single members"
    print(
        f"{seen['cases']:,} cases of {seen['variable']}{unit} at {len(stations):,} station(s), "
        f"with {ensemble}.\n"
        f"{seen['runs']:,} run(s) from {seen['first_init_time']} to {seen['last_init_time']}.\n"
        f"Lead times: {listing(seen['lead_hours'])} h.\n"
    )
    # In a large network, those that need a look come first.
    if len(stations) > _MOST_LINES:
        stations = sorted(stations, key=lambda each: (-each["flagged"], each["observed_cases"]))
    keys = "station", "cases", "observed_cases", "first_observation", "last_observation", "flagged"
    terminal.print_table(keys, ([each[key] for key in keys] for each in stations[:_MOST_LINES]))
    if len(stations) > _MOST_LINES:
        print(f"and {len(stations) - _MOST_LINES:,} more; --json lists all")


def _print_gaps(seen: dict[str, Any]) -> None:
    lines = [f"no run between {gap['start']} and {gap['end']}" for gap in seen["gaps"]]
    if unobserved := [each["station"] for each in seen["stations"] if not each["observed_cases"]]:
        lines.append(f"no observation at all at {listing(unobserved)}")
    by_gap: dict[tuple[str, str], list[str]] = {}
    for station in seen["stations"]:
        for gap in station["gaps"]:
            by_gap.setdefault((gap["start"], gap["end"]), []).append(station["station"])
    for (start, end), names in sorted(by_gap.items(), key=lambda item: -len(item[1])):
        lines.append(f"no observation between {start} and {end} at {listing(names, 4)}")
    _print_section("Gaps", lines)


def _print_findings(seen: dict[str, Any]) -> None:
    flagged = [each["message"] for each in seen["findings"] if each["flagged"]]
    warned = [each["message"] for each in seen["findings"] if not each["flagged"]]
    _print_section("Flags", flagged)
    _print_section("Warnings", warned)
    print(
        f"\n{seen['flagged']:,} of {seen['observations']:,} observations are flagged, "
        f"in {seen['flagged_cases']:,} cases."
    )
    applies = {"flagged": flagged, "unit_change": "unit_change" in seen["flags"], "warned": warned}
    for topic, advice in _ADVICE.items():
        if applies[topic]:
            print(advice)
    if seen["problem"]:
        print(f"This archive cannot train a model: {seen['problem']}.")


def _print_section(title: str, lines: list[str]) -> None:
    print(f"\n{title}:" if lines else f"\n{title}: none")
    for line in lines[:_MOST_LINES]:
        print(
            textwrap.fill(
                line, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
            )
        )
    if len(lines) > _MOST_LINES:
        print(f"- and {len(lines) - _MOST_LINES:,} more; --json lists all")


def register(app: typer.Typer) -> None:
    app.command()(check)
