"""The speed of the statistical and tree methods on one core, beside their peers.

isodistrreg is GPL and needs Python 3.13, so it runs in an interpreter of its own. Name one that
has it with --isodistrreg-python.
"""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from quantile_forest import RandomForestQuantileRegressor
from scipy.optimize import minimize
from scipy.special import gamma, gammainc

from aftercast.arrays import Array
from aftercast.cases.features import feature_matrix
from aftercast.cases.table import Cases
from aftercast.distributions.discrete import Ensemble
from aftercast.models.forecaster import Forecaster
from aftercast_training.methods.dispatch import fit_method
from aftercast_training.recipes.catalogue import build_recipe
from aftercast_training.simulation.weather import Simulation
from benchmarks.harness import one_core, seconds, table, yardstick

Row = tuple[str, float, str, float, str, str]
_PEER = """
import sys, time, numpy as np, isodistrreg
data = np.load(sys.argv[1])
start = time.perf_counter()
model = isodistrreg.IDR(data["y"], data["x"], X_order=[("sd", list(range(20)))])
took = time.perf_counter() - start
cdf, grid = model.cdf(data["x"]), np.unique(data["y"])
print(took, ((cdf - (data["y"][:, None] <= grid))[:, :-1] ** 2 @ np.diff(grid)).mean())
"""


def _station(days: int, predictors: int = 0, seed: int = 0) -> Cases:
    return Simulation(1, days, 1, 20, predictors, seed).cases()


def _fit(cases: Cases, method: str, **options: object) -> Forecaster:
    recipe = build_recipe(method, options)
    return fit_method(cases, recipe)


def _crps(forecaster: Forecaster, cases: Cases) -> Array:
    return forecaster.forecast(cases).distribution.crps(cases.observation)


def _truncated_gev_crps(theta: Array, mean: Array, y: Array) -> float:
    """Baran et al. (2021), eq. 3.11."""
    location, scale, shape = theta[0] + theta[1] * mean, theta[2] + theta[3] * mean, theta[4]
    t_zero, t_y = (
        np.maximum(1 + shape * (x - location) / scale, 1e-12) ** (-1 / shape) for x in (0, y)
    )
    below = np.exp(-t_zero)
    cdf = (np.exp(-t_y) - below) / (1 - below)
    gammas = 2 * below * gammainc(1 - shape, t_zero) + 2 * (1 - below) * gammainc(1 - shape, t_y)
    gammas -= 2**shape * gammainc(1 - shape, 2 * t_zero)
    first = (2 * cdf - 1) * (y - location + scale / shape)
    return float(np.mean(first + scale * gamma(1 - shape) * gammas / (shape * (1 - below) ** 2)))


def truncated_gev() -> Row:
    sets = [_station(470, seed=seed) for seed in range(5)]

    def by_scipy(cases: Cases) -> float:
        bounds = [(None, None), (0, None), (1e-3, None), (0, None), (-0.278, 1 / 3)]
        data = cases.ensemble_mean, cases.observation
        return float(
            minimize(_truncated_gev_crps, [0, 1, 1, 0.1, 0.05], data, "L-BFGS-B", bounds=bounds).fun
        )

    fit = partial(_fit, method="emos", family="truncated_gev")
    ours, theirs = (seconds(partial(lambda f: list(map(f, sets)), f)) / 5 for f in (fit, by_scipy))
    scores = np.mean([(_crps(fit(cases), cases).mean(), by_scipy(cases)) for cases in sets], axis=0)
    return (
        "Truncated GEV EMOS, 470 cases",
        ours,
        "SciPy",
        theirs,
        "10 times faster",
        "{:.5f} / {:.5f}".format(*scores),
    )


def in_yardsticks() -> Iterator[Row]:
    mbm = seconds(partial(_fit, _station(470), "mbm", groups="1-5,6-10,11-15,16-20"))
    yield "Member-by-member, 470 cases", mbm, "yardstick", yardstick(), "2 yardsticks", "-"
    boosting = seconds(partial(_fit, _station(1850, 58), "boosting"))
    yield (
        "Boosting, 1,850 cases, 62 inputs",
        boosting,
        "yardstick",
        yardstick(),
        "10 yardsticks",
        "-",
    )


def forest() -> Row:
    cases = _station(5850, 58)
    train, test = cases.take(slice(1850)), cases.take(slice(1850, None))
    ours = _fit(train, "forest", trees=200)
    peer = RandomForestQuantileRegressor(
        200,
        max_features=0.5,
        max_depth=20,
        min_samples_split=6,
        max_samples_leaf=None,
        random_state=0,
    )
    theirs = seconds(
        partial(peer.fit, feature_matrix(train, ours.inputs()), train.observation), 1, warm_up=False
    )
    quantiles = peer.predict(
        feature_matrix(test, ours.inputs()), list(np.arange(0.5, 200) / 200), weighted_leaves=True
    )
    scores = np.array([_crps(ours, test), Ensemble(quantiles).crps(test.observation)])
    both = "{:.4f} / {:.4f}".format(*scores[:, np.isfinite(scores[0])].mean(axis=1))
    took = seconds(partial(_fit, train, "forest", trees=200), 3)
    return (
        "Forest, 1,850 cases, 62 inputs, 200 trees",
        took,
        "quantile-forest",
        theirs,
        "3 times faster",
        both,
    )


def idr(python: str) -> Row:
    cases = _station(1000)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder) / "cases.npz", x=cases.members, y=cases.observation)
        output = subprocess.run([python, "-c", _PEER, file], capture_output=True, check=True).stdout
    theirs, score = map(float, output.split())
    fit = partial(_fit, cases, "idr", order="stochastic")
    both = f"{_crps(fit(), cases).mean():.4f} / {score:.4f}"
    return (
        "IDR, stochastic order, 1,000 cases",
        seconds(fit),
        "isodistrreg",
        theirs,
        "30 times faster",
        both,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--isodistrreg-python")
    python = parser.parse_args().isodistrreg_python
    yardstick()
    with one_core():
        rows = [truncated_gev(), *in_yardsticks(), forest(), *([idr(python)] if python else [])]
    table(
        "One fit on one core, simulated data",
        ("Fit", "Ours (ms)", "Baseline", "Its time (ms)", "Measured", "Target", "CRPS, ours / its"),
        (
            (
                name,
                f"{1000 * ours:.1f}",
                peer,
                f"{1000 * theirs:.1f}",
                f"{ours / theirs:.2f} yardsticks"
                if peer == "yardstick"
                else f"{theirs / ours:.0f} times faster",
                *rest,
            )
            for name, ours, peer, theirs, *rest in rows
        ),
    )


if __name__ == "__main__":
    main()
