"""Small cells whose optima a general convex solver has found over the whole tree."""

import json

import numpy as np
import pytest
from support import ROOT

from lp_gym.model.episodes import draw_episodes

CASES = [
    *json.loads((ROOT / "tests" / "reference_cell.json").read_text()),
    *json.loads((ROOT / "tests" / "reference_edge.json").read_text())["trees"],
]
every_case = pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))


def all_paths(cell, slots):
    """Episodes with each possible run of gains in the first slots, and their chances."""
    law = cell.channel.law
    states = np.array(list(np.ndindex(*[len(law.gains)] * (cell.num_phones * slots))))
    states = states.reshape(-1, cell.num_phones, slots)
    steps = law.transitions[law.rows(law.gains[states[..., :-1]]), states[..., 1:]]
    episodes = draw_episodes(cell, np.random.default_rng(0), len(states))
    episodes.gains[..., :slots] = law.gains[states]
    return episodes, law.stationary[states[..., 0]].prod(axis=1) * steps.prod(axis=(1, 2))
