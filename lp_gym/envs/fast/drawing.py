"""`draw_episodes` for an environment, with the very same episodes: quicker for very many rows, and for just one."""

import functools
from collections.abc import Callable

import numpy as np

from lp_gym.envs.fast.uniform import for_batches
from lp_gym.model.arrays import columns
from lp_gym.model.channels.fading import GammaChannel
from lp_gym.model.episodes import Episodes, draw_episodes
from lp_gym.model.sampling import scale_and_pick
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.source import Candidates

_MANY_ROWS = 1024
_TINY, _MINUS_HALF = np.array(1e-300), np.array(-0.5)  # NumPy takes longer to convert a float than to use it.


def drawing(scenario: Scenario, count: int) -> Callable[[np.random.Generator], Episodes]:
    channel, source = scenario.channel, scenario.source
    is_gamma_2 = type(channel) is GammaChannel and (channel.shape, channel.mean, channel.min_gain) == (2, 1, 0)
    is_drawn = type(source) is Candidates and source.sizes is None and source.probabilities is None
    is_plain = not (scenario.gain_history or scenario.estimate)
    if count * scenario.num_phones == 1 and is_gamma_2 and is_drawn and is_plain:
        return _OneOfThePapers(scenario)
    return functools.partial(_any_episodes, scenario, count)


def _any_episodes(scenario: Scenario, count: int, rng: np.random.Generator) -> Episodes:
    return draw_episodes(scenario, for_batches(rng) if count >= _MANY_ROWS else rng, count)


class _OneOfThePapers:
    """One episode with drawn candidates and Gamma(2) gains, from one call of the generator."""

    def __init__(self, scenario: Scenario) -> None:
        self._width, self._slots, self._bits = scenario.num_candidates, scenario.num_slots, scenario.total_bits
        self._columns, model = columns(self._width, 1), draw_episodes(scenario, np.random.default_rng(0), 1)
        self._constant = model.periods, model.context, model.unannounced, model.records
        self._nothing = model.history

    def __call__(self, rng: np.random.Generator) -> Episodes:
        width, start = self._width, 2 * self._width + 1
        numbers = rng.random(start + 2 * self._slots)
        sizes, chances = numbers[:width], numbers[width : start - 1]
        tasks, _ = scale_and_pick(numbers[start - 1 : start], self._columns, sizes, self._bits, chances, 1.0)
        gains = np.log(numbers[start : -self._slots] * numbers[-self._slots :] + _TINY) * _MINUS_HALF
        drawn = sizes[None, None, None], chances[None, None, None], tasks[None]
        return Episodes._make((*drawn, *self._constant, gains[None, None], self._nothing, self._nothing))
