"""The controls that make a valve follow its schedule in an EPANET file."""

import itertools
from collections.abc import Iterator, Sequence

from paretoflow._network.horizon import DAY, Horizon
from paretoflow._network.inp import clock
from paretoflow._network.model import Network

_LONGEST_TIMERS = 366 * DAY


def schedule_actions(
    network: Network, horizon: Horizon, times: Sequence[int], words: list[str], before_start: str
) -> list[str]:
    """Each is a control without its first two words, such as "31.5 AT CLOCKTIME 6:00:00".

    `words` are the settings as text: one for each step, or for each of `times` if there are any.
    The valve's initial status is the first word, or `before_start` if the horizon starts later.
    """
    repeats_daily = network.repeats_daily(horizon) if times else horizon.is_daily
    if horizon.by_clock and repeats_daily:
        day = [time for time in times if time < DAY] or horizon.times.tolist()
        return list(_by_clock(network, day, words[: len(day)], before_start))
    written = exact_time if horizon.by_clock else clock
    changes = _changes(words, times or _step_times(network, horizon))
    return [f"{word} AT TIME {written(time)}" for time, word in changes]


def _by_clock(
    network: Network, times: list[int], words: list[str], before_start: str
) -> Iterator[str]:
    start = times[0]
    changes = [(times[k], word) for k, word in enumerate(words) if word != words[k - 1]]
    for time, word in changes:
        yield f"{word} AT CLOCKTIME {exact_time((time + network.start_clock) % DAY)}"
    # The clock also strikes before the start. Of two controls at one time EPANET obeys the later
    # in the file, so a timer undoes each of those.
    for early in sorted(t for time, _ in changes for t in range(time % DAY, start, DAY)):
        yield f"{before_start} AT TIME {exact_time(early)}"
    if start:
        yield f"{words[0]} AT TIME {exact_time(start)}"


def _step_times(network: Network, horizon: Horizon) -> range:
    """A schedule of whole days repeats for as long as the file runs, or designs are proven."""
    last = horizon.end - 1
    if horizon.repeats:
        last = max(horizon.end, min(network.duration, _LONGEST_TIMERS), horizon.timers_last)
    return range(horizon.start, last + 1, horizon.step)


def _changes(words: list[str], times: Sequence[int]) -> Iterator[tuple[int, str]]:
    current = None if times[0] else words[0]
    for time, word in zip(times, itertools.cycle(words)):
        if word != current:
            yield time, word
        current = word


def exact_time(seconds: int) -> str:
    """EPANET turns a control's time into hours and rounds back down, which can lose a second.

    Such a time is written as decimal hours, a little late.
    """
    hours = seconds // 3600 + seconds // 60 % 60 / 60 + seconds % 60 / 3600
    return clock(seconds) if int(3600 * hours) == seconds else f"{(seconds + 0.1) / 3600:.6f}"
