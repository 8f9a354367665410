"""Reaching the single environments inside a vector of them, in this process or in worker processes."""

from collections.abc import Callable
from typing import Any

from lp_gym.envs.base import APPLY


def apply_to_rows(vector: Any, function: Callable[..., Any], *arguments: Any) -> list[Any]:
    """`function(env, *arguments)` for the outermost wrapper of each row, run in the process that holds the row.

    `vector` is Gymnasium's or SB3's. `function` is a module's own, and does not raise: that would end a worker.
    """
    if hasattr(vector, "envs"):
        return [function(env, *arguments) for env in vector.envs]
    call = vector.env_method if hasattr(vector, "env_method") else vector.call
    call("admit_functions")
    return list(call(APPLY, function, *arguments))
