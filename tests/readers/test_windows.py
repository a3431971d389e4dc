"""Windows that are built from others, against those of the hourly values behind them."""

import numpy as np
import pytest

from aftercast.readers.windows import Spans, over_period

HOURS = np.random.default_rng(0).gamma(1, 1, 48)
OVER = {"sum": np.sum, "mean": np.mean, "max": np.max, "min": np.min}
LAYOUTS = {
    "hourly": [(end - 1, end) for end in range(1, 49)],
    "since the start": [(0, end) for end in range(0, 49, 3)],
    "buckets": [((end - 1) // 6 * 6, end) for end in range(1, 49)],
    "coarser later": [(end - 1, end) for end in range(1, 25)]
    + [(end - 3, end) for end in range(27, 49, 3)],
}


def spans_of(pairs, statistic):
    start, end = np.array(pairs).T
    values = [[OVER[statistic](HOURS[a:b]) if b > a else 0] for a, b in pairs]
    return Spans(np.zeros(len(end), int), end, end - start, np.array(values))


@pytest.mark.parametrize("statistic", OVER)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("period", [3, 6, 12])
def test_whatever_is_built_is_right(statistic, layout, period):
    spans = spans_of(LAYOUTS[layout], statistic)
    rows, values = over_period(spans, period, statistic)
    ends = spans.end[rows]
    assert values[:, 0] == pytest.approx(
        [OVER[statistic](HOURS[end - period : end]) for end in ends]
    )
    if statistic in ("sum", "mean") or layout == "hourly":
        assert set(ends) >= set(range(period, 49, period))


def test_a_gap_leaves_its_periods_out_and_series_do_not_mix():
    spans = spans_of([(0, 1), (1, 2), (3, 4), (4, 5), (5, 6)], "sum")._replace(
        series=np.array([0, 0, 0, 0, 1])
    )
    assert spans.end[over_period(spans, 2, "sum")[0]].tolist() == [2, 5]
