"""Beyond the training range, on forecasters that are written down."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from aftercast.models.forecaster import Attempt
from aftercast.models.forecasts import Reason
from tests.models.by_hand import Line, cases_of, close, medians, model_of


@dataclass(frozen=True, eq=False)
class UpTo(Line):
    """It declines beyond an ensemble mean of 16."""

    def forecast(self, cases):
        beyond = cases.ensemble_mean > 16
        reason = (beyond * Reason.BEYOND_TRAINING_RANGE).astype(np.uint8)
        return Attempt.of(reason, super().forecast(cases.take(~beyond)).distribution)


def forecasts_of(forecaster, means):
    """The training range is 0 to 20, and the fallback is the ensemble itself."""
    return replace(model_of(forecaster), hands_over_smoothly=True).predict(cases_of(means))


def test_a_method_with_a_credible_slope_keeps_its_forecast():
    forecasts = forecasts_of(Line(shift=5, slope=1.2), [-20, 40])
    assert list(forecasts.source) == ["model"] * 2 and medians(forecasts) == close([-19, 53])


@pytest.mark.parametrize(("slope", "wanted"), [(0, [-5, 0, 5]), (3, [-18, 60, 78])])
def test_any_other_slope_is_held_from_the_edge_on(slope, wanted):
    forecasts = forecasts_of(Line(slope=slope), [-10, 20, 30])
    assert medians(forecasts) == close(wanted, 1e-4)
    assert list(forecasts.reason) == ["beyond_training_range", None, "beyond_training_range"]


@pytest.mark.parametrize(("shift", "far"), [(6, 36), (-6, 30)])
def test_a_method_that_declines_is_carried_on_and_never_left_below_the_fallback(shift, far):
    means = np.linspace(15, 30, 301)
    found = medians(forecasts_of(UpTo(shift=shift), means))
    assert np.diff(found).min() > 0 and np.diff(found).max() < 0.3
    assert found[-1] == pytest.approx(far, abs=0.01)
