"""The commands that train. They are listed in the base install too, and there name the extra."""

import typer

from aftercast_training.cli.compare import compare
from aftercast_training.cli.retrain import retrain
from aftercast_training.cli.simulate import demo, simulate
from aftercast_training.cli.train import recipes, train


def register(app: typer.Typer) -> None:
    for command in (demo, simulate, train, compare, retrain, recipes):
        app.command()(command)
