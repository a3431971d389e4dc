import hashlib
import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from aftercast.cases.recent_errors import ErrorHistory
from aftercast.errors import ArtefactError, InputError
from aftercast.models import artefact
from aftercast.models.model import Memory
from aftercast.notes import collecting
from tests.models.by_hand import FALLBACK, Line, cases_of, close, medians, model_of, sds


def test_it_describes_itself():
    assert repr(model_of(Line())) == "<Model: line for temperature from 1,000 cases>"
    assert [row.role for row in model_of(Line()).coefficients()] == ["model", "fallback"]
    assert [row.role for row in model_of(Line(), fallback=None).coefficients()] == ["model"]


def test_it_refuses_what_it_is_not_for():
    model = model_of(Line())
    with pytest.raises(InputError, match="takes Cases"):
        model.predict(cases_of().to_frame())
    with pytest.raises(InputError, match="is for temperature, the cases are wind_gust"):
        model.predict(cases_of(variable="wind_gust"))
    with pytest.raises(InputError, match="in degC, not temperature in K"):
        model.predict_like(cases_of().in_unit("K"))


def test_cases_take_the_models_unit_spelling_and_coordinates():
    with collecting() as warnings:
        forecasts = model_of(Line(shift=1)).predict(cases_of(10, station="7").in_unit("K"))
    assert medians(forecasts) == close([11])
    assert forecasts.cases.stations.names == ("007",)
    assert forecasts.cases.stations.sites.tolist() == [[50, 8, 100, 90]]
    assert warnings == ["the cases are in K, but forecasts are in the model's degC"]


def test_it_warns_of_absent_predictors_unless_it_is_only_a_reference():
    model = model_of(Line(), predictors=("cloud", "wind"))
    with collecting() as warnings:
        model.predict(cases_of().take(slice(0)))
        assert medians(model.predict_like(cases_of(5))) == close([5])
        model.predict(cases_of(cloud=1))
    assert len(warnings) == 1
    assert "wind" in warnings[0] and "cloud" not in warnings[0]


def test_batches_keep_the_order_and_the_version(monkeypatch):
    monkeypatch.setattr("aftercast.models.model._BATCH", 2)
    model, cases = model_of(Line()), cases_of([1, 2, 3, 4, 5])
    forecasts = model.issue(cases, version=7)
    assert medians(forecasts) == close([1, 2, 3, 4, 5])
    assert forecasts.version.tolist() == [7] * 5
    assert model.predict(cases).version.tolist() == model.answer(cases).version.tolist() == [0] * 5


def test_a_predictor_cannot_pose_as_a_derived_input():
    assert sds(model_of(FALLBACK).predict(cases_of(5, 3, ensemble_log_sd=0))) == close([3])


def test_the_cases_correct_the_store_and_the_store_corrects_the_archive():
    def history(errors):
        cases = cases_of(0, station=list("ABC"[-len(errors) :]), observation=errors)
        return ErrorHistory.of(cases)

    model = model_of(Line(), memory=Memory(history([2, 2, 2]), typical_error=1))
    cases = cases_of(0, station=list("CABC"), run=[0, 24, 24, 24], observation=[6, 0, 0, 0])
    enriched = model.enriched(cases, [history([4, 4])])
    assert enriched.predictors["recent_error_weeks"] == close([0, 1, 2, 3])
    assert model.predict(cases).cases.predictors == {}


def test_trying_out_asks_for_a_typical_case_at_every_lead():
    asked = []

    class Listening(Line):
        def forecast(self, cases):
            asked.append(cases)
            return super().forecast(cases)

    with collecting() as warnings:
        model_of(Listening(), lead_hours=(6, 12), stations=("A", "B"), predictors=("x",)).try_out()
    (cases,) = asked
    assert cases.lead_hours.tolist() == [6, 12]
    assert cases.station.tolist() == ["A", "A"]
    assert (cases.ensemble_mean[0], cases.ensemble_sd[0]) == (10, 2)
    assert warnings == []
    with pytest.raises(ArtefactError, match="corrupt"):
        model_of(replace(FALLBACK, values=np.zeros((1, 3)))).try_out()


def test_an_artefact_is_an_undated_zip_with_a_readable_manifest():
    data = artefact.dump(model_of(replace(FALLBACK, sizes=(np.int64(50),))))
    assert artefact.checksum(data) == hashlib.sha256(data).hexdigest()
    assert artefact.load(data).forecaster.sizes == (50,)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        assert json.loads(archive.read("manifest.json"))["format_version"] == 2
        assert {entry.date_time[0] for entry in archive.infolist()} == {1980}


@pytest.mark.parametrize(
    ("content", "message"),
    [({}, "holds no model"), ({"$type": "eval"}, "corrupt"), ({"$array": "a.npy"}, "pickle")],
)
def test_an_artefact_of_something_else_is_refused(content, message):
    objects, data = io.BytesIO(), io.BytesIO()
    np.save(objects, np.array([{}], object))
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("manifest.json", json.dumps({"format_version": 1}))
        archive.writestr("model.json", json.dumps(content))
        archive.writestr("a.npy", objects.getvalue())
    with pytest.raises(ArtefactError, match=message):
        artefact.load(data.getvalue())
