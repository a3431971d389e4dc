"""`aftercast retrain`."""

import sys
from functools import partial
from typing import Annotated, Any

import typer

from aftercast.cli import arguments, terminal
from aftercast_training.cli.shared import LeadsAtOnce, Scheduler, require_training


def retrain(
    product: Annotated[
        str | None, typer.Argument(help="Default: every product with an active model.")
    ] = None,
    min_cases: Annotated[
        int, typer.Option(min=1, help="The fewest cases to judge a challenger on.")
    ] = 30,
    as_json: arguments.AsJson = False,
    scheduler: Scheduler = None,
    leads_at_once: LeadsAtOnce = None,
) -> None:
    """Refit on the archive and what has arrived since, and promote the result if it is no worse.

    The result is tested on the newest runs, and then fitted once more with them.

    Exit status: 0 decided, pinned or nothing to do, 1 failed, 66 archive missing, 75 try later.
    """
    require_training("retrain")
    from aftercast.store import products
    from aftercast_training.lifecycle import retraining
    from aftercast_training.pipeline.cluster import connected
    from aftercast_training.pipeline.train import train
    from aftercast_training.pipeline.workers import Workers

    with arguments.store() as database, connected(scheduler) as cluster:
        fit = partial(train, workers=Workers(cluster, leads_at_once))
        with database.reading() as connection:
            found = products.one_or_all(connection, product)
        names = [each.name for each in found if product or each.active_version is not None]
        decisions = [retraining.retrain(database, name, fit, min_cases) for name in names]
    if as_json:
        terminal.print_json({"decisions": decisions})
    for each in decisions:
        if retraining.EXIT_STATUS[each["outcome"]]:
            print(_in_words(each), file=sys.stderr)
        elif not as_json:
            print(_in_words(each))
    statuses = {retraining.EXIT_STATUS[each["outcome"]] for each in decisions}
    raise typer.Exit(min(statuses - {0}, default=0))


def _in_words(decision: dict[str, Any]) -> str:
    line = f"{decision['product']}: {decision['outcome']}: {decision['reason']}"
    if decision.get("flagged_cases"):
        line += f"; {decision['flagged_cases']:,} flagged case(s) were left out"
    if "trial_cases" in decision:
        line += (
            f" (CRPS {decision['challenger_crps']:.4f} against {decision['champion_crps']:.4f} on "
            f"{decision['trial_cases']:,} cases). Version {decision['active_version']} is active."
        )
    return line
