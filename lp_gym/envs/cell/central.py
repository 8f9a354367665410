"""The cell for Gymnasium, where one agent decides for all the phones."""

from typing import Any

from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.vector import LivePrefetchVectorEnv
from lp_gym.model.phones import USUAL_PHONES


class CellEnv(LivePrefetchEnv):
    """K phones share one uplink by time. Each has its own candidates, task and gains, and the single phone's rules.

    ## Action
    The phones' actions, end to end: K × L numbers.

    ## Observation
    The phones' observations, end to end. If the phones differ, each ends with the traits in which they do.

    ## Reward
    Minus the mean cost a phone, with the airtime shared out so that it is least.

    ## Start
    The options `gains`, `sizes`, `probabilities` and `task` have a row for each phone, or are the same for all.

    ## Info
    The single phone's, with a row for each phone, and each one's `airtime`. The airtimes sum to at most K.

    ## Arguments
    `num_phones` or `phones`, and the single phone's, but for a program.
    """

    def __init__(self, *, num_phones: int = USUAL_PHONES, **keywords: Any) -> None:
        super().__init__(num_phones=num_phones, **keywords)


class CellVectorEnv(LivePrefetchVectorEnv):
    """`num_envs` copies of `CellEnv`, stepped in one call. It takes the arguments of `LivePrefetchVectorEnv` too."""

    def __init__(self, num_envs: int = 1, *, num_phones: int = USUAL_PHONES, **keywords: Any) -> None:
        super().__init__(num_envs, num_phones=num_phones, **keywords)
