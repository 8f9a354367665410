"""The challenge's scenarios, budget and seeds. Papers cite these by their version: add another, and change none."""

from typing import Any, NamedTuple

ENV_ID = "LivePrefetch/Fast-v0"


class Rules(NamedTuple):
    """A run is one training seed on one scenario."""

    version: int
    scenarios: dict[str, dict[str, Any]]  # By name, what each changes in `ENV_ID`.
    timesteps: int  # For each run.
    seeds: tuple[int, ...]
    episodes: int  # That a run is scored on,
    episode_seed: int  # and the seed that draws them.


FULL = Rules(
    version=1,
    scenarios={
        "fast": {},
        "no-fading": {"channel": {"kind": "constant", "gain": 1}},
        "memory": {"channel": {"kind": "markov", "shape": 2, "correlation": 0.9}},
        "many-candidates": {"num_candidates": 12},
        "long-horizon": {"num_slots": 12, "prefetch_slots": 8},
        "steep-law": {"monomial_order": 4},
        "radio": {"radio": {}},
        "rare-large-task": {"sizes": [3, 2, 1, 14], "probabilities": [0.6, 0.25, 0.12, 0.03]},
    },
    timesteps=200_000,
    seeds=(0, 1, 2),
    episodes=2_000,
    episode_seed=160_804_878,
)

#: A trial. It shares no seed with the challenge, so one may tune on it.
QUICK = FULL._replace(timesteps=20_000, seeds=(100, 101), episodes=200, episode_seed=777)
