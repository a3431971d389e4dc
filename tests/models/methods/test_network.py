"""What surrounds the graph, with a graph that gives its features back as its output."""

from dataclasses import replace

import numpy as np
import pytest
from onnx import TensorProto, helper

from aftercast.cases.stations import Stations
from aftercast.models.methods.network import Network
from tests.models.by_hand import NAN, cases_of, close, inputs_of, medians, reasons_of, sds


def echo():
    features, parameters = (
        helper.make_tensor_value_info(name, TensorProto.FLOAT, ["cases", "inputs"])
        for name in ("features", "parameters")
    )
    node = helper.make_node("Identity", ["features"], ["parameters"])
    graph = helper.make_graph([node], "echo", [features], [parameters])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    return model.SerializeToString()


DRN = Network(
    head="drn",
    family="normal",
    bins=0,
    features=inputs_of("ensemble_mean", "x"),
    graph=echo(),
    mean_range=None,
    new_stations="any",
    copes_with_gaps=False,
    report={"epochs": 3},
)


def distribution_from(outputs, **changes):
    predictors = {f"output_{k}": value for k, value in enumerate(outputs)}
    network = replace(DRN, features=inputs_of(*predictors), **changes)
    return network.forecast(cases_of(**predictors)).distribution


def test_a_drn_gives_location_and_scale_batch_by_batch(monkeypatch):
    monkeypatch.setattr("aftercast.models.methods.network._BATCH", 2)
    attempt = DRN.forecast(cases_of([1, -99, 3, 99], x=[NAN, 5, 6, 7]))
    assert reasons_of(attempt) == ["missing_predictor", None, None, None]
    assert medians(attempt) == close([NAN, -99, 3, 99])
    assert sds(attempt) == close([NAN, 5, 6, 7])
    assert (DRN.inputs(), DRN.details()) == (("ensemble_mean", "x"), {"epochs": 3})


def test_the_coefficients_of_a_bqn_never_fall():
    assert distribution_from([4, 0, 8], head="bqn").quantile(0.5) == close([(4 + 2 * 4 + 8) / 4])


def test_a_hen_averages_the_quantiles_of_its_histograms():
    hen = distribution_from([0, 3, 6, 0.25, 0.75, 0.5, 0.5], head="hen", bins=2)
    assert hen.quantile(0.5) == close([(4 + 3) / 2])


def test_a_new_station_takes_the_last_embedding():
    assert DRN.feed(cases_of(station=["B", "Z", "A"]))["station"].tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("needs", "answered"), [("any", [1, 1, 1]), ("located", [1, 1, 0]), ("none", [1, 0, 0])]
)
def test_which_new_stations_it_answers(needs, answered):
    sites = np.array([[NAN] * 4, [50, 8, NAN, NAN], [50, NAN, 0, 0]])
    cases = replace(cases_of(station=list("AYZ"), x=1), stations=Stations(tuple("AYZ"), sites))
    attempt = replace(DRN, new_stations=needs).forecast(cases)
    assert reasons_of(attempt) == [None if each else "unknown_station" for each in answered]


def test_it_keeps_to_its_range_and_may_cope_with_gaps():
    bounded = replace(DRN, mean_range=(0, 20), copes_with_gaps=True)
    beyond = "beyond_training_range"
    assert reasons_of(bounded.forecast(cases_of([-1, 0, 20, 21]))) == [beyond, None, None, beyond]
