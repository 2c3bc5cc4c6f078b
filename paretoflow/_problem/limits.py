"""Every limit that a design must keep. To add one, write its class and list it in `LIMITS`."""

import numpy as np

from paretoflow._network.blocks import Block
from paretoflow._network.model import Network
from paretoflow._network.units import DAY
from paretoflow._problem.limit_kinds import (
    NO_TOLERANCE,
    TOLERANCE,
    Breach,
    Limit,
    LimitInputs,
    MeanLimit,
    RunLimit,
    ScheduleLimit,
    StateLimit,
    States,
    ValveLimit,
)

# The least pressure: at every instant, each junction keeps its floor.
#
#     pressure(junction, t) >= floor(junction, t)
#
# The floor is the minimum pressure, unless the junction is below that even today. Without tanks,
# its floor is then today's pressure at the same instant. With tanks, the pumps of two runs switch
# at different times, so the floor is taken from the junction's lowest pressure today.

# What a shift in the pumps' cycle may do to a junction that is low already. With less, hardly any
# design on a pumped network would hold. The value is this project's own choice.
SWING = 0.5  # m
_CUT_OFF = 1e3  # m: EPANET shows a demand that is cut off as a huge negative pressure


def lowest_today(inputs: LimitInputs) -> np.ndarray:
    """By junction: its least pressure while supplied, or infinity if it never is."""
    return np.asarray(
        (inputs.today.lowest - inputs.network.elevation)[: inputs.network.n_junctions]
    )


class MinPressure(StateLimit):
    options = ("min_pressure", "min_pressure_no_demand", "junction_min_pressure")
    is_met_today = True

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return True

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        network = inputs.network
        today = inputs.today
        self.entry = np.arange(network.n_junctions)
        self.factor = np.ones(network.n_junctions)
        self.minimum = inputs.min_pressure
        lowest = lowest_today(inputs)
        self.is_low = lowest < self.minimum
        self._ground = network.elevation[self.entry]
        self._has_tanks = bool(len(network.tanks))
        is_ever_supplied = np.isfinite(lowest)
        if self._has_tanks:
            # A tank's outlet or a pump's suction has no customer, and may fall to zero.
            lowered = np.where(today.serves, lowest - SWING, np.minimum(lowest - SWING, 0.0))
            # A customer whose pressure is positive today keeps it so, or EPANET gives warning 6.
            lowered = np.where(today.serves & (lowest >= 0), lowered.clip(0), lowered)
            floor = np.where(self.is_low, lowered, self.minimum)
        else:
            floor = self.minimum
            is_sometimes_cut_off = is_ever_supplied & ~today.always_supplied
            self.follows_today = bool((self.is_low | is_sometimes_cut_off).any())
        self._least_head = np.where(is_ever_supplied, self._ground + floor, -np.inf)
        self._must_be_supplied = today.always_supplied & today.serves

    def bounds(self, run: States, today: States | None) -> np.ndarray:
        if self.follows_today:
            assert today is not None
            least = np.minimum(self._least_head, today.state[:, : len(self.entry)])
            return np.where(today.supplied, least, -np.inf)
        if self._has_tanks and not run.supplied.all():
            # A junction between a resting pump and a shut valve has no true pressure.
            return np.where(run.supplied | self._must_be_supplied, self._least_head, -np.inf)
        return self._least_head

    def floor(self, today: States) -> np.ndarray:
        """By (instant, junction): the least pressure at some of today's instants."""
        return np.broadcast_to(self.bounds(today, today), today.supplied.shape) - self._ground

    def how(self, row: int, excess: float) -> str:
        if excess > _CUT_OFF:
            return "is cut off"
        return f"is {self.units.pressure.text(excess, 2)} below its least pressure"


class MaxPressure(StateLimit):
    """The greatest pressure, at every instant and every junction that is supplied.

    pressure(junction, t) <= max_pressure
    """

    options = ("max_pressure",)
    wants_lower_setting = True

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return inputs.config.max_pressure is not None

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.entry = np.arange(inputs.network.n_junctions)
        self.factor = np.full(len(self.entry), -1.0)
        self._greatest_head = inputs.network.elevation[self.entry] + inputs.config.max_pressure

    def bounds(self, run: States, today: States | None) -> np.ndarray:
        return np.where(run.supplied, -self._greatest_head, -np.inf)

    def how(self, row: int, excess: float) -> str:
        return f"is {self.units.pressure.text(excess, 2)} over max_pressure"


# The margin of a pipe with no flow. With this scale, the tolerance is 1% of the limit.
_AT_REST = 100 * TOLERANCE


class MaxVelocity(StateLimit):
    """The greatest velocity, at every instant and in every pipe, either way.

    |flow(pipe, t)| <= max_velocity * area(pipe)
    """

    options = ("max_velocity",)
    wants_lower_setting = True

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return inputs.config.max_velocity is not None

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        network = inputs.network
        pipes = np.flatnonzero(network.is_pipe)
        greatest_flow = network.flow_per_velocity[pipes] * inputs.config.max_velocity
        self.entry = np.tile(len(network.node_ids) + pipes, 2)
        self.factor = np.concatenate([-_AT_REST / greatest_flow, _AT_REST / greatest_flow])

    def bounds(self, run: States, today: States | None) -> np.ndarray:
        return np.full(len(self.entry), -_AT_REST)

    def how(self, row: int, excess: float) -> str:
        return f"is {excess / _AT_REST:.0%} over max_velocity"


class OpenLoss(ValveLimit):
    """A new valve loses head even when fully open, so it needs that much drop to pass water.

    inlet pressure - outlet pressure >= valve_open_loss
    """

    options = ("valve_open_loss",)
    wants_lower_setting = True

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return inputs.config.valve_open_loss > 0

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.by_inlet = 1.0
        self.by_outlet = -1.0
        self.bound = inputs.config.valve_open_loss

    def how(self, excess: float) -> str:
        return f"drops {self.units.pressure.text(excess, 2)} less than valve_open_loss"


class PressureRatio(ValveLimit):
    """A new valve cavitates if it takes off too large a share of its inlet pressure.

    outlet pressure - inlet pressure / max_pressure_ratio >= 0
    """

    options = ("max_pressure_ratio",)

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return inputs.config.max_pressure_ratio is not None

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        assert inputs.config.max_pressure_ratio
        self.by_inlet = -1 / inputs.config.max_pressure_ratio
        self.by_outlet = 1.0
        self.bound = 0.0

    def how(self, excess: float) -> str:
        return f"has an outlet {self.units.pressure.text(excess, 2)} too low for max_pressure_ratio"


# A setting may change only so much from one step to the next. The first step follows the last.
#
# |setting(valve, t) - setting(valve, t - 1)| <= max_setting_change


class SettingChange(ScheduleLimit):
    options = ("max_setting_change",)

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return inputs.config.max_setting_change is not None

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        steps = np.eye(inputs.config.steps)
        rise = steps - np.roll(steps, 1, axis=0)
        self.matrix = np.stack([rise, -rise], axis=1).reshape(-1, len(steps))
        self.bound = np.full(len(self.matrix), inputs.config.max_setting_change)

    def how(self, row: int, excess: float, times: np.ndarray) -> str:
        most = self.bound[row]
        unit = self.units.pressure
        what = "shuts or opens" if np.isinf(excess) else f"changes by {unit.text(most + excess, 2)}"
        when = self.network.when(int(times[row // 2]))
        return f"{what} at {when}, but max_setting_change is {unit.significant(most)}"


# Any valve near a tank shifts its cycle, so a design needs some room. The share is this project's
# own choice.
TANK_SHARE = 0.1  # of a tank's range
_EMPTY = 0.01  # m above its least level


def allowed_fall(network: Network) -> np.ndarray:
    """By tank: how far it may be below today's level, in m."""
    empty, full = network.tank_heads.T
    return np.asarray((TANK_SHARE * (full - empty) - NO_TOLERANCE).clip(0))


class TankFloor(StateLimit):
    """A tank's least level, at every instant.

        level(tank, t) >= its lowest level today - a tenth of its range

    Nor may it run empty. A tank that runs empty today has no floor.
    """

    is_met_today = True

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return bool(len(inputs.network.tanks))

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.entry = inputs.network.tanks
        self.factor = np.ones(len(self.entry))
        lowest = inputs.today.lowest[self.entry]
        empty = inputs.network.tank_heads[:, 0] + _EMPTY
        not_empty = np.minimum(lowest, empty + NO_TOLERANCE)
        floor = np.maximum(lowest - allowed_fall(inputs.network), not_empty)
        self._least_head = np.where(lowest > empty, floor, -np.inf)

    def bounds(self, run: States, today: States | None) -> np.ndarray:
        return self._least_head

    def how(self, row: int, excess: float) -> str:
        return f"is {self.units.length.text(excess, 2)} below its least level"


# A tank must recover, so that no design gains by draining it.
#
# In a run of three days or more:
#
#     mean level over the last day >= today's mean - a tenth of its range
#
# In a shorter run:
#
#     level at the end >= the lesser of its first level and of its level at the end today

# From this length on, the first levels no longer tell what the last day is like.
LONG_RUN = 3 * DAY


class _Recovery(RunLimit):
    when: str

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.entry = inputs.network.tanks
        self.row = np.arange(len(self.entry))

    def breach(self, row: int, total: float, today: float, excess: float) -> Breach:
        tank = self.network.entry_name(self.entry[row])
        return Breach(tank, f"is {self.units.length.text(excess, 2)} too low {self.when}", excess)


class LastDayLevel(_Recovery, MeanLimit):
    when = "through the last day"

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return bool(len(inputs.network.tanks)) and inputs.today.duration >= LONG_RUN

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.since = inputs.today.duration - DAY

    def value(self, block: Block) -> np.ndarray:
        return block.state[:, self.entry]

    def value_gradient(self, block: Block) -> float:
        return 1.0

    def gradient_in_time(self, block: Block) -> np.ndarray:
        """A level does not jump when a pump switches, so its mean is that of fixed times.

        This takes back out what the level at a switch gains merely by being read later.
        """
        level = self.value(block)
        is_inside = (block.time >= self.since) & (block.time < self.end)
        rise = np.diff(level, axis=0, append=level[-1:])
        return np.asarray(-rise * is_inside[:, None] / (self.end - self.since))

    def requirement(self, today: np.ndarray) -> tuple[float, np.ndarray]:
        return 1.0, today - allowed_fall(self.network)


class EndLevel(_Recovery):
    when = "at the end"

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return bool(len(inputs.network.tanks)) and 0 < inputs.today.duration < LONG_RUN

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self._duration = inputs.today.duration
        self._first_head = inputs.today.first_head

    def total(self, block: Block) -> np.ndarray:
        return np.asarray(self._is_last(block) @ block.state[:, self.entry])

    def gradient(self, block: Block) -> np.ndarray:
        return np.outer(self._is_last(block), np.ones(len(self.entry)))

    def requirement(self, today: np.ndarray) -> tuple[float, np.ndarray]:
        return 1.0, np.minimum(self._first_head, today)

    def _is_last(self, block: Block) -> np.ndarray:
        """One at the instant that reaches the run's duration, and zero at all others."""
        has_ended = (block.time >= self._duration) * 1.0
        return np.diff(has_ended, prepend=has_ended[0])


# With tanks, a customer who is short of pressure today may get only a little shorter on average.
#
#     mean of max(minimum - pressure(junction, t), 0) <= today's mean + 0.5 m
#
# Without this, the junction could be held at its lowest pressure all day long.

_ALLOWED_GROWTH = SWING - NO_TOLERANCE


def _short_customers(inputs: LimitInputs) -> np.ndarray:
    is_low = lowest_today(inputs) < inputs.min_pressure
    return np.flatnonzero(is_low & inputs.today.serves & inputs.today.always_supplied)


class Shortfall(MeanLimit):
    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return bool(len(inputs.network.tanks) and len(_short_customers(inputs)))

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.entry = _short_customers(inputs)
        self.row = np.arange(len(self.entry))
        self.stand_in = _ShortfallAtEachInstant(inputs)
        self._minimum = inputs.min_pressure[self.entry]
        self._wanted_head = inputs.network.elevation[self.entry] + self._minimum

    def value(self, block: Block) -> np.ndarray:
        return np.asarray((self._wanted_head - block.state[:, self.entry]).clip(0, self._minimum))

    def value_gradient(self, block: Block) -> np.ndarray:
        short = self.value(block)
        return np.asarray(-1.0 * ((short > 0) & (short < self._minimum)))

    def requirement(self, today: np.ndarray) -> tuple[float, np.ndarray]:
        return -1.0, -today - _ALLOWED_GROWTH

    def breach(self, row: int, total: float, today: float, excess: float) -> Breach:
        junction = self.network.entry_name(self.entry[row])
        how = f"falls short by {self.units.pressure.text(excess, 2)} too much on average"
        return Breach(junction, how, excess)


class _ShortfallAtEachInstant(StateLimit):
    """If the shortfall grows by no more than is allowed at any instant, neither does its mean."""

    is_met_today = True
    follows_today = True

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        return Shortfall.applies(inputs)

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.entry = _short_customers(inputs)
        self.factor = np.ones(len(self.entry))
        self._wanted_head = inputs.network.elevation[self.entry] + inputs.min_pressure[self.entry]

    def bounds(self, run: States, today: States | None) -> np.ndarray:
        assert today is not None
        return np.minimum(self._wanted_head, today.state[:, self.entry]) - _ALLOWED_GROWTH

    def how(self, row: int, excess: float) -> str:
        return f"falls short by {self.units.pressure.text(excess, 2)} too much"


# A tank must go on filling and emptying, or its water goes stale.
#
# Over the second half of a run of three days or more:
#
#     sum of |change in level| >= turnover_share * today's sum
#
# This is asked of each tank whose level travels a tenth of its range a day today.


class Turnover(RunLimit):
    """Keeps tanks filling and emptying. Its total is the level's travel in metres a day."""

    options = ("turnover_share",)

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        is_asked = inputs.asks_service and inputs.config.turnover_share > 0
        return is_asked and bool(len(inputs.network.tanks)) and inputs.today.duration >= LONG_RUN

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        self.entry = inputs.network.tanks
        self.row = np.arange(len(self.entry))
        self._half = inputs.today.duration / 2

    def total(self, block: Block) -> np.ndarray:
        return np.asarray(np.abs(self._changes(block)).sum(axis=0) * DAY / self._half)

    def gradient(self, block: Block) -> np.ndarray:
        way = np.pad(np.sign(self._changes(block)), ((1, 1), (0, 0)))
        return np.asarray(-np.diff(way, axis=0) * DAY / self._half)

    def requirement(self, today: np.ndarray) -> tuple[float, np.ndarray]:
        empty, full = self.network.tank_heads.T
        least = np.minimum(self.config.turnover_share * today + NO_TOLERANCE, today)
        return 1.0, np.where(today > TANK_SHARE * (full - empty) - NO_TOLERANCE, least, -np.inf)

    def breach(self, row: int, total: float, today: float, excess: float) -> Breach:
        tank = self.network.entry_name(self.entry[row])
        return Breach(tank, f"keeps only {total / today:.0%} of its turnover", excess)

    def _changes(self, block: Block) -> np.ndarray:
        counts = block.time[:-1, None] >= self._half
        return np.asarray(np.diff(block.state[:, self.entry], axis=0) * counts)


# A reservoir that the network fills must go on getting its water.
#
#     mean net inflow(reservoir) >= delivery_share * today's mean
#
# This is asked of each reservoir that takes more than 1% of all that leaves the network today.

_TRIFLE = 0.01  # of all that leaves the network
_WHOLE_DELIVERY = 10.0  # as a margin. With this scale, the tolerance is 0.2% of today's delivery.


def _receiving_reservoirs(inputs: LimitInputs) -> np.ndarray:
    network = inputs.network
    nodes = len(network.node_ids)
    flow = inputs.today.mean_flow
    taken = np.bincount(network.end, flow, nodes) - np.bincount(network.start, flow, nodes)
    reservoirs = np.setdiff1d(np.arange(network.n_junctions, nodes), network.tanks)
    return np.asarray(reservoirs[taken[reservoirs] > _TRIFLE * taken.clip(0).sum() + 1e-6])


class Deliveries(MeanLimit):
    options = ("delivery_share",)

    @classmethod
    def applies(cls, inputs: LimitInputs) -> bool:
        is_asked = inputs.asks_service and inputs.config.delivery_share > 0
        return is_asked and bool(len(_receiving_reservoirs(inputs)))

    def __init__(self, inputs: LimitInputs) -> None:
        super().__init__(inputs)
        network = inputs.network
        self._reservoirs = _receiving_reservoirs(inputs)
        inward = network.inflow_signs(self._reservoirs)
        self.row, links = np.nonzero(inward)
        self.entry = len(network.node_ids) + links
        self._sign = inward[self.row, links]
        self._into_rows = self._sign[:, None] * (self.row[:, None] == np.arange(len(inward)))

    def value(self, block: Block) -> np.ndarray:
        return np.asarray(block.state[:, self.entry] @ self._into_rows)

    def value_gradient(self, block: Block) -> np.ndarray:
        return np.asarray(self._sign)

    def requirement(self, today: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least = min(self.config.delivery_share * _WHOLE_DELIVERY + NO_TOLERANCE, _WHOLE_DELIVERY)
        return _WHOLE_DELIVERY / today, np.full(len(today), least)

    def breach(self, row: int, total: float, today: float, excess: float) -> Breach:
        reservoir = f"reservoir {self.network.node_ids[self._reservoirs[row]]}"
        return Breach(reservoir, f"gets only {max(total / today, 0):.0%} of today's water", excess)


LIMITS: tuple[type[Limit], ...] = (
    MinPressure,  # first, so that a junction's number is also that of its row
    TankFloor,
    MaxPressure,
    MaxVelocity,
    OpenLoss,
    PressureRatio,
    SettingChange,
    EndLevel,
    LastDayLevel,
    Shortfall,
    Turnover,
    Deliveries,
)
LIMIT_OPTIONS = tuple(option for limit in LIMITS for option in limit.options)
