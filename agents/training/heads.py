"""How an actor's outputs become actions.

Written out, as torch's distribution classes cost more than these small networks do. `log_spread`
is a parameter of every network, and only `Normal` reads it, as only `Coin` has `extras`.
"""

import torch
from torch import Tensor
from torch.nn import functional

_TINY = 1e-30


class Coin:
    """It never samples: the compiled rollout does."""

    def __init__(self, outputs: Tensor, log_spread: Tensor, extras: Tensor) -> None:
        self._weights, shifts, ceilings = extras.T
        logits = outputs[:, 0] + shifts - ceilings.log()
        self._sends = ceilings * logits.sigmoid()
        self._waits = 1 - ceilings + ceilings * (-logits).sigmoid()

    def log_probability(self, actions: Tensor) -> Tensor:
        return (torch.where(actions > 0, self._sends, self._waits) + _TINY).log()

    def entropy(self) -> Tensor:
        terms = (
            probabilities * (probabilities + _TINY).log()
            for probabilities in (self._sends, self._waits)
        )
        entropy: Tensor = -self._weights * sum(terms)
        return entropy


class CategoricalHead:
    def __init__(self, outputs: Tensor, log_spread: Tensor, extras: Tensor) -> None:
        self._logits = outputs

    def sample(self) -> Tensor:
        return torch.multinomial(self._logits.softmax(dim=1), 1)[:, 0]

    def log_probability(self, actions: Tensor) -> Tensor:
        return -functional.cross_entropy(self._logits, actions, reduction="none")

    def entropy(self) -> Tensor:
        logs = self._logits.log_softmax(dim=1)
        return -(logs.exp() * logs).sum(dim=1)


class Normal:
    def __init__(self, outputs: Tensor, log_spread: Tensor, extras: Tensor) -> None:
        self._means, self._log_spread = outputs, log_spread

    def sample(self) -> Tensor:
        return self._means + self._log_spread.exp() * torch.randn_like(self._means)

    def log_probability(self, actions: Tensor) -> Tensor:
        distance = (actions - self._means) / self._log_spread.exp()
        return (-distance.square() / 2 - self._log_spread).sum(dim=1)

    def entropy(self) -> Tensor:
        return self._log_spread.sum().expand(len(self._means))
