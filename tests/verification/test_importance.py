"""Permutation importance of models whose use of their inputs is known."""

import numpy as np
import pytest

from aftercast.errors import InputError
from aftercast.verification.importance import importance
from tests.verification.handmade import Rule, cases_of

COUNT = 600
SIGNAL, NOISE = np.random.default_rng(0).random((2, COUNT))


def rises(model, cases, **options):
    return {row["name"]: row for row in importance(model, cases, **options)["importance"]}


def test_the_rise_is_the_mean_distance_between_two_cases_of_one_lead():
    # Two uniform draws lie a third of their range apart. Across leads they would lie 100 apart.
    lead = np.repeat([6, 12], COUNT // 2)
    x = np.where(lead == 6, SIGNAL, 100 + 3 * SIGNAL)
    cases = cases_of(x, lead=lead, x=x, noise=NOISE)
    found = importance(Rule.reading("x", predictors=("noise", "x")), cases)
    top, *others = found["importance"]
    assert (found["count"], found["crps"], found["unit"], top["name"]) == (COUNT, 0, "m/s", "x")
    assert top["absolute"] == pytest.approx(2 / 3, rel=0.1)
    by_lead = {row["lead_hours"]: row["absolute"] for row in top["by_lead"]}
    assert by_lead == pytest.approx({6: 1 / 3, 12: 1}, rel=0.1)
    assert [row["absolute"] for row in others] == [0, 0, 0]


def test_the_relative_rise_is_a_share_of_the_intact_score():
    lead = np.repeat([6, 12], COUNT // 2)
    cases = cases_of(SIGNAL + lead / 60, lead=lead, x=SIGNAL)
    found = rises(Rule.reading("x", predictors=("x",)), cases)
    assert found["x"]["relative"] == pytest.approx(found["x"]["absolute"] / 0.15)
    late = found["x"]["by_lead"][1]
    assert late["relative"] == pytest.approx(late["absolute"] / 0.2)
    assert found["ensemble"]["absolute"] == pytest.approx(0)


@pytest.mark.parametrize(
    ("rule", "matter"),
    [
        (lambda cases: cases.ensemble_mean, {"ensemble"}),
        (lambda cases: cases.members.mean(axis=1), {"ensemble"}),
        (lambda cases: cases.ensemble_sd, {"ensemble", "ensemble_sd"}),
        (lambda cases: cases.members.std(axis=1), {"ensemble", "ensemble_sd"}),
        (lambda cases: cases.station_index, {"station"}),
        (lambda cases: cases.predictors["recent_error"], {"recent_errors"}),
    ],
)
def test_only_what_a_model_reads_matters(rule, matter):
    members = np.column_stack([SIGNAL - NOISE, SIGNAL + NOISE])
    cases = cases_of(np.zeros(COUNT), members, station=np.arange(COUNT) % 2, recent_error=NOISE)
    cases.observation[:] = rule(cases)
    found = rises(Rule(rule, inputs=("recent_error",), stations=("s0", "s1")), cases)
    assert {name for name, row in found.items() if row["absolute"] > 1e-9} == matter


def test_the_inputs_on_offer_are_those_of_the_model():
    model = Rule(lambda cases: 0, inputs=("altitude", "season_sin", "season_cos", "hour_sin"))
    found = rises(model, cases_of([1, 2]))
    assert set(found) == {"ensemble", "ensemble_sd", "altitude", "season", "hour"}


def test_a_group_is_shuffled_as_one():
    def difference(cases):
        return cases.predictors["a"] - cases.predictors["b"]

    model = Rule(difference, predictors=("a", "b"))
    cases = cases_of(np.zeros(COUNT), a=SIGNAL, b=SIGNAL)
    found = rises(model, cases, together={"both": ["a", "b"]})
    assert found["both"]["absolute"] == 0
    assert found["a"]["absolute"] == pytest.approx(1 / 3, rel=0.1)
    with pytest.raises(InputError, match=r"the group g names .*fog.*; choose from .*ensemble"):
        importance(model, cases, {"g": ["a", "fog"]})


def test_the_sample_is_seeded_and_has_only_usable_cases():
    model = Rule(lambda cases: 0)
    cases = cases_of([np.nan, 1, 2, 3], [[0], [np.nan], [0], [0]])
    assert importance(model, cases)["crps"] == 2.5
    with pytest.raises(InputError, match="needs cases with observations"):
        importance(model, cases.take(slice(0, 3)))
    one, same, other = (
        importance(model, cases_of(SIGNAL), seed=seed, most_cases=50) for seed in (1, 1, 2)
    )
    assert one["count"] == 50
    assert one["crps"] == same["crps"] != other["crps"]
