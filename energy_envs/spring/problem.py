"""The spring as training, scoring and the report see it."""

import numpy as np

from energy_envs.arrays import Array, Bools
from energy_envs.design import DesignSpace
from energy_envs.signature import RATIO, Signature, Value
from energy_envs.simulated import SimulatedProblem
from energy_envs.spring.env import ACCELERATIONS, TYPICAL_OFFSET, TYPICAL_SPEED, SpringEnv
from energy_envs.spring.settings import SpringSettings


class Spring(SimulatedProblem):
    def __init__(self, settings: SpringSettings):
        super().__init__(settings, DesignSpace(dict(settings.design)))

    def training_env(self, num_envs: int) -> SpringEnv:
        return SpringEnv(self.designs, num_envs)

    def signature(self) -> Signature:
        inputs = [
            Value("offset", RATIO, f"asinh of the position less the target, over {TYPICAL_OFFSET} m"),
            Value("speed", RATIO, f"asinh of the speed over {TYPICAL_SPEED} m/s"),
            Value("omega", RATIO, "asinh of the natural frequency in rad/s less 0.8"),
            Value("zeta", RATIO, "asinh of the damping ratio less 0.8"),
        ]
        pushes = ", ".join(f"{push:g}" for push in ACCELERATIONS)
        return Signature(inputs, [Value("push", RATIO, f"The index among the accelerations {pushes} m/s2")])

    def follow_rule(self, observations: Array, first: Bools) -> Array:
        """Push toward the target, in proportion to the offset and the speed."""
        wanted = -0.15 * (1 + observations[:, :2].sum(axis=1, keepdims=True))
        nearest: Array = np.abs(ACCELERATIONS - wanted).argmin(axis=1)
        return nearest
