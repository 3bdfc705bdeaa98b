"""Gradient descent as all the learners do it."""

import torch
from torch import Tensor, nn

from algorithms.settings import AlgorithmSettings


class Optimiser:
    """Fused Adam with a linearly falling step size and a limit on the gradient's length."""

    kept = ("_adam",)

    def __init__(
        self,
        network: nn.Module,
        settings: AlgorithmSettings,
        rate_factor: float = 1.0,
        epsilon: float = 1e-8,
        weight_decay: float = 0.0,
    ):
        self._parameters = list(network.parameters())
        self._settings = settings
        self._initial_rate = settings.learning_rate * rate_factor
        self._adam = torch.optim.AdamW(
            self._parameters, lr=self._initial_rate, eps=epsilon, weight_decay=weight_decay, fused=True
        )

    def anneal(self, progress: float) -> None:
        share = 1 - progress * (1 - self._settings.learning_rate_decay)
        self._adam.param_groups[0]["lr"] = self._initial_rate * share

    def descend(self, loss: Tensor) -> None:
        """Take one step. Only this network's gradients are computed, whatever else the loss runs through."""
        self._adam.zero_grad()
        loss.backward(inputs=self._parameters)
        self.step()

    def step(self) -> Tensor:
        """Take one step along the gradients that the parameters hold, and return their uncut length."""
        length = nn.utils.clip_grad_norm_(self._parameters, self._settings.max_gradient_norm, foreach=True)
        self._adam.step()
        return length
