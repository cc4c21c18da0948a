"""Borrows what a Python policy uses besides its own object, and gives it back as it was."""

import contextlib
import copy
import random
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_gym.policies.contents import held
from aoi_gym.policies.protocol import Policy

# The global generators belong to the whole process, and Dask may run tasks on threads.
_IN_USE = threading.RLock()


class Generators:
    """The global generators of Python, NumPy and torch, and any that the holder can reach."""

    def __init__(self, holder: object) -> None:
        torch = sys.modules.get("torch")
        kinds = (np.random.Generator, np.random.RandomState, random.Random)
        self._global = [random, np.random, *([torch.default_generator] if torch else [])]
        own = held(holder, *kinds, *([torch.Generator] if torch else []))
        shared = (*self._global, np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
        self.own = [
            each for each in own if each not in shared and not isinstance(each, random.SystemRandom)
        ]

    def seed_global(self, seed: int) -> None:
        for each in self._global:
            (getattr(each, "manual_seed", None) or each.seed)(seed)

    def states(self) -> list[Any]:
        return [_state(each) for each in (*self._global, *self.own)]

    def restore(self, states: list[Any]) -> None:
        for each, state in zip((*self._global, *self.own), states, strict=True):
            if isinstance(each, np.random.Generator):
                each.bit_generator.state = state
            else:
                (getattr(each, "setstate", None) or each.set_state)(state)


@contextlib.contextmanager
def borrowed(policy: Policy, seed: int) -> Iterator[None]:
    """Seeds the global generators, so that a policy that draws from them repeats."""
    with _IN_USE, evaluation_mode(policy):
        generators = Generators(policy)
        before = generators.states()
        generators.seed_global(seed)
        try:
            yield
        finally:
            generators.restore(before)


@contextlib.contextmanager
def evaluation_mode(policy: Policy) -> Iterator[None]:
    """In training mode, batch norm reads the other rows and rewrites its statistics."""
    torch = sys.modules.get("torch")
    modules = held(policy, torch.nn.Module) if torch and policy.is_trained_agent else []
    training = [part for module in modules for part in module.modules() if part.training]
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in training:
            module.training = True


def own_copy(policy: Policy) -> Policy:
    """To play with, so that the caller's object stays as it is."""
    return policy if policy.memoryless else copy.deepcopy(policy)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return (getattr(generator, "getstate", None) or generator.get_state)()
