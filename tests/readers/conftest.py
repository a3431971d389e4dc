import polars as pl
import pytest


def words(arguments):
    """Each text is split at its spaces, and a path is not."""
    return [
        word for each in arguments for word in (each.split() if isinstance(each, str) else [each])
    ]


@pytest.fixture
def convert(cli):
    """Runs `convert`, gives the table, and keeps what the command said."""

    def run(*arguments):
        run.said = " ".join(
            cli("convert", *words(arguments), "--output", "out.parquet").err.split()
        )
        return pl.read_parquet("out.parquet")

    return run


@pytest.fixture
def refusal(cli):
    """Runs `convert`, which must fail, and gives its message."""
    return lambda *arguments: " ".join(cli("convert", *words(arguments), code=1).err.split())
