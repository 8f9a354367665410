"""What code needs to run on NumPy, torch and JAX alike. It is written against the array API standard.

Only `repeat`, `either` and `without_gradient` know one library from another, since the standard has no word for them.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any  # Of any of the three libraries.

_FOLLOWS_THE_STANDARD = hasattr(np, "cumulative_sum")  # NumPy from 2.1 on. The adapter for it is slow to import.


def is_numpy(values: Array) -> bool:
    return isinstance(values, np.ndarray | np.generic | float | int)


def namespace(values: Array) -> Any:
    """The functions of the library that these values belong to. By custom they are called `xp`."""
    if is_numpy(values):
        return np if _FOLLOWS_THE_STANDARD else array_api_compat.array_namespace(np.empty(0))
    return array_api_compat.array_namespace(values)


def like(model: Array, values: Any) -> Array:
    """Numbers as an array with the library, the precision and the device of `model`."""
    if is_numpy(model):
        return np.asarray(values, dtype=np.float64)
    device = model.device if array_api_compat.is_torch_array(model) else None  # JAX places its own.
    return namespace(model).asarray(np.array(values), dtype=model.dtype, device=device)


def at_least(values: Array, floor: float) -> Array:
    return namespace(values).maximum(values, like(values, floor))


def at_most(values: Array, ceiling: float) -> Array:
    return namespace(values).minimum(values, like(values, ceiling))


def is_single_precision(values: Array) -> bool:
    """JAX computes in float32 unless it is told otherwise."""
    return not is_numpy(values) and bool(namespace(values).finfo(values.dtype).bits < 64)


def without_gradient(values: Array) -> Array:
    if array_api_compat.is_jax_array(values):
        import jax

        return jax.lax.stop_gradient(values)
    return values.detach() if array_api_compat.is_torch_array(values) else values


def repeat(times: int, improve: Callable[[tuple[Array, ...]], tuple[Array, ...]], start: tuple[Array, ...]) -> Any:
    """Apply a function so many times. JAX compiles it once, and not once for each time."""
    if array_api_compat.is_jax_array(start[0]):
        import jax

        return jax.lax.fori_loop(0, times, lambda _, carried: improve(carried), start)
    for _ in range(times):
        start = improve(start)
    return start


def either(condition: Array, if_true: Callable[[], Array], if_false: Callable[[], Array]) -> Array:
    """`where`, which on NumPy does not compute a side that no entry takes."""
    if is_numpy(condition) and (count := np.count_nonzero(condition)) in (0, condition.size):
        return if_true() if count else if_false()
    return namespace(condition).where(condition, if_true(), if_false())
