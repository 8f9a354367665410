"""Array types, and the decorator for compiled loops over them."""

import functools
import gc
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

_MOST_PLAIN_CALLS = 300
_DAMAGED_CACHE = (EOFError, OSError, pickle.UnpicklingError)  # A killed process can leave half a file.


class Compiled(Generic[Arguments, Returned]):
    """A function under `compiled`."""

    def __init__(
        self,
        function: Callable[Arguments, Returned],
        helpers: tuple[Callable[..., Any], ...],
        after_rows: int,
        count_rows: Callable[..., int] | None,
    ) -> None:
        self.plain, self._helpers, self._rows_left = function, helpers, after_rows
        self._count_rows, self._least_rows = count_rows, after_rows // _MOST_PLAIN_CALLS
        self._dispatcher: Any = None

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> Returned:
        if self._dispatcher is not None:
            try:
                return self._dispatcher(*arguments)  # type: ignore[no-any-return]
            except _DAMAGED_CACHE:  # It failed on other types of arguments.
                self._dispatcher = None
        return self.for_types_of(*arguments)(*arguments)

    def for_types_of(self, *arguments: Any) -> Callable[..., Returned]:
        """The machine code for these arguments, or `plain` while the job is small."""
        if self._rows_left > 0:
            rows = self._count_rows(*arguments) if self._count_rows else len(arguments[0])
            self._rows_left -= max(rows, self._least_rows)
            if self._rows_left > 0:
                return self.plain
        import numba

        if numba.config.DISABLE_JIT:
            return self.plain
        for helper in self._helpers:
            _let_numba_call(helper)
        signature, was_collecting = tuple(map(numba.typeof, arguments)), gc.isenabled()
        gc.disable()  # Compiling makes so many objects that looking for garbage among them slows it down.
        try:
            self._dispatcher = self._dispatcher or numba.njit(self.plain, cache=True, error_model="numpy")
            try:
                code = self._dispatcher.compile(signature)
            except _DAMAGED_CACHE:
                self._dispatcher.recompile()  # This empties the cache's index.
                code = self._dispatcher.compile(signature)
        except (RuntimeError, OSError):  # There is nowhere to keep a cache.
            self._dispatcher = numba.njit(self.plain, error_model="numpy")
            code = self._dispatcher.compile(signature)
        finally:
            if was_collecting:
                gc.enable()
        return cast(Callable[..., Returned], code)


def compiled(
    *helpers: Callable[..., Any], after_rows: int = 0, count_rows: Callable[..., int] | None = None
) -> Callable[[Callable[Arguments, Returned]], Compiled[Arguments, Returned]]:
    """`numba.njit`, put off until it is needed, since importing numba alone takes longer than a small job.

    `helpers` are the plain functions that the function calls. They must live in its own file, because numba's cache
    watches only that file.

    The function runs as plain Python until its first argument has had `after_rows` rows in all, or it has been called
    some hundred times. Set that only for a loop of float64 arithmetic and comparisons, whose results are the same to
    the last bit either way. `count_rows` may give another measure of its work, from its arguments.
    """
    return lambda function: Compiled(function, helpers, after_rows, count_rows)


def columns(width: int, rows: int) -> Sized:
    """Something of length `width`, for a compiled loop over the columns of a batch.

    A tuple's length is part of its type, so numba compiles the loop for just this width and unrolls it. That takes a
    second, once, and pays only on many short rows, where it makes a vector environment a fifth quicker.
    """
    return (0,) * width if rows >= 1024 and width <= 16 else bytes(width)


@functools.cache
def _let_numba_call(helper: Callable[..., Any]) -> None:
    import numba.extending

    numba.extending.register_jitable(forceinline=True, error_model="numpy")(helper)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Mark an array that is shared between environments as read-only."""
    array.flags.writeable = False
    return array
