"""Several phones on one uplink: the environments for Gymnasium and PettingZoo."""

import importlib.util
from typing import Any

from lp_gym.model.checks import InputError


def parallel_env(reward: str = "team", **keywords: Any) -> Any:
    """Build the cell of `LivePrefetch/Cell-v0` for PettingZoo, with the agents `phone_0`, `phone_1` and so on.

    Each agent has the observation and the action of `Fast-v0`. `state()` is the observation of `Cell-v0`.

    Args:
        reward: "team" gives every phone minus the mean energy, and "own" gives each minus its own.
        **keywords: Those of `Cell-v0`, such as `num_phones`.

    Returns:
        A `pettingzoo.ParallelEnv`.

    Raises:
        InputError: A keyword is unusable, or PettingZoo is not installed.

    Example:
        >>> env = parallel_env(num_phones=2)
        >>> observations, infos = env.reset(seed=0)
        >>> env.agents, observations["phone_1"].shape, env.state().shape
        (['phone_0', 'phone_1'], (10,), (20,))
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise InputError('PettingZoo is not installed: in your clone of lp-gym, run pip install ".[pettingzoo]".')
    from lp_gym.envs.cell.parallel import ParallelCell

    return ParallelCell(reward, keywords)
