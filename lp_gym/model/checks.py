"""Validation of users' values, and the limits past which we refuse."""

import inspect
import math
import reprlib
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from lp_gym.model.arrays import Floats

MAX_CANDIDATES = 10_000
MAX_SLOTS = 10_000
MAX_HISTORY = 1000
MAX_CHANNEL_STATES = 512
MAX_TASKS = 100_000
MAX_PERIODS = 10_000
MAX_BATCH_NUMBERS = 2**27  # Numbers in one batch of drawn episodes: 1 GiB.
MIN_GAIN, MAX_GAIN = 1e-15, 1e15

Built = TypeVar("Built")


class InputError(ValueError):
    """A value or file that lp-gym cannot use. It is a `ValueError`, whose message names the cause and the fix."""


def number(field: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not -1e308 < value < 1e308:  # type: ignore[operator]
        raise InputError(f"{field} must be a finite number, not {reprlib.repr(value)}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:.10g}" if high == math.inf else f"between {low:.10g} and {high:.10g}"
        raise InputError(f"{field} must be {allowed}, not {float(value):.10g}.")
    return float(value)


def positive(field: str, value: Any) -> float:
    """A finite number above zero."""
    if number(field, value) <= 0:
        raise InputError(f"{field} must be above 0, not {value}.")
    return float(value)


def whole(field: str, value: Any, low: int, high: float = math.inf) -> int:
    """A whole number in [low, high]."""
    if not number(field, value, low, high).is_integer():
        raise InputError(f"{field} must be a whole number, not {value}.")
    return int(value)


def choice(field: str, value: Any, allowed: Collection[str]) -> str:
    """One of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{field} must be one of {', '.join(allowed)}; not {reprlib.repr(value)}.")
    return value


def array(field: str, values: Any, low: float = 0.0, high: float = math.inf) -> Floats:
    """A fresh array of finite numbers in [low, high]."""
    try:
        found = np.asarray(values)
        if found.dtype.kind not in "iufO" or found.ndim == 0:
            raise TypeError
        result = found.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{field} must be a list of numbers (or of equally long lists), not {reprlib.repr(values)}."
        ) from None
    bad = ~(np.isfinite(result) & (result >= low) & (result <= high))
    if bad.any():
        where = tuple(np.argwhere(bad)[0].tolist())
        number(f"{field}{list(where)}", float(result[where]), low, high)
    return result


def vector(field: str, values: Any, limit: int, low: float = 0.0, high: float = math.inf) -> Floats:
    """A flat list of 1 to `limit` finite numbers in [low, high]."""
    result = array(field, values, low, high)
    if result.ndim != 1 or not 1 <= len(result) <= limit:
        raise InputError(f"{field} must be a flat list of 1 to {limit:,} numbers, not shape {result.shape}.")
    return result


def summing_to_one(field: str, values: Floats) -> Floats:
    """Probabilities along the last axis, with rounding of up to 1e-6 scaled away."""
    totals = values.sum(axis=-1, keepdims=True)
    worst = int(np.abs(totals - 1).argmax())
    if abs(totals.flat[worst] - 1) > 1.000001e-6:
        row = f" (row {worst})" if values.ndim > 1 else ""
        raise InputError(f"{field}{row} must sum to 1, not {totals.flat[worst]:.9g}: divide them by their sum.")
    result: Floats = values / totals
    return result


def build(field: str, factory: Callable[..., Built], options: Mapping[str, Any]) -> Built:
    """Call `factory(**options)`, naming any option that is unknown or missing."""
    signature = inspect.signature(factory)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise InputError(f"{field}: {error}. It takes: {', '.join(signature.parameters)}.") from None
    return factory(**options)
