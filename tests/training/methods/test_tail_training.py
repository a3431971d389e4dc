"""Training by the threshold-weighted CRPS, and on square roots."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from aftercast.distributions.kinds import build
from aftercast.distributions.piecewise import Piecewise
from aftercast.errors import InputError
from aftercast_training.methods.networks import heads
from tests.data import fit, mean_crps
from tests.models.by_hand import cases_of

FAMILIES = ["normal", "censored_logistic", "truncated_logistic", "truncated_normal"]


@pytest.fixture(scope="module")
def bent():
    """Strong winds are underforecast, which a straight line through all cases misses."""
    random = np.random.default_rng(0)
    mean = random.gamma(3, 1.5, 3000)
    sd = random.lognormal(0, 0.3, len(mean))
    observed = np.abs(mean + 0.8 * np.maximum(mean - 7, 0) + random.normal(0, 1.5 * sd))
    return cases_of(mean, sd, variable="wind_gust", run=np.arange(3000), observation=observed)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("threshold", "weight"), [(9, 0.9), (1, 1)])
def test_emos_finds_the_optimum_that_scipy_finds(bent, family, threshold, weight):
    cases = bent.take(slice(600))
    y = cases.observation

    def loss(forecasts):
        return np.mean((1 - weight) * forecasts.crps(y) + weight * forecasts.twcrps(y, threshold))

    def by_coefficients(x):
        location, scale = (
            x[0] + x[1] * cases.ensemble_mean,
            np.exp(x[2]) * cases.ensemble_sd ** x[3],
        )
        return loss(build(family, np.column_stack([location, scale])))

    options = {"loss": "twcrps", "threshold": threshold, "tail_weight": weight}
    model = fit(cases, "emos", family=family, quality_control=False, **options)
    ours = loss(model.forecaster.forecast(cases).distribution)
    assert ours == pytest.approx(minimize(by_coefficients, [0, 1, 0, 1]).fun, rel=1e-5)


@pytest.mark.parametrize("method", ["emos", "drn"])
def test_it_trades_the_middle_for_the_tail(bent, method):
    linear = {"hidden": "none", "networks": 2, "steps": 600} if method == "drn" else {}
    usual = fit(bent, method, **linear)
    weighted = fit(bent, method, loss="twcrps", threshold=9, **linear)
    usual_tail, weighted_tail = (
        each.predict(bent).distribution.twcrps(bent.observation, 9).mean()
        for each in (usual, weighted)
    )
    assert weighted_tail < 0.95 * usual_tail and mean_crps(weighted, bent) > mean_crps(usual, bent)


@pytest.mark.parametrize("kind", [*FAMILIES, "bqn", "hen"])
def test_the_networks_tail_loss_is_the_twcrps(kind):
    departures = np.linspace(-3, 3, 50)
    if kind == "bqn":
        head = heads.BernsteinQuantiles(6, 999, departures, non_negative=False)
    elif kind == "hen":
        head = heads.Histogram(np.linspace(-3, 3, 7), departures, "crps")
    else:
        head = heads.Parametric(kind, "crps", 0.0)
    head.threshold, head.tail_weight = 2.5, 1.0
    noise = torch.randn(1, 6, len(head.start()), generator=torch.Generator().manual_seed(0))
    outputs = head.start() + 0.3 * noise
    base, y = torch.tensor([[0.5, 1, 2, 3, 7, 2]]), torch.tensor([[0.2, 3, 9, 1, 5, 2.5]])
    served = head.combine(outputs, base[0], torch.ones(6)).double().numpy()
    if kind == "hen":
        forecasts = Piecewise.average_of_histograms(served[:, :7], served[:, None, 7:])
    else:
        forecasts = build("bernstein" if kind == "bqn" else kind, served)
    wanted = forecasts.twcrps(y[0].numpy(), 2.5)
    assert head.objective(outputs, base, y)[0].numpy() == pytest.approx(wanted, rel=5e-3, abs=1e-4)


def test_on_square_roots_emos_recovers_a_squared_normal():
    random = np.random.default_rng(0)
    root = np.abs(random.normal(0, 1.5, 5000))
    observed = np.maximum(root - 0.5 + random.normal(0, 0.7, len(root)), 0) ** 2
    cases = cases_of(
        root**2, 1, variable="precipitation", run=np.arange(5000), observation=observed
    )
    model = fit(cases, "emos", family="censored_normal", transform="sqrt", quality_control=False)
    truth = build("normal", np.column_stack([root - 0.5, np.full(len(root), 0.7)]))
    found = model.predict(cases).distribution.exceedance([[0, 1, 9]])
    assert np.abs(found - truth.exceedance([[0, 1, 3]])).max() < 0.03


def test_senseless_options_are_refused(bent):
    with pytest.raises(InputError, match="only has a meaning with loss=twcrps"):
        fit(bent, "emos", threshold=9)
    with pytest.raises(InputError, match="normal or logistic"):
        fit(bent, "emos", loss="twcrps", family="gev")
    with pytest.raises(InputError, match="cannot be negative"):
        fit(replace(bent, variable=cases_of().variable), "emos", transform="sqrt")
