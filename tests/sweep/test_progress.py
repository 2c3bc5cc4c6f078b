"""The forecast, on a clock that moves as one worker's would."""

import pytest

import paretoflow
from paretoflow._interface.inputs import open_study
from paretoflow._sweep import progress
from paretoflow._sweep.progress import Workload


def forecast_for(**options):
    study = open_study(paretoflow.case_study(), {"min_pressure": 25, **options})[0].study
    return progress.Forecast(Workload(study), 0)


@pytest.fixture
def one_worker(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])

    def work(forecast, seconds, stage):
        for each in seconds:
            now[0] += each
            forecast.add(each, stage)

    return work


def test_the_time_left_goes_over_to_the_pace_of_the_points(one_worker):
    forecast = forecast_for()
    one_worker(forecast, [1, 1], "first")
    assert forecast.seconds_left(100, "scout") is None
    one_worker(forecast, [0.25] * 20, "scout")
    assert forecast.seconds_left(100, "scout") > forecast.seconds_left(100, "anchors")
    one_worker(forecast, [3] * 100, "weights")
    assert forecast.seconds_left(100, "weights") == pytest.approx(300, rel=0.06)


def test_a_late_sketch_does_not_start_the_search_again(one_worker):
    forecast = forecast_for()
    one_worker(forecast, [0.25] * 20, "scout")
    assert forecast.seconds_left(100, "weights") == forecast.seconds_left(100, "sketch")


def test_a_buildable_study_is_measured_by_its_first_scheme(one_worker):
    left = []
    for first in (1, 10):
        forecast = forecast_for(buildable=True)
        one_worker(forecast, [0.01] * 20, "scout")
        assert forecast.seconds_left(100, "scout") is None
        one_worker(forecast, [first], "first")
        left.append(forecast.seconds_left(100, "scout"))
    assert left[1] / left[0] == pytest.approx(10, rel=0.05)
