"""Argument checks shared by the public functions. Each message names argument, value and rule."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
T = TypeVar("T")


def instance(name: str, value: Any, kind: type[T]) -> T:
    """Return `value` if it is a `kind`."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be of type {kind.__name__}, got {value!r}")
    return value


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an int in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    number = int(value)
    if number < low or (high is not None and number > high):
        rule = f"at least {low}" if high is None else f"between {low} and {high}"
        raise ValueError(f"{name} must be {rule}, got {number}")
    return number


def reals(name: str, value: Any, low: float, high: float) -> Array:
    """Return a number, list or array as a float array of the same shape, within [low, high]."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "iufO" or (
            given.dtype.kind == "O" and any(x is None or isinstance(x, str) for x in given.flat)
        ):
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be real (a number or an array), got {value!r}") from None
    except OverflowError:
        raise ValueError(f"{name} is too large for a float, got {value!r}") from None
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        raise ValueError(f"{name} must lie in [{low:g}, {high:g}], got {array[outside][0]}")
    return array


def real(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """Return `value` as one finite float in [low, high]."""
    array = reals(name, value, low, high)
    if array.ndim:
        raise TypeError(f"{name} must be a single number, got {value!r}")
    if not np.isfinite(array):
        raise ValueError(f"{name} must be finite, got {value!r}")
    return float(array)


def positive(name: str, value: Any) -> float:
    """Return `value` as one finite float above zero."""
    if reals(name, value, -math.inf, math.inf).min(initial=1.0) <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return real(name, value)


def unwrap(array: Any) -> Any:
    """Turn a zero-dimensional result into a Python scalar, and leave other arrays alone."""
    array = np.asarray(array)
    return array if array.ndim else array.item()
