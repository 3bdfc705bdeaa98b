"""The training environment, voltray/Planning-v0."""

import numpy as np

from energy_envs.arrays import Array, Bools, Floats
from energy_envs.batched import BatchedEnv
from energy_envs.planning.interface import Interface
from energy_envs.planning.market import Luck
from energy_envs.planning.settings import YEARS
from energy_envs.planning.simulation import Simulation
from energy_envs.planning.starts import Start

REWARD_UNIT = 1000.0
"""In EUR of the first year."""


class PlanningEnv(BatchedEnv):
    """A step is a year, and all rows begin and end their 25 years together.

    The reward is what a purchase is expected to gain over all the remaining years, less its cost, already
    discounted; buying nothing earns 0. Summed over an episode, that is on average the plan's score less that
    of never buying, but without the luck of prices and failures. The first year's reward also counts from the
    best offer of that year, which no action changes, so that it is of the size of the others.
    """

    kept = ("_np_random", "_simulation", "_first_offer", "_episodes")

    def __init__(self, interface: Interface, num_envs: int):
        super().__init__(num_envs, interface.observation_space, interface.action_space)
        self._interface = interface
        self._first_offer = np.zeros(num_envs)
        self._episodes = 0
        self.begin(np.ones(num_envs, dtype=bool))

    def begin(self, rows: Bools) -> None:
        model = self._interface.model
        start = Start.of(model, self.num_envs)
        start.vary(model, self.np_random)
        self._simulation = Simulation(model, start, Luck(self.np_random, self.num_envs))

    def advance(self, actions: Array) -> tuple[Floats, Bools, Bools]:
        simulation, appraiser = self._simulation, self._interface.appraiser
        purchase = self._interface.purchase(simulation, actions)
        buyers = np.flatnonzero(actions[:, :-2] @ np.ones(actions.shape[1] - 2) + actions[:, -1])
        before = appraiser.held(simulation, buyers)
        bought = simulation.buy(purchase)
        gains = -appraiser.spent(simulation, bought) - self._first_offer * (simulation.year == 0)
        gains[buyers] += appraiser.held(simulation, buyers) - before
        simulation.finish_year(bought)
        self._episodes += simulation.year == YEARS
        ended = np.full(self.num_envs, simulation.year == YEARS)
        return gains / REWARD_UNIT, ended, np.zeros(self.num_envs, dtype=bool)

    def observe(self) -> Array:
        if self._simulation.year == YEARS:
            return np.zeros((self.num_envs, *self._interface.observation_space.shape), dtype=np.float32)
        offers = self._interface.appraiser.offers(self._simulation)
        preference = None
        if self._simulation.year == 0:
            self._first_offer = offers.gains.max(axis=0).clip(min=0)
            # Cheap panels are the best opening only for a plan that renews them well. Left free, a learner
            # drops that opening before it has learned to.
            if self._episodes < self._interface.model.settings.guided_episodes:
                preference = self.np_random.random(offers.gains.shape)
        return self._interface.observe(self._simulation, offers, preference)
