"""Which scenarios a run learns from and is validated on: its own, the files of a set, or draws from a family."""

import functools

import numpy as np

from lp_gym.agents.family import Family
from lp_gym.agents.training.lanes import Lane, LaneSource
from lp_gym.envs.aids import Aids
from lp_gym.model.scenario import Scenario


def lanes_of_parts(parts: list[Scenario], aids: Aids, lanes: int, count: int, copies: int, jitter: float) -> LaneSource:
    """Distinct parts in each rollout. Each has its own unit of energy, so files count alike at any level."""

    @functools.cache
    def lane_of(part: int) -> tuple[Lane, float]:
        lane = Lane(parts[part], aids, count, copies, jitter)
        return lane, lane.typical_cost(4096)

    return lambda rng: [lane_of(part) for part in rng.choice(len(parts), lanes, replace=False).tolist()]


def lanes_of_family(family: Family, aids: Aids, lanes: int, count: int, copies: int) -> LaneSource:
    """Fresh scenarios in each rollout."""

    def source(rng: np.random.Generator) -> list[tuple[Lane, float]]:
        drawn = (Lane(family.draw(rng), aids, count, copies) for _ in range(lanes))
        return [(lane, lane.typical_cost(32)) for lane in drawn]

    return source
