"""Controls that go by the clock: a valve holds one outlet head through each period.

    outlet head(valve, t) = x(valve, period of t)

A subclass only says which steps make up a period.
"""

import numpy as np

from paretoflow._formulation.limits.kinds import TOLERANCE
from paretoflow._formulation.variables.layout import HeadDerivatives, VariableLayout
from paretoflow._network.design import Design


class Schedule(VariableLayout):
    """Its variables are the outlet heads by (step, valve)."""

    @property
    def head_rows(self) -> int:
        return len(self.period)

    def constant(self, heads: np.ndarray, flow: np.ndarray, fire_flow: float) -> np.ndarray:
        return np.tile(heads, (len(self.period), 1))

    def pack(self, variables: np.ndarray) -> np.ndarray:
        by_period = np.empty((self.period.max() + 1, variables.shape[1]))
        by_period[self.period] = variables
        return by_period.ravel()

    def unpack(self, x: np.ndarray, variables: np.ndarray) -> np.ndarray:
        return np.asarray(x.reshape(self.period.max() + 1, variables.shape[1])[self.period])

    def least(self, valves: int) -> np.ndarray:
        return np.full((self.period.max() + 1) * valves, -np.inf)

    def outlet_heads(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray
    ) -> np.ndarray:
        return np.asarray(variables[steps])

    def derivatives(
        self, variables: np.ndarray, steps: np.ndarray, flow: np.ndarray, flow_by_head: np.ndarray
    ) -> HeadDerivatives:
        valves = variables.shape[1]
        own = self.period[steps, None] * valves + np.arange(valves)
        by_variable = 1.0 * (own[:, :, None] == np.arange((self.period.max() + 1) * valves))
        return HeadDerivatives(by_variable, np.zeros_like(flow_by_head))

    def settings(self, variables: np.ndarray, ground: np.ndarray) -> tuple[np.ndarray, None]:
        return variables - ground, None

    def departure(self, design: Design) -> str:
        if design.answers:
            return f"its valves do not have {self.config.control} control"
        setting = np.nan_to_num(design.setting, nan=-1.0)  # shut is unlike any setting
        spread = np.abs(setting - self.unpack(self.pack(setting), setting)).max(initial=0)
        if spread > TOLERANCE:
            return f"it has more settings than {self.config.control} control allows"
        return ""
