"""Instants of any load or day, as our own hydraulics take them, and real valves at rest in them."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from paretoflow._hydraulics import newton
from paretoflow._hydraulics.components import loss_per_coefficient
from paretoflow._hydraulics.solver import Balance, Drives, Topology, ValvePlaces
from paretoflow._network.control import Loops
from paretoflow._network.design import Design
from paretoflow._settings.steady_model import Model

MODELS_OWN = -1  # in place of the number of an unseen day
_HEAD_TOLERANCE = 1e-2  # m before a last Newton step, which leaves far under a millimetre
_TOLERANCE = 1e-3  # m of a controller's error
_MOST_MOVES = 60
# After each of so many moves, the hydraulics take one Newton step, and so converge together with
# the controllers. Later moves wait for a balance, which is slower but surer.
_HASTY_MOVES = 6
_FIRST_MOVE = 6.0  # m: the longest move of a controller, which halves whenever it overshoots
# A loop whose error answers its position by less than this is taken to answer by this much. That
# keeps Newton's method from running away where valves are shut, wide open, or fighting.
_LEAST_ANSWER = 0.05
_SHUTTING = -1e3  # m: the setting that stands in for a valve's being held shut
_PROBE = 1e-5  # the change by which a control is differentiated


@dataclass(frozen=True, eq=False)
class Conditions:
    """Each array is by instant. Tanks and links are as today's run has them then."""

    day: np.ndarray
    load: np.ndarray  # an index into `Study.load_names`
    time: np.ndarray
    step: np.ndarray
    demand: np.ndarray
    mode: np.ndarray
    setting: np.ndarray
    friction: np.ndarray
    state: np.ndarray  # a first guess, with the sources' true heads
    status: np.ndarray

    @classmethod
    def of(cls, model: Model) -> "Conditions":
        drives = model.hydraulics.drives
        return cls(
            day=np.full(len(model.owner), MODELS_OWN),
            load=model.instants.load,
            time=model.frozen.time,
            step=model.owner,
            demand=model.frozen.demand,
            mode=drives.mode,
            setting=drives.setting,
            friction=np.ones(drives.setting.shape),
            state=model.today,
            status=model.today_status,
        )

    @classmethod
    def joined(cls, parts: Iterable["Conditions"]) -> "Conditions":
        listed = list(parts)
        return cls(*(np.concatenate([getattr(p, f.name) for p in listed]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: np.ndarray | slice) -> "Conditions":
        return Conditions(*(array[index] for array in vars(self).values()))


class Guess(NamedTuple):
    """Where a solve starts. Each array is by instant."""

    state: np.ndarray
    status: np.ndarray
    position: np.ndarray | None = None  # only under controls of the same kinds


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The hydraulics once every controller is at rest. Arrays are by instant first."""

    balance: Balance
    position: np.ndarray  # by loop
    setting: np.ndarray  # by valve
    has_settled: np.ndarray

    @property
    def state(self) -> np.ndarray:
        return self.balance.state

    def as_guess(self, instants: np.ndarray | slice = slice(None)) -> Guess:
        return Guess(self.state[instants], self.balance.status[instants], self.position[instants])


class RealValves:
    """One layout of valves and closures, whose controls may change from solve to solve."""

    def __init__(self, topology: Topology, conditions: Conditions, design: Design) -> None:
        network = topology.network
        self._topology = topology
        self._conditions = conditions
        self.places = places = ValvePlaces(network, design.placement)
        self.ground = np.array([network.valve_elevation(site) for site in design.sites])
        mode = conditions.mode.copy()
        is_closed = (mode[:, places.links] == newton.CLOSED) & places.is_new
        mode[:, places.links] = np.where(is_closed, newton.CLOSED, places.regulating)
        mode[:, places.closed] = newton.CLOSED
        open_loss = np.zeros(len(network.link_ids))
        bores = np.array([(valve.size or 0) / 1e3 for valve in design.valves])
        coefficients = [valve.loss_coefficient for valve in design.valves]
        open_loss[places.links] = coefficients * loss_per_coefficient(bores)
        setting = conditions.setting.copy()
        self._drives = Drives(mode, setting, np.zeros(mode.shape), conditions.friction, open_loss)

    def at_rest(self, loops: Loops, near: Guess | None = None) -> Equilibrium:
        """By Newton's method on the controllers' positions. Raises NoBalance."""
        conditions = self._conditions
        first = near or conditions
        balance = self._topology.unsolved(first.state, first.status)
        sources = slice(conditions.demand.shape[1], len(self._topology.network.node_ids))
        balance.state[:, sources] = conditions.state[:, sources]
        position = (
            near.position
            if near and near.position is not None
            else np.tile(loops.first, (len(conditions), 1))
        )
        position = position.clip(loops.least, loops.most)
        longest = np.full(position.shape, _FIRST_MOVE)
        last_error, last_move = np.zeros((2, *position.shape))
        moving = np.arange(len(conditions))
        tolerance = np.full(len(conditions), _FIRST_MOVE / 2 if len(loops) else _HEAD_TOLERANCE)
        for count in range(_MOST_MOVES):
            is_balanced = self._solve(balance, loops, moving, position[moving], tolerance[moving])
            error = loops.errors(position[moving], *self._readings(loops, balance.state, moving))
            is_at_end = loops.is_at_end(position[moving], error)
            goes_on = ((np.abs(error) > _TOLERANCE) & ~is_at_end).any(axis=1) | ~is_balanced
            moving = moving[goes_on]
            if not len(moving):
                break
            error, is_at_end = error[goes_on], is_at_end[goes_on]
            responses = self.responses(balance, moving)
            answers = self._answers(loops, balance.state, moving, position[moving], responses)[0]
            move = _solved_for(answers, error[:, :, None], is_at_end)[:, :, 0]
            # A loop whose valves are shut or wide open has no answer, and goes as far as it may.
            is_deaf = (answers.diagonal(axis1=1, axis2=2) < _LEAST_ANSWER) & ~is_at_end
            move = np.where(
                is_deaf & (np.abs(error) > _TOLERANCE), np.sign(error) * _FIRST_MOVE, move
            )
            has_overshot = error * last_error[moving] < -(last_error[moving] ** 2) / 4
            has_overshot |= is_deaf & (error * last_error[moving] < 0)
            longest[moving] = np.where(
                has_overshot, np.abs(last_move[moving]) / 2, 1.5 * longest[moving]
            )
            last_error[moving] = error
            reach = np.maximum(longest[moving], np.abs(error))  # a move by the error is always safe
            last_move[moving] = move.clip(-reach, reach)
            position[moving] = (position[moving] + last_move[moving]).clip(loops.least, loops.most)
            hasty = 3 * np.abs(last_move[moving]).max(axis=1) if count < _HASTY_MOVES else 0.0
            tolerance[moving] = np.maximum(hasty, _HEAD_TOLERANCE)
        has_settled = np.ones(len(conditions), dtype=bool)
        has_settled[moving] = False
        return Equilibrium(
            balance, position, _settings(loops, conditions.step, position), has_settled
        )

    def responses(self, balance: Balance, instants: np.ndarray | None = None) -> np.ndarray:
        """By (instant, valve, state entry): the change for a metre of setting, all others held."""
        links = self.places.links
        is_active = balance.status[:, links] == newton.ACTIVE
        loss = -self.places.way * (is_active if instants is None else is_active[instants])
        return self._topology.responses(balance, links, loss, instants=instants)

    def flows(self, state: np.ndarray) -> np.ndarray:
        """Each valve's, in the last axis. It serves for responses too."""
        return np.asarray(state[..., self.places.flows] * self.places.way)

    def outlets(self, rest: Equilibrium) -> np.ndarray:
        """By (instant, valve): about the pressure just behind it, at the level of its setting."""
        places = self.places
        before, behind = (
            rest.state[:, own] - self.ground for own in (places.upstream, places.downstream)
        )
        is_shut = rest.balance.status[:, places.links] == newton.SHUT
        return np.where(is_shut, behind, np.minimum(rest.setting, before))

    def open_losses(self, rest: Equilibrium) -> np.ndarray:
        """By (instant, valve): what a new valve loses if it stands wide open, or else zero."""
        links = self.places.links
        is_open = rest.balance.status[:, links] == newton.OPEN
        return np.asarray(is_open * self._drives.open_loss[links] * self.flows(rest.state) ** 2)

    def slopes(
        self,
        loops: Loops,
        rest: Equilibrium,
        responses: np.ndarray,
        probes: list[tuple[Loops, float]],
    ) -> tuple[np.ndarray, np.ndarray]:
        """How the settings and the positions at rest follow a change of the controls.

        They are by (instant, valve or loop, probe). Each probe is the controls after a small
        change, with the size of that change.
        """
        step = self._conditions.step
        position = rest.position
        direct = np.empty((*rest.setting.shape, len(probes)))
        for k, (probed, size) in enumerate(probes):
            direct[:, :, k] = (_settings(probed, step, position) - rest.setting) / size
        if not len(loops):
            return direct, direct[:, :0]
        every = np.arange(len(step))
        readings = self._readings(loops, rest.state, every)
        error = loops.errors(position, *readings)
        answers, by_setting, by_position = self._answers(
            loops, rest.state, every, position, responses
        )
        errors = [(own.errors(position, *readings) - error) / size for own, size in probes]
        pushed = np.stack(errors, axis=2) + by_setting @ direct
        moved = _solved_for(answers, pushed, loops.is_at_end(position, error))
        return direct + by_position @ moved, moved

    def _solve(
        self,
        balance: Balance,
        loops: Loops,
        instants: np.ndarray,
        position: np.ndarray,
        tolerance: np.ndarray,
    ) -> np.ndarray:
        """Improves these instants in place. Returns whether each one has reached its balance."""
        conditions = self._conditions
        setting = _settings(loops, conditions.step[instants], position)
        self._drives.setting[instants[:, None], self.places.links] = setting + self.ground
        steps = self._topology.solve(balance, conditions.demand, self._drives, tolerance, instants)
        return steps < _HEAD_TOLERANCE

    def _readings(
        self, loops: Loops, state: np.ndarray, instants: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = instants[:, None]
        flow = state[rows, self.places.flows[loops.leaders]] * self.places.way[loops.leaders]
        return flow, state[rows, loops.read] - self._topology.network.elevation[loops.read]

    def _answers(
        self,
        loops: Loops,
        state: np.ndarray,
        instants: np.ndarray,
        position: np.ndarray,
        responses: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By instant: how far each error falls for each position, and the two factors of that.

        Those are each error's change for each setting, and each setting's for each position.
        """
        flow, pressure = self._readings(loops, state, instants)
        error = loops.errors(position, flow, pressure)
        by_own, by_flow, by_pressure = (
            (loops.errors(position + a, flow + b, pressure + c) - error)[:, :, None] / _PROBE
            for a, b, c in _PROBE * np.eye(3)
        )
        by_setting = by_flow * self.flows(responses)[:, :, loops.leaders].mT
        by_setting += by_pressure * responses[:, :, loops.read].mT
        step = self._conditions.step[instants]
        moved = (
            _settings(loops, step, position + _PROBE) - _settings(loops, step, position)
        ) / _PROBE
        is_member = [
            [valve in own for own in loops.members] for valve in range(len(loops.controls))
        ]
        by_position = moved[:, :, None] * is_member
        return -by_own * np.eye(len(loops)) - by_setting @ by_position, by_setting, by_position


def _solved_for(answers: np.ndarray, errors: np.ndarray, is_held: np.ndarray) -> np.ndarray:
    """The moves that undo each column of errors. A loop that is held does not move."""
    identity = np.eye(answers.shape[1])
    answers = np.where(is_held[:, :, None] | is_held[:, None], identity, answers)
    own = answers.diagonal(axis1=1, axis2=2)
    # Gershgorin's bound spares most instants their eigenvalues.
    least = (own + np.abs(own) - np.abs(answers).sum(axis=2)).min(axis=1)
    if len(identity) > 1 and (doubtful := least < _LEAST_ANSWER).any():
        least[doubtful] = np.linalg.eigvals(answers[doubtful]).real.min(axis=1)
    answers = answers + (_LEAST_ANSWER - least).clip(0)[:, None, None] * identity
    return np.linalg.solve(answers, errors * ~is_held[:, :, None])


def _settings(loops: Loops, step: np.ndarray, position: np.ndarray) -> np.ndarray:
    setting = loops.settings(step, position)
    return np.where(np.isnan(setting), _SHUTTING, setting)
