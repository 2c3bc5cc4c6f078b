import itertools

from support import CLEAN, models_of, sites

from paretoflow._settings.run_trials import Settings, bisect


def test_it_ends_where_a_valve_wants_a_setting_below_zero():
    """No setting gives this drop, so each asks for a lower one."""
    models = models_of(CLEAN, valve_open_loss=90)
    settings = Settings(models.study, sites(models, "P1+"))
    high = settings.idle()
    attempts = list(itertools.islice(bisect(models, settings, high, high - 100), 100))
    assert 2 < len(attempts) < 100
    assert attempts[-1].verdict.design.setting.max() < 1e-9
