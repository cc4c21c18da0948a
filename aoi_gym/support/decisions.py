"""Checks on decisions from outside, made before any kernel sees them."""

from typing import Any

import numpy as np

from aoi_gym.support.arrays import Array, Bits, Ints
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError

_ONE_BYTE_TYPES = frozenset(np.dtype(kind) for kind in (np.int8, np.uint8, np.bool_))
_SCALAR_TYPES = (int, np.int64, bool)
_BYTE = np.dtype(np.uint8)


def numeric(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numbers of shape {shape}, got {shown(values)}")
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, got shape {array.shape}")
    return array


def whole_numbers(name: str, values: Any, shape: tuple[int, ...], low: int, high: int) -> Ints:
    array = numeric(name, values, shape)
    if array.dtype.kind != "f" and array.size <= 16:  # here Python is quicker than NumPy
        listed = array.tolist() if array.ndim == 1 else array.ravel().tolist()
        if low <= min(listed) and max(listed) <= high:
            return array.astype(np.int64, order="C")
    allowed = (array >= low) & (array <= high)
    if array.dtype.kind == "f":
        allowed &= array == np.floor(array)
    if not allowed.all():
        wanted = "0 or 1" if (low, high) == (0, 1) else f"whole numbers from {low} to {high:,}"
        raise InputError(f"{name} must hold only {wanted}, got {array[~allowed].flat[0]}")
    return array.astype(np.int64, order="C")


def zeros_and_ones(name: str, values: Any, shape: tuple[int, ...], rows: int) -> Bits:
    """A private copy of the decisions, in `rows` rows."""
    if type(values) is np.ndarray and values.shape == shape and values.dtype in _ONE_BYTE_TYPES:
        # The usual case, on every environment's hot path.
        if values.size <= 512:
            content = bytearray(values.tobytes())
            if not content.strip(b"\0\1"):
                return np.ndarray((rows, len(content) // rows), _BYTE, content)
        elif values.view(_BYTE).max() <= 1:
            return values.astype(_BYTE, order="C").reshape(rows, -1)
    elif not shape and type(values) in _SCALAR_TYPES and values in (0, 1):
        return np.ndarray((1, 1), _BYTE, bytearray([values]))
    return whole_numbers(name, values, shape, 0, 1).astype(_BYTE).reshape(rows, -1)
