from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from aftercast.cases.times import DAY, month
from aftercast.models.methods.emos import parametric
from aftercast_training.compiled import losses, regression
from tests.data import fit, mean_crps, peer_scores, real

FAMILIES = [
    f"{cut}{base}" for cut in ("", "truncated_", "censored_") for base in ("normal", "logistic")
] + ["log_normal", "gev", "truncated_gev"]


def coefficients(model):
    return [list(row.terms.values()) for row in model.coefficients() if row.role == "model"]


def loss_of(family, loss, variable, y, *parameters):
    forecast = parametric(family, variable, *parameters)
    return forecast.crps(y) if loss == "crps" else forecast.log_score(y)


@pytest.mark.parametrize(
    ("family", "loss", "expected", "test_crps"),
    [
        ("truncated_logistic", "crps", [1.46512, 0.79453, 0.20425, 0.29328], 1.10739),
        ("truncated_logistic", "log", [1.57460, 0.78293, 0.19232, 0.31954], 1.11086),
        ("truncated_normal", "crps", [1.49312, 0.79267, 0.72604, 0.30049], 1.10502),
        ("truncated_normal", "log", [1.46407, 0.79726, 0.77826, 0.29319], 1.10720),
    ],
)
def test_reproduces_crch(family, loss, expected, test_crps):
    model = fit(real("cosmo_gust", "train"), "emos", family=family, loss=loss, pooling="global")
    assert coefficients(model)[0] == pytest.approx(expected, abs=0.005)
    assert mean_crps(model, real("cosmo_gust", "test")) == pytest.approx(test_crps, abs=0.001)


@pytest.mark.parametrize("name", ["cosmo_gust", "meps_gust", "uwme_temperature"])
def test_beats_the_raw_ensemble(name):
    assert (
        mean_crps(fit(real(name, "train"), "emos"), real(name, "test")) < peer_scores(name)["raw"]
    )


@pytest.mark.parametrize("loss", ["crps", "log"])
@pytest.mark.parametrize("family", FAMILIES)
def test_kernels_match_the_served_distributions_and_their_slopes(family, loss, past):
    random = np.random.default_rng(0)
    location, scale = random.uniform(0.5, 6, 200), random.uniform(1.5, 3, 200)
    y = np.maximum(location + scale * random.normal(size=200), 0 if "censored" in family else 0.2)
    shape = [np.full(200, 0.08)] if "gev" in family else []
    work = np.zeros(losses.WORK_SIZE)
    for row, values in zip(range(4), (y, location, scale, np.log(scale)), strict=True):
        work[row * losses.BLOCK :][:200] = values
    losses.evaluate(
        work, 200, *losses.family_codes(family), loss == "crps", 0.08 if shape else 0.05
    )

    def at(m, s):
        return loss_of(family, loss, past.variable, y, location + m * h, scale + s * h, *shape)

    h = 1e-3
    expected = {
        losses.LOSS: at(0, 0),
        losses.D_M: (at(1, 0) - at(-1, 0)) / (2 * h),
        losses.D_S: (at(0, 1) - at(0, -1)) / (2 * h),
        losses.D_MM: (at(1, 0) - 2 * at(0, 0) + at(-1, 0)) / h**2,
        losses.D_SS: (at(0, 1) - 2 * at(0, 0) + at(0, -1)) / h**2,
        losses.D_MS: (at(1, 1) - at(1, -1) - at(-1, 1) + at(-1, -1)) / (4 * h**2),
    }
    for row, values in expected.items():
        assert work[row:][:200] == pytest.approx(values, rel=1e-3, abs=1e-5), row


@pytest.mark.parametrize("loss", ["crps", "log"])
@pytest.mark.parametrize(
    ("family", "scale"),
    [
        *((family, "log_sd") for family in FAMILIES),
        ("truncated_normal", "variance"),
        ("truncated_gev", "mean"),
        ("log_normal", "variance"),
        ("normal", "sd"),
    ],
)
def test_a_general_optimiser_finds_nothing_better(family, scale, loss, past):
    cases = past.take((past.lead_hours == 12) & (past.station_index < 2))
    found = np.array(
        coefficients(fit(cases, "emos", family=family, loss=loss, scale=scale, pooling="global"))[0]
    )
    mean, sd = cases.ensemble_mean, cases.ensemble_sd

    def objective(theta):
        a, b, c, d, *shape = theta
        links = {
            "log_sd": np.exp(c + d * np.log(sd)),
            "variance": abs(c + d * sd**2) ** 0.5,
            "sd": c + d * sd,
            "mean": c + d * mean,
        }
        rest = [np.full(len(cases), value) for value in shape]
        return loss_of(
            family, loss, cases.variable, cases.observation, a + b * mean, links[scale], *rest
        ).mean()

    least = None if scale == "log_sd" else 1e-3
    bounds = [(None, None), (0, None), (least, None), (least and 0, None), (-0.278, 1 / 3)][
        : len(found)
    ]
    other = minimize(objective, found * 1.02, bounds=bounds, method="L-BFGS-B")
    assert objective(found) <= other.fun + 1e-6


def test_a_local_seasonal_fit_uses_its_station_and_three_months(past):
    model = fit(past, "emos", pooling="local", window="seasonal")
    row = next(
        r for r in model.coefficients() if (r.station, r.season, r.lead_hours) == ("S003", 4, 24)
    )
    own = (
        (past.station == "S003")
        & (past.lead_hours == 24)
        & np.isin(month(past.valid_time), [2, 3, 4])
    )
    assert row.training_cases == own.sum()
    assert list(row.terms.values()) == pytest.approx(coefficients(fit(past.take(own), "emos"))[0])


def test_a_fit_that_does_not_converge_is_never_served(past, future, monkeypatch):
    real_fit = regression.fit_many

    def first_station_fails(*arguments):
        result = real_fit(*arguments)
        result[: len(result) == 12] = np.nan
        return result

    monkeypatch.setattr(regression, "fit_many", first_station_fails)
    forecasts = fit(past, "emos", pooling="local").predict(future)
    assert set(forecasts.reason[future.station == "S001"]) == {"fit_not_converged"}
    assert set(forecasts.source[future.station == "S001"]) == {"fallback"}
    assert set(forecasts.source[future.station != "S001"]) == {"model"}


def test_a_station_that_was_always_dry_is_not_told_that_it_never_rains(past, future):
    dry = replace(past, observation=np.where(past.station == "S001", 0, past.observation))
    # These are gusts, so the checks would take the zeros for a stuck sensor before the fit.
    model = fit(dry, "emos", pooling="local", family="censored_logistic", quality_control=False)
    forecasts = model.predict(future)
    assert set(forecasts.reason[future.station == "S001"]) == {"too_few_training_cases"}


def test_the_order_of_the_rows_does_not_matter(past, emos):
    shuffled = past.take(np.random.default_rng(0).permutation(len(past)))
    again = fit(shuffled, "emos", pooling="local")
    assert coefficients(again) == coefficients(emos)
    assert again.manifest.fingerprint == emos.manifest.fingerprint


def test_windows_hold_the_days_that_they_name(past):
    cases = past.take((past.station == "S001") & (past.lead_hours == 12))
    rolling = next(fit(cases, "emos", window="rolling:40").coefficients())
    last_days = cases.take(cases.valid_time > cases.valid_time.max() - 40 * DAY)
    assert rolling.training_cases == 40
    assert list(rolling.terms.values()) == pytest.approx(coefficients(fit(last_days, "emos"))[0])
    centred = {
        row.season: row.training_cases
        for row in fit(cases, "emos", window="centered:61").coefficients()
    }
    assert (centred[100], centred[1]) == (61, 31)
