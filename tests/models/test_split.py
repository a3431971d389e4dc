from aftercast.cases.times import HOUR
from aftercast.models.split import Part, Split
from tests.models.by_hand import NAN, Line, cases_of, close, medians, reasons_of

SPLIT = Split(
    (
        Part(6 * HOUR, 6 * HOUR, 0, Line(shift=1)),
        Part(6 * HOUR, 6 * HOUR, 12, Line(shift=2, needs="x")),
        Part(12 * HOUR, 18 * HOUR, None, Line(shift=3)),
        Part(24 * HOUR, 24 * HOUR, None, None),
    )
)


def test_lead_time_and_run_hour_choose_the_part():
    cases = cases_of(0, lead=[6, 6, 12, 18], run=[24, 36, 3, 0], x=1)
    assert medians(SPLIT.forecast(cases)) == close([1, 2, 3, 3])


def test_each_gap_has_its_reason():
    assert reasons_of(SPLIT.forecast(cases_of(lead=[11, 19, 6, 24, 6], run=[0, 0, 3, 0, 12]))) == [
        "untrained_lead_time",
        "untrained_lead_time",
        "untrained_run_hour",
        "too_few_training_cases",
        "missing_predictor",
    ]
    assert medians(SPLIT.forecast(cases_of(lead=1))) == close([NAN])


def test_it_describes_its_fitted_parts():
    assert SPLIT.inputs() == ("ensemble_mean", "x")
    rows = [(row.lead_hours, row.run_hour) for row in SPLIT.coefficients()]
    assert rows == [(6, 0), (6, 12), (None, None)]
    assert SPLIT.details()["parts"][1] == {"lead_hours": 6, "run_hour": 12, "shift": 2}
    assert Split(SPLIT.parts[:1]).details() == {"shift": 1}
    assert Split(SPLIT.parts[3:]).details() == {"parts": []}
