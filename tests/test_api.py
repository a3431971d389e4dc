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
