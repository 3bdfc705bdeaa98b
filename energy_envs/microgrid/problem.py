"""The microgrid as training, scoring and the report see it."""

import numpy as np

from energy_envs.arrays import Array, Bools
from energy_envs.design import DesignSpace
from energy_envs.microgrid.env import TYPICAL_W, TYPICAL_WH, MicrogridEnv
from energy_envs.microgrid.settings import MicrogridSettings
from energy_envs.signature import Signature, Value, clock
from energy_envs.simulated import SimulatedProblem


class Microgrid(SimulatedProblem):
    def __init__(self, settings: MicrogridSettings):
        self._settings = settings
        super().__init__(settings, DesignSpace(dict(settings.design)))

    def training_env(self, num_envs: int) -> MicrogridEnv:
        return MicrogridEnv(self._settings, self.designs, num_envs)

    def signature(self) -> Signature:
        inputs = [
            Value("charge", f"{TYPICAL_WH:g} Wh", "The battery's charge"),
            Value("expected_net_load", f"{TYPICAL_W:g} W", "The hour's mean load less its PV output"),
            *clock(),
            Value("battery", f"{TYPICAL_WH:g} Wh", f"The capacity less {TYPICAL_WH:g} Wh"),
            Value("pv", f"{TYPICAL_WH:g} Wp", f"The size of the panels less {TYPICAL_WH:g} Wp"),
        ]
        unit = f"{self._settings.departure_w:g} W"
        return Signature(
            inputs, [Value("departure", unit, "The battery's power beyond the expected surplus")]
        )

    def follow_rule(self, observations: Array, first: Bools) -> Array:
        """Store the expected surplus, and cover the expected deficit."""
        return np.zeros((len(observations), 1))
