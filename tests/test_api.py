import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aftercast
import aftercast_training


def test_pandas_polars_and_xarray_give_the_same_cases(future):
    frame = future.take(slice(72)).to_frame()
    pandas = pd.DataFrame(frame.to_dict(as_series=False))
    pandas["init_time"] = pandas["init_time"].dt.tz_convert("Europe/Berlin")
    dimensions = ("init_time", "station", "lead_hours")
    plain = {
        name: (dimensions, frame[name].to_numpy().reshape(2, 12, 3))
        for name in ("observation", *future.predictors)
    }
    dataset = xr.Dataset(
        {"gust": ((*dimensions, "member"), future.members[:72].reshape(2, 12, 3, 8)), **plain},
        {
            "init_time": np.unique(future.init_time)[:2].astype("M8[s]"),
            "station": list(future.stations.names),
            "lead_hours": [12, 24, 36],
        },
    )
    for source in (
        frame,
        frame.lazy(),
        pandas,
        pandas.set_index(["station", "init_time"]),
        dataset,
    ):
        assert aftercast.read_cases(source, variable="wind_gust").to_frame().equals(frame)


def test_fit_predict_score_and_save_without_a_store(past, future, tmp_path):
    model = aftercast_training.fit(past, "emos", pooling="local")
    aftercast.save_model(model, tmp_path / "model.zip")
    forecasts = aftercast.predict(aftercast.load_model(tmp_path / "model.zip"), future.to_frame())
    summary = aftercast.score(forecasts, by="station", reference=forecasts)
    assert summary["crps"] == pytest.approx(
        model.predict(future).distribution.crps(future.observation).mean()
    )
    assert summary["reference_crpss"] == 0 and isinstance(
        forecasts.distribution, aftercast.Distribution
    )
    assert not (tmp_path / "home").exists()
    with pytest.raises(aftercast.InputError, match="cannot read a dict"):
        aftercast.read_cases({}, variable="wind_gust")


@pytest.fixture
def table(future):
    return pd.DataFrame(future.take(slice(72)).to_frame().to_dict(as_series=False))


@pytest.mark.parametrize("observation", ["some", "none", "absent"])
def test_a_dataset_with_a_variable_for_each_member_keeps_unobserved_cases(table, observation):
    table["init_time"] = table["init_time"].dt.tz_localize(None)
    table.loc[10 * (observation == "some") :, "observation"] = np.nan
    table = table.drop(columns=["observation"] * (observation == "absent"), index=5)
    dataset = table.set_index(["init_time", "station", "lead_hours"]).to_xarray()
    found, expected = (aftercast.read_cases(s, variable="wind_gust") for s in (dataset, table))
    assert len(found) == 71 and found.to_frame().equals(expected.to_frame())


def test_arguments_as_a_notebook_has_them(table, emos):
    def read(source, **options):
        return aftercast.read_cases(source, variable="wind_gust", **options)

    assert len(read(table.iloc[:0])) == 0
    assert len(read(table.set_index("station", drop=False), members="member_0[12]")) == 72
    run, start = table.iloc[:36].drop(columns="init_time"), table["init_time"][0]
    for time in (start, start.tz_convert("Asia/Tokyo"), start.to_datetime64()):
        assert read(run, init_time=time).init_time[0] == start.timestamp()
    forecasts = aftercast.predict(emos, table)
    assert len(forecasts.take(0)) == 1 and len(forecasts.take(table["lead_hours"] == 12)) == 24
    assert {"q0.3", "p_gt_18"} < set(forecasts.to_frame(np.linspace(0.1, 0.9, 9), 18).columns)
    assert len(aftercast.score(forecasts, thresholds=18)["thresholds"]) == 1


def test_mistakes_name_their_cause(table, emos, tmp_path):
    def read(source, **options):
        return aftercast.read_cases(source, variable="wind_gust", **options)

    forecasts, renamed = aftercast.predict(emos, table), table.rename(columns={"observation": "fx"})
    for cause, call in {
        "date_order is 'dmy' or 'mdy'": lambda: read(table, date_order="MDY"),
        "as in observation=fx": lambda: read(renamed, columns={"fx": "observation"}),
        "two columns are named": lambda: read(table[[*table.columns, "station"]]),
        "takes Cases": lambda: emos.predict(table),
        "must be aftercast.Model": lambda: aftercast.predict(table, emos),
        "must be aftercast.Forecasts": lambda: aftercast.score(forecasts, reference=emos),
        "cannot group by": lambda: aftercast.score(forecasts, by=["station"]),
        "between 0 and 1": lambda: forecasts.distribution.quantile(95),
        "finite numbers": lambda: forecasts.to_frame(thresholds="high"),
        "No such file": lambda: aftercast.load_model(tmp_path / "absent.zip"),
    }.items():
        with pytest.raises(aftercast.InputError, match=cause):
            call()
