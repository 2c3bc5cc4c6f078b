from paretoflow._cluster import progress
from paretoflow._config.options import Config


def test_the_time_left_follows_the_pace_and_not_the_compiling(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    forecast = progress.Forecast(Config(), 0)

    def one_worker(seconds, is_point):
        for each in seconds:
            now[0] += each
            forecast.add(each, is_point=is_point)

    one_worker([16, 0.5], True)
    assert forecast.seconds_left(100, searching=True) is None
    one_worker([0.25] * 20, False)
    assert forecast.seconds_left(100, searching=False) == 50
    assert forecast.seconds_left(100, searching=True) > 50
