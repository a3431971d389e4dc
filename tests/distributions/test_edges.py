"""Jumps, bounds, far tails and bad input, against SciPy, quadrature and values worked by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, special, stats

from aftercast.distributions.base import count_at_most
from aftercast.distributions.discrete import MAX_STEPS, Steps
from aftercast.distributions.kinds import KINDS, build, confined
from aftercast.distributions.log_normal import LogNormal
from aftercast.distributions.logistic import logistic_tail_ratios
from aftercast.distributions.mixed import Mixed, families
from aftercast.distributions.piecewise import Piecewise
from aftercast.distributions.quantile_curve import LEVELS
from aftercast.errors import InputError

STORED_LOGITS = np.arange(-12, 13) / 2


def test_the_store_can_rely_on_the_positions_of_kinds_and_levels():
    families_by_cut = [
        cut + name
        for cut in ("", "truncated_", "censored_")
        for name in ("normal", "logistic", "gev")
    ]
    curves = [
        cut + name
        for name in ("bernstein", "piecewise", "quantile_curve")
        for cut in ("", "censored_")
    ]
    assert list(KINDS[:18]) == [*families_by_cut, "log_normal", "ensemble", "steps", *curves]
    assert special.logit(LEVELS) == approx(STORED_LOGITS)


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        (1, [1, 0]),
        ([1], [1, 0]),
        ([np.nan, 2], [np.nan, 1]),
        ([[0, 2, np.nan]], [[0, 1, np.nan], [0, 1, np.nan]]),
        ([[0], [2]], [[0], [1]]),
    ],
)
def test_the_shape_of_the_argument_sets_that_of_the_answer(argument, expected):
    found = build("ensemble", [[1], [2]]).cdf(argument)
    np.testing.assert_array_equal(found, np.array(expected, float), strict=True)


def test_one_observation_per_case_goes_with_a_row_of_thresholds():
    found = build("ensemble", [[1], [2]]).twcrps([5, 7], [[0, 4]])
    assert found.tolist() == [[4, 1], [5, 3]]


def test_arguments_that_make_no_sense_are_refused():
    forecast = build("normal", [0, 1])
    with pytest.raises(InputError, match=r"shape \(1, 1, 1\) does not fit"):
        forecast.cdf([[[0]]])
    for level in (-0.01, 1.01):
        with pytest.raises(InputError, match="between 0 and 1"):
            forecast.quantile([[0.5, level]])
    assert forecast.quantile([[0, 1]]).tolist() == [[-np.inf, np.inf]]


@pytest.mark.parametrize("width", range(1, 10))
def test_counting_agrees_with_searchsorted(width):
    ordered = np.sort(np.random.default_rng(width).integers(5, size=(4, width)))
    x = np.arange(-1, 6)
    for strictly, side in ((False, "right"), (True, "left")):
        expected = [np.searchsorted(row, x, side) for row in ordered]
        np.testing.assert_array_equal(count_at_most(ordered, x[None], strictly=strictly), expected)


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        ("normal", [-1, 0.01], [1, 0]),
        ("normal", [0, 1], [np.nan, 1]),
        ("censored_normal", [-1, 0.01], [1, -1]),
        ("truncated_normal", [-50, 1], [1, -1]),
        # The second ends at -1, and so has no mass to keep.
        ("truncated_gev", [-3, 1, -0.25], [-5, 1, -0.25]),
        ("log_normal", [-1, 0.01], [1, 0]),
        ("log_normal", [0, 1], [np.inf, 1]),
        ("ensemble", [1, np.nan], [np.nan, np.nan]),
        ("quantile_curve", STORED_LOGITS / 100, np.maximum(STORED_LOGITS, -5.5)),
        ("quantile_curve", STORED_LOGITS, [*STORED_LOGITS[:-1], np.inf]),
    ],
)
def test_parameters_that_make_no_distribution_are_unusable(kind, good, bad):
    forecast = build(kind, [good, bad])
    assert forecast.usable().tolist() == [True, False]
    assert forecast.take(np.array([1, 0])).usable().tolist() == [False, True]


@pytest.mark.parametrize(
    ("kind", "parameters", "new_kind", "median"),
    [
        ("normal", [-1, 1], "censored_normal", 0),
        ("ensemble", [-3, 1], "ensemble", 0.5),
        ("steps", [-3, 1, 0.5, 0.5], "steps", 0.5),
        ("censored_normal", [2, 1], "censored_normal", 2),
        ("truncated_normal", [0, 1], "truncated_normal", stats.halfnorm.median()),
        ("log_normal", [0, 1], "log_normal", 1),
    ],
)
def test_mass_below_zero_moves_to_zero(kind, parameters, new_kind, median):
    forecast = confined(build(kind, parameters), (0, np.inf))
    assert forecast.kind == new_kind
    assert forecast.quantile([[0, 0.5]])[0] == approx([0, median])


def test_a_censored_forecast_jumps_at_zero_alone():
    forecast = build("censored_normal", [1, 2])
    law = stats.norm(1, 2)
    y = [[-0.5, 0, 0.5]]
    low, high = forecast.pit_range(y)
    assert low[0] == approx([0, 0, law.cdf(0.5)])
    assert high[0] == approx([0, law.cdf(0), law.cdf(0.5)])
    assert forecast.exceedance(y)[0] == approx([1, law.sf(0), law.sf(0.5)])
    assert forecast.log_score(y)[0] == approx([np.inf, -law.logcdf(0), -law.logpdf(0.5)])


@pytest.mark.parametrize(
    ("kind", "parameters", "law"),
    [
        ("normal", [1, 2], stats.norm(1, 2)),
        ("logistic", [1, 2], stats.logistic(1, 2)),
        ("truncated_normal", [1, 2], stats.truncnorm(-0.5, np.inf, 1, 2)),
        ("log_normal", [1, 0.5], stats.lognorm(0.5, scale=np.e)),
        ("gev", [1, 2, 0], stats.gumbel_r(1, 2)),
        ("gev", [1, 2, -0.25], stats.genextreme(0.25, 1, 2)),
        ("gev", [1, 2, 0.2], stats.genextreme(-0.2, 1, 2)),
        ("bernstein", [-1, 2, 5], stats.uniform(-1, 6)),
        ("piecewise", [-1, 0.25, 4, 1, 0.75, 0], stats.uniform(-1, 5)),
        ("quantile_curve", 1 + 2 * STORED_LOGITS, stats.logistic(1, 2)),
    ],
)
def test_against_scipy_within_and_beyond_the_support(kind, parameters, law):
    forecast = build(kind, parameters)
    x = np.array([-20, -0.5, 0, 0.5, 3, 30])
    levels = np.array([0, 1e-6, 0.3, 0.9, 1 - 1e-6, 1])
    assert forecast.cdf([x])[0] == approx(law.cdf(x))
    assert not np.signbit(forecast.cdf([x])).any()
    assert forecast.exceedance([x])[0] == approx(law.sf(x), abs=0, rel=1e-6)
    assert forecast.log_score([x])[0] == approx(-law.logpdf(x))
    assert forecast.quantile([levels])[0] == approx(law.ppf(levels))
    assert forecast.mean()[0] == approx(law.mean())
    assert forecast.variance()[0] == approx(law.var(), rel=1e-4)


@pytest.mark.parametrize("shape", [-9e-5, 9e-5, 2e-4, 0.01])
def test_the_mean_of_a_gev_near_gumbel_keeps_its_digits(shape):
    # The Taylor series of log Gamma(1 - shape)
    log_gamma = np.euler_gamma * shape + sum(special.zeta(k) * shape**k / k for k in range(2, 9))
    assert build("gev", [0, 1, shape]).mean()[0] == approx(np.expm1(log_gamma) / shape, rel=1e-11)


@pytest.mark.parametrize("shape", [-0.25, 0, 0.3])
@pytest.mark.parametrize("t", [0.5, 3.99, 4.01, 9])
def test_the_gev_score_holds_on_both_sides_of_its_change_of_formula(shape, t):
    law = stats.genextreme(-shape)
    threshold = law.ppf(np.exp(-t))

    def integrand(s):  # S^2 dx, where F = exp(-s)
        return np.expm1(-s) ** 2 * s ** (-shape - 1)

    expected, _ = integrate.quad(integrand, 0, t, epsabs=1e-13, epsrel=1e-13)
    assert build("gev", [0, 1, shape]).twcrps(-99, threshold)[0] == approx(expected, rel=1e-11)


@pytest.mark.parametrize("location", [-30, -50, -1000])
@pytest.mark.parametrize(("kind", "shape"), [("truncated_logistic", []), ("truncated_gev", [0])])
def test_a_far_tail_that_is_truncated_is_exponential(kind, shape, location):
    forecast = build(kind, [location, 1, *shape])
    assert forecast.quantile(0.5)[0] == approx(np.log(2))
    assert forecast.exceedance(3)[0] == approx(np.exp(-3))
    assert forecast.crps(3)[0] == approx(3 + 2 * np.exp(-3) - 1.5)


@pytest.mark.parametrize("survival", [9e-4, 2e-3, 0.1])
def test_the_logistic_tail_holds_on_both_sides_of_its_change_of_formula(survival):
    _, squared = logistic_tail_ratios(np.array([-special.logit(survival)]))
    assert squared[0] == approx(sum(survival**k / (k + 2) for k in range(30)), rel=1e-12)


def test_a_log_normal_has_the_moments_asked_for():
    forecast = LogNormal.with_moments(np.array([5.0]), np.array([3.0]))
    mu, sigma = forecast.parameters[0]
    assert stats.lognorm(sigma, scale=np.exp(mu)).stats() == approx((5, 9))


def test_a_log_normal_score_where_owens_formula_divides_by_zero():
    # At this threshold, the standardised logarithm equals sigma.
    expected, _ = integrate.quad(lambda x: special.ndtr(-np.log(x) - 1) ** 2, 1, np.inf)
    assert build("log_normal", [-1, 1]).twcrps(0, 1)[0] == approx(expected)


def test_a_bernstein_cdf_is_found_where_the_quantiles_are_nearly_flat():
    # The quantile function is p^12.
    forecast = build("bernstein", [0] * 12 + [1])
    levels = np.array([0, 0.1, 0.5, 0.999, 1])
    assert forecast.cdf([levels**12])[0] == approx(levels, rel=1e-9)
    uniform = build("bernstein", [0, 0.5, 1])
    assert uniform.cdf(1e-15)[0] == approx(1e-15, rel=1e-9, abs=0)


def test_an_ensemble_with_a_tie_and_a_gap():
    forecast = build("ensemble", [7, 2, np.nan, 1, 2])
    y = [[0, 1, 2, 3, 8]]
    low, high = forecast.pit_range(y)
    assert forecast.cdf(y)[0] == approx([0, 0.25, 0.75, 0.75, 1])
    assert forecast.cdf_below(y)[0] == approx([0, 0, 0.25, 0.75, 1])
    assert low[0] == approx([0, 0, 0.2, 0.6, 0.8])
    assert high[0] == approx([0.2, 0.4, 0.8, 0.8, 1])
    assert forecast.quantile([[0, 0.2499, 0.25, 0.2501, 0.75, 1]])[0] == approx(
        [1, 1, 1.5, 2, 4.5, 7]
    )
    assert (forecast.mean()[0], forecast.variance()[0]) == approx((3, 5.5))
    assert np.isnan(forecast.log_score(y)).all()


def test_rounding_does_not_move_a_quantile_out_of_the_middle_of_its_gap():
    levels = np.arange(1, 10) / 10
    assert build("ensemble", np.arange(10)).quantile([levels])[0] == approx(np.arange(9) + 0.5)


def test_weights_need_not_add_up_to_one():
    assert build("steps", [0, 4, 6, 2]).cdf([[-1, 0, 4]])[0] == approx([0, 0.75, 1])


def test_as_many_weighted_values_as_there_are_steps_are_kept_exactly():
    grid = np.arange(2 * MAX_STEPS) / 10 - 5
    weights = np.zeros((2, 2 * MAX_STEPS))
    weights[0, 1::2] = 1
    weights[1, [3, 9]] = [3, 1]
    full, sparse = Steps.on_grid(grid, weights).parameters
    assert full.tolist() == [*grid[1::2], *[1 / MAX_STEPS] * MAX_STEPS]
    assert sparse[:MAX_STEPS].tolist() == [grid[3], *[grid[9]] * (MAX_STEPS - 1)]
    assert sparse[MAX_STEPS:].tolist() == [0.75, 0.25, *[0] * (MAX_STEPS - 2)]


def test_merged_steps_are_finest_in_both_tails():
    merged = Steps.on_grid(np.arange(20_000.0), np.ones((1, 20_000)))
    _, mass = np.split(merged.parameters[0], 2)
    assert merged.parameters.nbytes == 2048
    assert mass == approx(np.diff(stats.arcsine.ppf(np.linspace(0, 1, 129))), abs=1e-4)
    assert mass == approx(mass[::-1])


def test_merging_copes_with_heavy_and_vanishing_weights_at_the_ends():
    weights = np.ones((2, 300))
    weights[0, 0] = 1000
    weights[1, -1] = 1e-30
    merged = Steps.on_grid(np.arange(300.0), weights)
    assert merged.quantile(0)[0] == 0
    assert merged.mean() == approx(weights @ np.arange(300) / weights.sum(axis=1))


def test_an_empty_bin_of_a_histogram_stays_empty():
    forecast = Piecewise.average_of_histograms(np.array([[0.0, 1, 3, 7]]), np.array([[[2, 0, 2]]]))
    assert forecast.cdf([[0.5, 1, 3, 5]])[0] == approx([0.25, 0.5, 0.5, 0.75])
    assert forecast.log_score(2)[0] < np.inf


@pytest.mark.parametrize(
    "call", ["cdf", "cdf_below", "exceedance", "quantile", "crps", "log_score", "pit_range"]
)
def test_a_mixed_batch_answers_as_its_parts_do(call):
    parts = [
        build("ensemble", [0.2, 1]),
        build("censored_normal", [1, 2]),
        build("ensemble", [0, 0.4, 3]),
        build("ensemble", [0.8, 5]),
    ]
    mixed = Mixed(4, [(np.array([row]), part) for row, part in enumerate(parts)])
    x = [0.2, 0, 0.4, 0.8]
    expected = [getattr(part, call)(own) for part, own in zip(parts, x, strict=True)]
    np.testing.assert_array_equal(getattr(mixed, call)(x), np.concatenate(expected, axis=-1))


def test_mixed_batches_nest_and_join_their_parts_of_one_kind():
    inner = Mixed(3, [(np.array([2, 0]), build("normal", [[1, 2], [3, 4]]))])
    nothing = build("logistic", np.empty((0, 2)))
    parts = [([4, 3, 1], inner), ([0], build("normal", [5, 6])), ([], nothing)]
    mixed = Mixed(5, [(np.array(rows, int), part) for rows, part in parts])
    assert [family.kind for _, family in families(mixed)] == ["normal"]
    assert mixed.covered().tolist() == [True, True, False, False, True]
    np.testing.assert_array_equal(mixed.mean(), [5, 1, np.nan, np.nan, 3])
    np.testing.assert_array_equal(mixed.take(slice(1, 4)).variance(), [4, np.nan, np.nan])
    np.testing.assert_array_equal(mixed.take(np.array([4, 0])).mean(), [3, 5])
