"""Deep deterministic policy gradient (Lillicrap et al. 2016), with the options of Fujimoto et al. (2018)."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium import Space
from gymnasium.vector import VectorEnv
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from algorithms.exploration import ladder
from algorithms.graph import Graph
from algorithms.networks import Scaler, bfloat16_pays, export_weights, load_weights, mlp, seeded, to_tensors
from algorithms.optimiser import Optimiser
from algorithms.protocols import Array, Columns, Experience, Policy, Seat, Update, Weights
from algorithms.rollout import Stepper
from algorithms.settings import ReplaySettings
from algorithms.spaces import ContinuousActions, observation_size


class DDPGSettings(ReplaySettings):
    noise: tuple[NonNegativeFloat, NonNegativeFloat] = (0.1, 0.5)
    """The range over which the actors' starting action noise is spread; actions count as -1 to 1."""
    noise_decay: float = Field(0.3, gt=0, le=1)
    """The share of the noise that is left at the end of the run; it falls exponentially."""
    twin_critics: bool = False
    """Train two critics and bootstrap from the lower, against overestimation."""
    target_noise: NonNegativeFloat = 0.0
    """Noise on the next action in the targets, which smooths the critic."""
    target_rate: float = Field(0.01, gt=0, le=1)
    """How far the target networks move toward the trained ones in a gradient step."""
    policy_delay: PositiveInt = 2
    """Gradient steps of the critic for each one of the policy."""
    policy_rate_factor: PositiveFloat = 0.3
    """The policy's step size as a share of `learning_rate`."""
    saturation_weight: NonNegativeFloat = 1e-3
    """A penalty on policy outputs deep in the flat ends of tanh, from where no gradient leads back."""
    departure_weight: NonNegativeFloat = 0.0
    """A penalty on squared actions. Where the middle action is a good rule, it keeps to that until the
    critic sees a gain."""
    bfloat16: bool | None = None
    """Whether the learner's hidden layers multiply in bfloat16. By default they do where the processor has
    instructions for it, if they are at least 256 wide, or 64 wide with batches of 2,048."""


class DeterministicPolicy(nn.Module):
    def __init__(self, inputs: int, outputs: int, settings: DDPGSettings):
        super().__init__()
        self.scaler = Scaler(inputs)
        self.body = mlp(inputs, settings.hidden, outputs, output_gain=0.01)

    @torch.inference_mode()
    def act(self, observations: Array) -> Array:
        outputs = self.body(self.scaler(torch.as_tensor(observations, dtype=torch.float32)))
        actions: Array = np.tanh(outputs.numpy())
        return actions


class DDPGCollector:
    kept = ("_stepper",)

    def __init__(self, policy: DeterministicPolicy, stepper: Stepper, settings: DDPGSettings):
        self._policy = policy
        self._stepper = stepper
        self._settings = settings

    def load(self, weights: Weights) -> None:
        load_weights(self._policy, weights)

    def collect(self, progress: float) -> Experience:
        deviations = ladder(self._stepper.seat, self._settings.noise, self._settings.noise_decay, progress)

        def explore(observations: Array, first: Array) -> Array:
            actions = self._policy.act(observations)
            actions += self._stepper.rng.normal(0, deviations[:, np.newaxis], actions.shape)
            return actions.clip(-1, 1)

        return replace(self._stepper.roll(explore), metrics={"exploration/noise": float(deviations.mean())})


class DDPGLearner:
    kept = (
        "_policy",
        "_critics",
        "_target_body",
        "_target_critics",
        "_policy_optimiser",
        "_critic_optimiser",
        "_noise",
        "_steps",
    )

    def __init__(
        self,
        policy: DeterministicPolicy,
        critics: nn.ModuleList,
        settings: DDPGSettings,
        seed: int,
        device: str,
    ):
        self._policy = policy.to(device)
        self._critics = critics.to(device)
        self._target_body = deepcopy(policy.body).requires_grad_(False)
        self._target_critics = deepcopy(critics).requires_grad_(False)
        self._settings = settings
        self._device = device
        self._policy_optimiser = Optimiser(policy, settings, settings.policy_rate_factor)
        self._critic_optimiser = Optimiser(critics, settings)
        self._noise = torch.Generator().manual_seed(seed)
        self._steps = 0

    def weights(self) -> Weights:
        return export_weights(self._policy)

    def update(self, batch: Columns, progress: float) -> Update:
        settings, scaler, data = self._settings, self._policy.scaler, to_tensors(batch, self._device)
        self._policy_optimiser.anneal(progress)
        self._critic_optimiser.anneal(progress)
        scaler.observe(data["observation"])

        targets = data["reward"] + data["discount"] * self._next_values(scaler(data["next_observation"]))
        columns = (scaler(data["observation"]), data["action"], targets, data["weight"])
        errors, policy_losses = [], []
        for scaled, action, target, weight in zip(
            *(column.split(settings.batch_size) for column in columns), strict=True
        ):
            error = self._values(self._critics, scaled, action) - target
            self._critic_optimiser.descend((weight * error.square()).mean())
            errors.append(error[0].detach())
            self._steps += 1
            if self._steps % settings.policy_delay == 0:
                policy_losses.append(self._improve_policy(scaled))
        self._move_targets(len(errors))

        joined = torch.cat(errors)
        metrics = {"loss/critic": float(joined.square().mean()), "value/target": float(targets.mean())}
        if policy_losses:
            metrics["loss/policy"] = float(torch.stack(policy_losses).mean())
        return Update(len(errors), metrics, joined.abs().cpu().numpy())

    @staticmethod
    def _values(critics: nn.ModuleList, scaled: Tensor, actions: Tensor) -> Tensor:
        inputs = torch.cat([scaled, actions], dim=1)
        return torch.stack([critic(inputs).squeeze(1) for critic in critics])

    @torch.no_grad()
    def _next_values(self, scaled: Tensor) -> Tensor:
        values = []
        for piece in scaled.split(1024):  # Pieces that fit the cache.
            actions = self._target_body(piece).tanh()
            if self._settings.target_noise:
                noise = torch.randn(actions.shape, generator=self._noise).to(self._device)
                actions = (actions + self._settings.target_noise * noise.clamp(-2.5, 2.5)).clamp(-1, 1)
            values.append(self._values(self._target_critics, piece, actions).amin(0))
        return torch.cat(values)

    def _improve_policy(self, scaled: Tensor) -> Tensor:
        outputs = self._policy.body(scaled)
        loss: Tensor = -self._critics[0](torch.cat([scaled, outputs.tanh()], dim=1)).mean()
        saturation = (outputs.abs() - 2).relu().square().mean()
        penalty = self._settings.saturation_weight * saturation
        if self._settings.departure_weight:
            penalty = penalty + self._settings.departure_weight * outputs.square().mean()
        self._policy_optimiser.descend(loss + penalty)
        return loss.detach()

    @torch.no_grad()
    def _move_targets(self, steps: int) -> None:
        """Move once a fetch, as far as `steps` small moves would, so that a fetch has one set of targets."""
        rate = 1 - (1 - self._settings.target_rate) ** steps
        for target, trained in (
            (self._target_body, self._policy.body),
            (self._target_critics, self._critics),
        ):
            for slow, fast in zip(target.parameters(), trained.parameters(), strict=True):
                slow.lerp_(fast, rate)


class DDPG:
    def __init__(self, settings: DDPGSettings, observations: Space[Any], actions: Space[Any]):
        self.envs = settings.envs
        self.feed = settings.feed()
        self._settings = settings
        self._inputs = observation_size(observations)
        self._actions = ContinuousActions(actions)

    def _network(self, seed: int = 0) -> DeterministicPolicy:
        with seeded(seed):
            return DeterministicPolicy(self._inputs, self._actions.size, self._settings)

    def collector(self, env: VectorEnv[Any, Any, Any], seat: Seat) -> DDPGCollector:
        stepper = Stepper(env, seat, self._actions, self._settings)
        return DDPGCollector(self._network(), stepper, self._settings)

    def learner(self, seed: int, device: str) -> DDPGLearner:
        inputs, count = self._inputs + self._actions.size, 2 if self._settings.twin_critics else 1
        with seeded(seed + 1):
            critics = nn.ModuleList(mlp(inputs, self._settings.hidden, 1, 0.1) for _ in range(count))
        policy, settings = self._network(seed), self._settings
        pays = bfloat16_pays(settings.hidden, settings.batch_size, device)
        for network in (policy.body, *critics):
            network.in_bfloat16 = pays if settings.bfloat16 is None else settings.bfloat16
        return DDPGLearner(policy, critics, self._settings, seed, device)

    def policy(self, weights: Weights) -> Policy:
        network = self._network()
        load_weights(network, weights)
        return lambda observations, first: self._actions.decode(network.act(observations))

    def graph(self, weights: Weights) -> Graph:
        network = self._network()
        load_weights(network, weights)
        return Graph(network, lambda seen: network.body(network.scaler(seen)).tanh(), self._actions)
