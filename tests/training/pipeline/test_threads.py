"""The other tests run on one thread each, so these see to the rest."""

import pytest

from tests.data import fit


@pytest.mark.parametrize(
    ("method", "options"), [("emos", {"pooling": "local"}), ("forest", {"trees": 10})]
)
def test_more_threads_give_the_same_model(monkeypatch, past, future, method, options):
    forecasts = []
    for threads in ("1", "3"):
        monkeypatch.setenv("AFTERCAST_THREADS", threads)
        forecasts.append(fit(past, method, **options).predict(future).to_frame())
    assert forecasts[0].equals(forecasts[1])
