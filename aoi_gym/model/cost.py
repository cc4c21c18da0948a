"""The cost. Kernels compile this very function, so it imports nothing."""

from typing import Any


def cost(w: float, active: Any, passive: Any, users: int = 1) -> Any:
    """From Σ weight·age^z over `users`, and the passive age^z.

    A term that w gives no weight is dropped, even if it is infinite.
    """
    if w == 0:
        return passive
    if w == 1:
        return w / users * active
    return w / users * active + (1 - w) * passive
