import pytest

from paretoflow._cluster import progress
from paretoflow._config.options import Config


@pytest.fixture
def one_worker(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])

    def work(forecast, seconds, stage):
        for each in seconds:
            now[0] += each
            forecast.add(each, stage)

    return work


def test_the_time_left_follows_the_pace_and_not_the_compiling(one_worker):
    forecast = progress.Forecast(Config(), 0)
    one_worker(forecast, [16, 8], "first")
    assert forecast.seconds_left(100, "scout") is None
    one_worker(forecast, [9] + [0.25] * 20, "scout")
    assert forecast.seconds_left(100, "scout") > 25
    assert forecast.seconds_left(100, "anchors") == 25
    one_worker(forecast, [3] + [0.5] * 5, "weights")
    assert forecast.seconds_left(100, "weights") == 50


def test_a_late_sketch_does_not_start_the_search_again(one_worker):
    forecast = progress.Forecast(Config(), 0)
    one_worker(forecast, [0.25] * 20, "scout")
    assert forecast.seconds_left(100, "weights") == forecast.seconds_left(100, "sketch") == 25
