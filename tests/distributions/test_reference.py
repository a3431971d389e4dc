"""The nine families against 40-digit quadrature of their definitions."""

import csv
from pathlib import Path

import numpy as np
import pytest

from aftercast.distributions.kinds import build

with (Path(__file__).parent / "reference.csv").open() as file:
    ROWS = list(csv.DictReader(file))


@pytest.mark.parametrize("family", sorted({row["family"] for row in ROWS}))
def test_every_reference_row(family):
    rows = [row for row in ROWS if row["family"] == family]

    def column(name):
        return np.array([float(row[name] or "nan") for row in rows])

    names = ["location", "scale", "shape"] if "gev" in family else ["location", "scale"]
    forecast = build(family, np.column_stack([column(name) for name in names]))
    y = column("y")
    answers = {
        "cdf": forecast.cdf(y),
        "crps": forecast.crps(y),
        "twcrps": forecast.twcrps(y, column("threshold")),
        "mean": forecast.mean(),
        "q01": forecast.quantile(0.01),
        "q50": forecast.quantile(0.5),
        "q99": forecast.quantile(0.99),
    }
    for name, answer in answers.items():
        assert answer == pytest.approx(column(name), rel=1e-6, abs=1e-9), name
    # No absolute tolerance: a tiny exceedance must be right in its leading digits.
    assert forecast.exceedance(y) == pytest.approx(column("exceedance"), rel=1e-6, abs=0)
    given = np.isfinite(column("log_score"))
    score = forecast.log_score(y)
    assert score[given] == pytest.approx(column("log_score")[given], rel=1e-6, abs=1e-9)
    assert (score[~given] > 460).all()
