"""`aftercast compare`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from aftercast.cli import arguments, terminal
from aftercast.cli.arguments import VARIABLE_HELP, FileOptions, Files, with_file_options
from aftercast.cli.scoring import print_flagged, print_scores, write_report
from aftercast.errors import InputError
from aftercast_training.cli.shared import Scheduler, Settings, require_training

if TYPE_CHECKING:
    from aftercast_training.recipes.base import Recipe


def _recipes(methods: str, settings: list[str] | None) -> dict[str, "Recipe"]:
    """Each entry is a method or recipe, with any options of its own after `+`."""
    from aftercast_training.recipes.catalogue import build_recipe

    common = arguments.pairs(settings, "--set", "KEY=VALUE")
    unused = set(common)
    recipes = {}
    for entry in filter(None, map(str.strip, methods.split(","))):
        name, *own = entry.split("+")
        taken = {
            key: value
            for key, value in common.items()
            if key in type(build_recipe(name)).model_fields
        }
        unused -= set(taken)
        options = taken | arguments.pairs(own, "--methods", "NAME+KEY=VALUE")
        recipes[entry] = build_recipe(name, options)
    if unused:
        raise InputError(f"none of the methods has the option '{unused.pop()}'")
    if not recipes:
        raise InputError("--methods names none")
    return recipes


@with_file_options
def compare(
    files: Files,
    variable: Annotated[str, typer.Option(help=VARIABLE_HELP)],
    test_from: Annotated[str, typer.Option(metavar="TIME", help="The first run to test on.")],
    methods: Annotated[
        str, typer.Option(help="Methods or recipes, such as raw,emos,emos+pooling=global,drn.")
    ],
    settings: Settings = None,
    reference: Annotated[
        str | None, typer.Option(help="A method to measure skill against, such as climatology.")
    ] = None,
    by: arguments.By = None,
    as_json: arguments.AsJson = False,
    report: arguments.Report = None,
    thresholds: arguments.Thresholds = None,
    coverage: arguments.Coverage = None,
    warning_probability: arguments.WarningProbability = None,
    scheduler: Scheduler = None,
    no_quality_control: arguments.NoQualityControl = False,
    bounds: arguments.Bounds = None,
    *,
    reading: FileOptions,
) -> None:
    """Train methods on the past, and score them on the same later cases. Nothing is stored."""
    require_training("compare")
    from aftercast.cases.variables import variable_named
    from aftercast.quality.audit import unchecked
    from aftercast.quality.telling import warn_of
    from aftercast.readers.timestamps import parse_time
    from aftercast.verification.comparison import contrast
    from aftercast.verification.grouping import grouping_named
    from aftercast.verification.scores import ScoreOptions
    from aftercast.verification.screening import without_flagged
    from aftercast.verification.verify import verify
    from aftercast.writers.tables import check_target
    from aftercast_training.lifecycle.backtest import backtests
    from aftercast_training.pipeline.cluster import connected
    from aftercast_training.pipeline.workers import Workers

    if no_quality_control:
        settings = [*(settings or ()), "quality_control=false"]
    recipes = _recipes(f"{methods},{reference or ''}", settings)
    by = grouping_named(by)
    start = parse_time(test_from, reading.date_order)
    limits = arguments.numbers(thresholds, "--thresholds")
    archive = reading.archive(files, variable_named(variable, reading.unit, bounds))
    for recipe in recipes.values():
        recipe.check_for(archive.options.variable)
    if report:
        check_target(report, ())
    with connected(scheduler) as cluster:
        tests = backtests(archive, start, recipes, Workers(cluster))

    seconds = {name: test.training_seconds for name, test in tests.items()}
    first = next(iter(tests.values()))
    # One audit serves all methods, so that they are scored on the same cases.
    found = unchecked() if no_quality_control else first.model.audit(first.forecasts.cases)
    warn_of(found.findings)
    forecasts = {}
    flagged = {}
    for name, test in tests.items():
        forecasts[name], flagged[name] = without_flagged(test.forecasts, found.flags)
    options = ScoreOptions.of(
        first.model, thresholds=limits, coverage=coverage, warning_probability=warning_probability
    )
    summaries: dict[str, dict[str, Any]] = {
        name: verify(each, options, by, forecasts.get(reference or ""))
        | {"flagged": flagged[name], "training_seconds": seconds[name]}
        for name, each in forecasts.items()
    }
    contrasted = contrast(forecasts)
    if report:
        models = {name: test.model for name, test in tests.items()}
        write_report(report, "Comparison of methods", forecasts, models, options, seconds)
    if as_json:
        terminal.print_json({"methods": summaries, **contrasted})
        return
    more = ("reference_crpss",) if reference else ()
    print_scores("method", summaries.items(), (*more, "training_seconds"))
    print_flagged(max(flagged.values()))
    if by:
        for name, summary in summaries.items():
            print(f"\n{name}")
            print_scores(by, ((group[by], group) for group in summary["groups"]), more)
    _print_significance(list(summaries), contrasted["significance"])


def _print_significance(methods: list[str], pairs: list[dict[str, Any]]) -> None:
    shares = {(pair["method"], pair["against"]): pair["share_better"] for pair in pairs}
    if all(share is None for share in shares.values()):
        return
    names = list(dict.fromkeys([*methods, *(method for method, _ in shares)]))
    rows = [[name, *(shares.get((name, rival)) for rival in names)] for name in names]
    print("\nShare of stations and lead times where the row is significantly better:")
    terminal.print_table(["", *names], rows)
