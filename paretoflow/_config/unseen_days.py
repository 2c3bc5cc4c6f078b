"""How far an unseen day differs from the model's own. The figures are this project's choices."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Spreads:
    """The table `unseen_days`. The first five are standard deviations of a factor's logarithm."""

    all_friction: float = 0.05
    pipe_friction: float = 0.15
    day_demand: float = 0.07
    junction_demand: float = 0.2
    hour_demand: float = 0.05
    shifted_share: float = 0.5  # of days, half of them an hour early and half an hour late
    allowed_shortfall: float = 0.5  # m
