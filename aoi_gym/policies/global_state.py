"""Borrows what a Python policy uses besides its own object, and gives it back as it was."""

import contextlib
import random
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from aoi_gym.policies.protocol import Policy

# The global generators belong to the whole process, and Dask may run tasks on threads.
_IN_USE = threading.RLock()


def own_generators(policy: object) -> list[Any]:
    """Those among its attributes."""
    torch = sys.modules.get("torch")
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    kinds += (torch.Generator,) if torch else ()  # type: ignore[assignment]
    found = [each for each in getattr(policy, "__dict__", {}).values() if isinstance(each, kinds)]
    return [each for each in found if not isinstance(each, random.SystemRandom)]


def generator_states(policy: object) -> list[Any]:
    """Of the global generators of Python, NumPy and torch, and of the policy's own."""
    return [
        each.bit_generator.state
        if isinstance(each, np.random.Generator)
        else (getattr(each, "getstate", None) or each.get_state)()
        for each in _global_generators() + own_generators(policy)
    ]


def restore_generators(policy: object, states: list[Any]) -> None:
    for each, state in zip(_global_generators() + own_generators(policy), states, strict=False):
        if isinstance(each, np.random.Generator):
            each.bit_generator.state = state
        else:
            (getattr(each, "setstate", None) or each.set_state)(state)


@contextlib.contextmanager
def seeded_globals(policy: Policy, seed: int) -> Iterator[None]:
    """So that a policy that draws from the global generators repeats."""
    if policy.is_self_contained:
        yield
        return
    with _IN_USE, evaluation_mode(policy):
        generators, before = _global_generators(), generator_states(None)
        for each in generators:
            (getattr(each, "manual_seed", None) or each.seed)(seed)
        try:
            yield
        finally:
            restore_generators(None, before)


@contextlib.contextmanager
def evaluation_mode(policy: Policy) -> Iterator[None]:
    """For every torch module that is called. In training mode, batch norm reads the other rows."""
    torch, switched, thread = sys.modules.get("torch"), list[Any](), threading.get_ident()
    if not (torch and policy.is_trained_agent):
        yield
        return

    def switch(module: Any, inputs: Any = None) -> None:
        if module.training and threading.get_ident() == thread:
            module.training = False
            switched.append(module)
            for part in module._modules.values():  # TorchScript calls no hook for these
                if part is not None:
                    switch(part)

    with torch.nn.modules.module.register_module_forward_pre_hook(switch):
        try:
            yield
        finally:
            for module in switched:
                module.training = True


def _global_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [random, np.random, *([torch.default_generator] if torch else [])]
