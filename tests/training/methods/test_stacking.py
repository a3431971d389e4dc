"""The steps of `auto`, each on quantiles that are written down."""

import numpy as np
import pytest
from scipy import stats

from aftercast.cases.times import DAY
from aftercast.distributions.kinds import build
from aftercast.distributions.quantile_curve import WIDE_LEVELS, WIDE_LOGITS
from aftercast.models.methods.stack import tamed
from aftercast.models.shaping import tail_profile
from aftercast_training.methods.auto.scoring import Judge
from aftercast_training.methods.auto.tails import fit_shaping
from aftercast_training.methods.auto.trials import judged_folds
from aftercast_training.methods.auto.weights import choose_weights
from aftercast_training.sampling.folds import blocked_folds
from tests.models.by_hand import cases_of

NORMAL = stats.norm.ppf(WIDE_LEVELS)


def judge_of(observation, **more):
    days = np.arange(len(observation))
    return Judge(cases_of(observation=observation, run=24 * days, **more), rooted=False)


def test_the_score_of_quantiles_is_the_crps_as_served():
    y = np.random.default_rng(0).gamma(1, 2, 500).round()
    curves = np.tile(1 + WIDE_LOGITS, (500, 1))
    served = build("censored_logistic", [[1, 1]] * 500).crps(y).mean()
    assert judge_of(y, variable="precipitation").crps(curves) == pytest.approx(served, rel=0.01)


def test_weights_go_to_members_that_complement_each_other():
    random = np.random.default_rng(0)
    y = random.normal(10, 3, 3000)
    errors = random.normal(size=(3, len(y))) * [[1], [2], [20]]
    members = (y + errors)[..., None] + NORMAL
    weights = choose_weights(members, np.zeros(3, bool), judge_of(y))
    assert weights == pytest.approx([0.8, 0.2, 0], abs=0.05) and weights[2] == 0


@pytest.mark.parametrize(("days", "least", "most"), [(20, 0.75, 1), (5000, 0.3, 0.4)])
def test_among_equals_few_cases_favour_the_dressed_ensemble(days, least, most):
    y = np.random.default_rng(0).normal(size=days)
    weights = choose_weights(np.tile(NORMAL, (3, days, 1)), np.arange(3) == 0, judge_of(y))
    assert least < weights[0] < most


@pytest.mark.parametrize("spread", [0.75, 1.5])
def test_members_that_are_too_narrow_or_wide_are_stretched_to_the_truth(spread):
    y = np.random.default_rng(0).logistic(0, spread, 20_000)
    curves = np.tile(WIDE_LOGITS, (len(y), 1))
    shaped = fit_shaping(curves, judge_of(y)).applied_to(curves)[0]
    learnt = np.abs(WIDE_LOGITS) <= 6.25
    assert shaped[learnt] == pytest.approx(spread * WIDE_LOGITS[learnt], rel=0.08, abs=0.01)


def test_a_sure_forecast_that_fails_by_as_much_as_any_gets_as_long_a_tail():
    random = np.random.default_rng(0)
    scale = random.choice([0.3, 1], 30_000)
    is_bust = random.random(len(scale)) < 0.03
    y = random.normal(0, np.where(is_bust, 4, scale))
    curves = scale[:, None] * NORMAL
    shaped = build("wide_curve", fit_shaping(curves, judge_of(y)).applied_to(curves))
    is_beyond = y > shaped.quantile(0.999)
    assert is_beyond[scale == 0.3].mean() < 0.8 * (y > scale * 3.1)[scale == 0.3].mean()


def test_few_cases_leave_the_tails_heavier_than_they_show():
    y = np.random.default_rng(0).normal(size=30)
    curves = np.tile(NORMAL, (30, 1))
    shaped = build("wide_curve", fit_shaping(curves, judge_of(y)).applied_to(curves))
    assert shaped.exceedance(4.0)[0] > 10 * stats.norm.sf(4)


def test_the_tail_is_a_generalised_pareto_distribution():
    logits = WIDE_LOGITS[WIDE_LOGITS >= 2]
    pareto = stats.genpareto(0.2).isf(np.exp(2 - logits))
    assert tail_profile(0.2) == pytest.approx(pareto, rel=0.02)


def test_a_wild_member_cannot_take_the_stack_with_it():
    sound = np.array([NORMAL, NORMAL + 1])[:, None]
    assert np.array_equal(tamed(sound), sound)
    assert tamed(np.vstack([sound, 1e12 * sound[:1] + 1e12])).mean(axis=0).max() < 10


@pytest.mark.parametrize(("days", "gap_days"), [(40, 1), (1500, 2)])
def test_folds_judge_every_case_once_and_keep_a_gap(days, gap_days):
    day, lead = np.indices((days, 5)).reshape(2, -1)
    cases = cases_of(run=24 * day, lead=24 * lead)
    folds = blocked_folds(cases, 4)
    assert sorted(np.concatenate([fold.judged for fold in folds])) == list(range(len(cases)))
    for fitted, judged in folds:
        apart = np.unique(cases.valid_time[fitted])[:, None] - np.unique(cases.valid_time[judged])
        assert np.abs(apart).min() == (gap_days + 1) * DAY
        assert len(fitted) > 0.6 * len(cases)


def test_a_large_archive_needs_one_fold_with_every_station_and_season():
    day, station = np.indices((1460, 200)).reshape(2, -1)
    cases = cases_of(run=24 * day, station=station.astype(str))
    ((_, judged),) = judged_folds(cases, seed=0)
    assert len(set(station[judged])) == 200
    assert len(set(day[judged] % 365 // 92)) == 4
