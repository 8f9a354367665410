"""A class that is named in the zips which SB3's `CheckpointCallback` saved during a `train` of release 0.2.0."""

from typing import Any

from stable_baselines3.common.buffers import RolloutBuffer


class PairedBuffer(RolloutBuffer):
    """SB3's own buffer. It takes the keywords that those zips hold, so that `PPO.load` opens them."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        own = ("copies", "balance", "scenarios", "order", "unit")
        super().__init__(*arguments, **{name: value for name, value in keywords.items() if name not in own})
