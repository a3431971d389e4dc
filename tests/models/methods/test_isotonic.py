import numpy as np
import pytest

from aftercast.models.methods.isotonic import Isotonic, covariates
from aftercast.models.pools import Ragged
from tests.models.by_hand import NAN, cases_of, close, pools_of, reasons_of

GRID = [10.0, 20.0, 30.0]


def isotonic(order, points, solutions, covers=(), fits=1):
    """Each solution maps its points to their cdfs on `GRID`. Fit by fit, they follow each other."""
    cdfs = [np.array(list(solution.values())) for solution in solutions]
    jumps = [np.diff(each, axis=1, prepend=0) > 0 for each in cdfs]
    return Isotonic(
        order=order,
        members=len(points[0]),
        subsamples=len(solutions) // fits,
        pools=pools_of(fits),
        points=Ragged.of([np.array(points, np.float32)] * fits),
        grid=Ragged.of([np.array(GRID)] * fits),
        counts=Ragged.of([np.array([1, 2, 7])] * fits),
        nodes=Ragged.of([np.array(list(solution)) for solution in solutions]),
        covers=Ragged.of([np.array(covers, int).ravel()] * len(solutions)),
        jump_counts=Ragged.of([each.sum(axis=1) for each in jumps]),
        jump_levels=Ragged.of([np.nonzero(each)[1] for each in jumps]),
        jump_values=Ragged.of([cdf[jump] for cdf, jump in zip(cdfs, jumps, strict=True)]),
    )


@pytest.mark.parametrize(
    ("order", "expected"),
    [("mean", [3]), ("stochastic", [1, 2, 6]), ("increasing_convex", [6, 4, 3])],
)
def test_what_each_order_compares(order, expected):
    assert covariates(cases_of(members=[[2, 6, 1]]), order, 3).tolist() == [expected]


def test_a_total_order_interpolates_between_neighbours():
    solution = {0: [0.8, 0.8, 1], 1: [0.4, 0.6, 1], 2: [0, 0.2, 1]}
    method = isotonic("mean", [[2], [6], [10]], [solution])
    attempt = method.forecast(cases_of([21, 0, 3, 6, 9, 20]))
    assert attempt.distribution.cdf([GRID[:2]]) == close(
        [[NAN, NAN], [0.8, 0.8], [0.7, 0.75], [0.4, 0.6], [0.1, 0.3], [0, 0.2]]
    )
    assert reasons_of(attempt)[0] == "beyond_training_range"
    assert method.details()["fits"] == 1


def test_the_subsamples_of_each_fit_are_averaged():
    solutions = [{1: [low, 1, 1]} for low in (0.1, 0.3, 0.5, 0.9)]
    method = isotonic("mean", [[2], [6]], solutions, fits=2)
    assert method.forecast(cases_of(station=["B", "A"])).distribution.cdf(10) == close([0.7, 0.2])


@pytest.mark.parametrize(
    ("members", "cdf"),
    [
        pytest.param([4, 5], [0.5, 0.9], id="a point of training"),
        pytest.param([5, 8], [0.3, 0.45], id="above two and below one"),
        pytest.param([2, 4], [0.75, 0.95], id="above one and below two"),
        pytest.param([9, 10], [0.1, 0.2], id="above all"),
        pytest.param([0, 1], [0.9, 1], id="below all"),
        pytest.param([0, 12], [0.1, 0.3], id="comparable to none"),
    ],
)
def test_a_partial_order_takes_the_mean_of_the_tightest_bounds(members, cdf):
    diamond = isotonic(
        "stochastic",
        points=[[1, 2], [3, 7], [4, 5], [8, 9]],
        solutions=[{0: [0.9, 1, 1], 1: [0.6, 0.7, 1], 2: [0.5, 0.9, 1], 3: [0.1, 0.2, 1]}],
        covers=[(0, 1), (0, 2), (1, 3), (2, 3)],
    )
    attempt = diamond.forecast(cases_of(members=[[3, 7], members]))
    assert attempt.distribution.cdf([GRID[:2]]) == close([[0.6, 0.7], cdf])
