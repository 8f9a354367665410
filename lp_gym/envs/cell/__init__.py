"""Several phones on one uplink: the environments for Gymnasium and PettingZoo."""

import importlib.util
from typing import Any

from lp_gym.model.checks import InputError


def parallel_env(reward: str = "team", *, env_id: str = "LivePrefetch/Cell-v0", **keywords: Any) -> Any:
    """Build a cell for PettingZoo, with the agents `phone_0`, `phone_1` and so on.

    Each agent has the action and the observation of one phone, and after it any traits in which the phones differ.
    `state()` is the observation of the Gymnasium environment.

    Args:
        reward: "team" gives every phone minus the mean cost, and "own" gives each minus its own. An id here stands
            for `env_id`, so that `parallel_env("LivePrefetch/Edge-v0")` works.
        env_id: The id whose keywords the cell begins from.
        **keywords: Those of that id, such as `num_phones`.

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

    if isinstance(reward, str) and "-v" in reward:
        reward, env_id = "team", reward
    return ParallelCell(reward, env_id, keywords)
