"""Array types, and the decorator for compiled loops over them."""

import pickle
from collections.abc import Callable, Sized
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Kernel(Generic[Arguments, Returned]):
    """A function that numba compiles at its first call."""

    def __init__(self, function: Callable[Arguments, Returned], helpers: tuple[Callable[..., Any], ...]) -> None:
        self._function, self._helpers = function, helpers
        self._dispatcher: Any = None

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Returned:
        if self._dispatcher is not None:
            try:
                return cast(Returned, self._dispatcher(*arguments))
            except (EOFError, OSError, pickle.UnpicklingError):  # The cache failed on other types of arguments.
                self._dispatcher = None
        return self.for_types_of(*arguments)(*arguments)  # type: ignore[call-arg]

    def for_types_of(self, *arguments: Any) -> Callable[Arguments, Returned]:
        """The machine code for these arguments. It is quicker to call, since it does not check their types again."""
        import numba.extending

        for helper in self._helpers:
            numba.extending.register_jitable(forceinline=True, **_options(helper))(helper)
        self._helpers, signature = (), tuple(numba.typeof(argument) for argument in arguments)
        for attempt in ("read", "rebuild", "do without"):
            try:
                if attempt != "read" or self._dispatcher is None:
                    self._dispatcher = numba.njit(
                        self._function, cache=attempt != "do without", **_options(self._function)
                    )
                if not hasattr(self._dispatcher, "compile"):  # NUMBA_DISABLE_JIT is set.
                    return self._function
                if attempt == "rebuild":
                    self._dispatcher.recompile()  # This empties the cache's index.
                return cast(Callable[Arguments, Returned], self._dispatcher.compile(signature))
            except Exception as error:  # A killed process left a damaged file, or there is nowhere to keep one.
                if isinstance(error, numba.core.errors.NumbaError) or attempt == "do without":
                    raise
        raise AssertionError


def compiled(*helpers: Callable[..., Any]) -> Callable[[Callable[Arguments, Returned]], Kernel[Arguments, Returned]]:
    """Make a function a `Kernel`. `helpers` are the plain functions that it calls.

    Helpers must live in the function's own file, because numba's cache watches only that file.
    """
    return lambda function: Kernel(function, helpers)


def borrows(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark a compiled function or a helper that neither creates nor returns an array. It then counts no references."""
    vars(function)["borrows"] = True
    return function


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    return {"error_model": "numpy", "no_cfunc_wrapper": True} | (
        {"_nrt": False} if vars(function).get("borrows") else {}
    )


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
