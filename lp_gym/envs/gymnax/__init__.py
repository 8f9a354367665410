"""`make_gymnax`. JAX is imported only when it is called."""

import importlib.util
from typing import Any

from lp_gym.envs.functional import make_functional
from lp_gym.model.checks import InputError
from lp_gym.model.ids import full_id


def make_gymnax(
    env_id: str, *, pool_size: int | None = None, pool_seed: int = 0, five_values: bool = False, **keywords: Any
) -> tuple[Any, Any]:
    """An environment for gymnax, whose `reset` picks from a pool of episodes that NumPy drew.

    The pool lies in the parameters. `env.draw_params(seed)` gives parameters with another, which may replace them at
    any step without compiling anything again.

    Args:
        env_id: Such as "LivePrefetch/Fast-v0".
        pool_size: How many episodes. The default is 65,536, or as many as make about four million numbers if that is
            fewer. `env.pool_size` tells.
        pool_seed: Draws the first pool, from a stream apart from those of `evaluate` and Gymnasium's `reset`.
        five_values: Let `step` return `done` in place of `terminated` and `truncated`, as gymnax 0.x did and as rejax
            0.1.3 expects.
        **keywords: `action_units`, and those of `lp_gym.Scenario`.

    Returns:
        The environment and its parameters, as `gymnax.make` gives them.

    Raises:
        InputError: An argument is unusable, JAX cannot run the energy law, or gymnax is not installed.
    """
    if importlib.util.find_spec("gymnax") is None:
        raise InputError('gymnax is not installed: in your clone of lp-gym, run pip install ".[jax]".')
    from lp_gym.envs.gymnax.pooled import PooledEnv

    env = PooledEnv(full_id(env_id), make_functional(env_id, **keywords), pool_size, pool_seed, five_values)
    return env, env.default_params
