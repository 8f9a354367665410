"""Array types, and the decorator for compiled loops over them."""

import functools
import pickle
from collections.abc import Callable, Sized
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(*helpers: Callable[..., Any]) -> Callable[[Function], Function]:
    """Compile a function with numba at its first call. `helpers` are the plain functions that it calls.

    Helpers must live in the function's own file, because numba's cache watches only that file.
    """

    def decorate(function: Function) -> Function:
        kernel: Any = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal kernel
            if kernel is not None:
                try:
                    return kernel(*arguments)
                except (EOFError, OSError, pickle.UnpicklingError):  # The cache failed on other types of arguments.
                    pass
            import numba.extending

            for helper in helpers if kernel is None else ():
                numba.extending.register_jitable(error_model="numpy", forceinline=True)(helper)
            kernel = _cached(function, arguments)
            return kernel(*arguments)

        return cast(Function, call)

    return decorate


def _cached(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """The function compiled for these arguments, through numba's cache if that works."""
    import numba

    signature = tuple(numba.typeof(argument) for argument in arguments)
    for attempt in ("read", "rebuild"):
        try:
            kernel = numba.njit(function, cache=True, error_model="numpy")
            if attempt == "rebuild":
                kernel.recompile()  # This empties the cache's index.
            kernel.compile(signature)
        except numba.core.errors.NumbaError:
            raise
        except Exception:  # A killed process left a damaged file, or there is nowhere to keep one.
            continue
        return kernel
    return numba.njit(function, error_model="numpy")


def columns(width: int, rows: int) -> Sized:
    """Something of length `width`, for a compiled loop over the columns of a batch.

    A tuple's length is part of its type, so numba compiles the loop for just this width and unrolls it. That takes a
    second, once, and pays only on many short rows.
    """
    return (0,) * width if rows >= 1024 and width <= 16 else bytes(width)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Mark an array that is shared between environments as read-only."""
    array.flags.writeable = False
    return array
