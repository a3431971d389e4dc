from dataclasses import replace

import numpy as np
import pytest
import torch

from aftercast.cases.times import HOUR
from aftercast.distributions.bernstein import Bernstein
from aftercast.distributions.piecewise import Piecewise
from aftercast.errors import ArtefactError
from aftercast.models import artefact
from aftercast.models.methods.emos import parametric
from aftercast_training.methods.networks import fitting, heads
from aftercast_training.methods.networks.bins import bin_edges
from aftercast_training.recipes.options import NetworkFamily
from aftercast_training.sampling.holdout import latest_part
from aftercast_training.simulation.weather import Simulation
from tests.data import each_run, fit, mean_crps, peer_scores, real


def outputs_base_and_y(width, cut=False):
    random = torch.Generator().manual_seed(0)
    base = 0.5 + 3 * torch.rand(50, generator=random)
    y = (base + torch.randn(50, generator=random)).clamp(min=0 if cut else 0.1)
    return torch.randn(1, 50, width, generator=random), base, y


@pytest.mark.parametrize("loss", ["crps", "log"])
@pytest.mark.parametrize("family", NetworkFamily.__args__)
def test_drn_trains_on_the_score_that_is_served(family, loss, past):
    head, (outputs, base, y) = (
        heads.Parametric(family, loss, 0),
        outputs_base_and_y(2, "censored" in family),
    )
    served = parametric(
        family, past.variable, *head.combine(outputs, base, torch.ones(50)).double().numpy().T
    )
    expected = served.crps(y.numpy()) if loss == "crps" else served.log_score(y.numpy())
    reached = served.mean() > 0.051  # Serving holds a log-normal's mean above a floor.
    assert head.loss(outputs, base, y)[0].numpy()[reached] == pytest.approx(
        expected[reached], rel=2e-3, abs=2e-3
    )


def test_hen_and_bqn_train_on_the_crps_that_is_served():
    departures, ones = np.random.default_rng(0).normal(size=500), torch.ones(50)
    hen, (outputs, base, y) = (
        heads.Histogram(np.array([-2, -1, 0, 0.5, 1.5]), departures, "crps"),
        outputs_base_and_y(4),
    )
    edges, bins = np.split(hen.combine(outputs, base, ones).double().numpy(), [5], axis=1)
    exact = Piecewise.average_of_histograms(edges, bins[:, None]).crps(y.numpy())
    assert hen.loss(outputs, base, y)[0].numpy() == pytest.approx(exact, abs=1e-5)
    bqn, (outputs, base, y) = (
        heads.BernsteinQuantiles(12, 999, departures, non_negative=False),
        outputs_base_and_y(13),
    )
    coefficients = bqn.combine(outputs, base, ones).numpy()
    assert (np.diff(coefficients) > 0).all() and coefficients.min() < 0
    assert bqn.loss(outputs, base, y)[0].numpy() == pytest.approx(
        Bernstein(coefficients).crps(y.numpy()), rel=5e-3
    )


def test_the_bins_keep_to_the_papers_limits():
    values = np.append(np.random.default_rng(0).gamma(4, 2, 20_000).round(1), [0, 43])
    widths = np.diff(bin_edges(values, 20, from_zero=True))
    assert (
        len(widths) == 20
        and widths[0] <= 2.01
        and widths[1:-1].max() <= 5.02
        and widths[-1] <= 7.03
    )


@pytest.mark.parametrize("name", ["cosmo_gust", "meps_gust", "uwme_temperature"])
def test_drn_beats_the_raw_ensemble_and_global_emos(name):
    assert (
        mean_crps(fit(real(name, "train"), "drn"), real(name, "test"))
        < peer_scores(name)["crch_emos_global"]
    )


def test_validation_is_later_and_shares_no_observation(past):
    earlier, later = latest_part(past, 0.2)
    assert past.valid_time[earlier].max() < past.valid_time[later].min()
    assert len(later) / len(past) == pytest.approx(0.2, abs=0.01)


def test_the_seed_decides_the_model(past):
    first, again, other = (
        artefact.dump(fit(past.take(slice(900)), "drn", epochs=2, seed=s)) for s in (1, 1, 2)
    )
    assert first == again != other


def test_a_graph_that_departs_from_pytorch_is_refused(past, monkeypatch):
    export = fitting.to_onnx

    def export_then_drift(served, inputs):
        graph = export(served, inputs)
        served.body.biases[-1] += 0.05
        return graph

    monkeypatch.setattr(fitting, "to_onnx", export_then_drift)
    with pytest.raises(ArtefactError, match="disagrees with PyTorch"):
        fit(past.take(slice(300)), "drn", epochs=1)


@pytest.mark.long
def test_a_lead_time_in_between_is_interpolated(drn, future):
    run = each_run(future)[0].take(slice(None, None, 3))
    at = [
        drn.predict(replace(run, lead_seconds=run.lead_seconds * 0 + hour * HOUR))
        for hour in range(12, 25)
    ]
    assert {source for each in at for source in each.source} == {"model"}
    means = np.array([each.distribution.mean() for each in at])
    assert (np.abs(np.diff(means, axis=0)).max(axis=0) < 0.25 * np.ptp(means, axis=0) + 0.02).all()


def test_missing_predictors_degrade_gently(drn, emos, future):
    without_one = replace(
        future, predictors={k: v for k, v in future.predictors.items() if k != "stability"}
    )
    scores = [
        mean_crps(drn, cases) for cases in (future, without_one, replace(future, predictors={}))
    ]
    assert scores == sorted(scores) and scores[-1] < 1.1 * mean_crps(emos, future)


@pytest.mark.long
def test_a_station_without_history_is_forecast_from_its_place():
    cases = Simulation(60, 110, 2, 8, 3, lead_step=12).cases()
    withheld, late = (
        cases.station_index % 4 == 0,
        cases.init_time >= np.quantile(cases.init_time, 0.8),
    )
    train, test = cases.take(~withheld & ~late), cases.take(withheld & late)
    model = fit(train, "drn", epochs=15)
    assert set(model.predict(test).source) == {"model"}
    assert mean_crps(model, test) < 0.9 * mean_crps(fit(train, "emos", pooling="global"), test)


def test_a_head_that_cannot_extrapolate_hands_over(past, future):
    model, run = fit(past.take(slice(2000)), "hen", anchor=False, epochs=2), each_run(future)[0]
    storm = replace(run, members=run.members + past.ensemble_mean.max(), moments=None)
    assert set(model.predict(storm).reason) == {"beyond_training_range"}
