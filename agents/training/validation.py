"""Energy on fixed episodes, which picks a run's best checkpoint. No solver is involved."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from lp_gym.agents.family import Family
from lp_gym.agents.training.batches import EpisodeBatch
from lp_gym.envs.aids import Aids
from lp_gym.model.arrays import Floats
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario

# Training seeds lie in [2^31, 2^32) and this is above them, so neither meets an evaluation seed below 2^31.
_SEED = 2**32
_FAMILY_SCENARIOS = 64

Rule = Callable[[EpisodeBatch], Floats]  # Gives the shares to send.


class Validation:
    """The mean energy of a period under the rule `learned`. Unless the aids are model-free, the demand phase counts
    in expectation.

    Over the files of a set or the scenarios of a family it is the geometric mean, in which each counts alike.
    """

    def __init__(self, scenario: Scenario, aids: Aids, family: Family | None, learned: Rule) -> None:
        if family:
            rng = np.random.default_rng(_SEED)
            parts = [family.draw(rng) for _ in range(_FAMILY_SCENARIOS)]
        else:
            parts = scenario.for_split("validation").by_file()
        aids = dataclasses.replace(aids, expected_demand=not aids.model_free)
        self._batches = [EpisodeBatch(part, aids, _num_episodes(part, len(parts))) for part in parts]
        self._learned = learned

    def energy(self) -> float:
        return self._mean(self._learned)

    def simple_energies(self) -> dict[str, float]:
        """Those of fixed schedules, which need no solver."""
        rules = {"no prefetching": 0, "the likeliest task, evenly": 1}
        return {name: self._mean(functools.partial(_evenly, count)) for name, count in rules.items()}

    def _mean(self, rule: Rule) -> float:
        energies = []
        for batch in self._batches:
            rng, periods, total = np.random.default_rng(_SEED), batch.scenario.source.max_periods, 0.0
            batch.forget()
            for _ in range(periods):
                batch.begin(rng)
                while batch.steps_left:
                    total -= float(batch.send(rule(batch)).mean())
            energies.append(total / periods)
        if len(energies) == 1:
            return energies[0]
        return float(np.exp(np.log(np.maximum(energies, 1e-300)).mean()))


def _num_episodes(part: Scenario, num_parts: int) -> int:
    """A replay plays each of its periods equally often, if it can afford to play them all."""
    affordable, periods = 2**18 // (episode_numbers(part) * num_parts), part.source.num_records
    count = int(np.clip(affordable, 16, 16_384))
    if 0 < periods <= 4 * count:
        return max(count // periods, 1) * periods
    return count


def _evenly(prefetched: int, batch: EpisodeBatch) -> Floats:
    """Prefetch that many of the likeliest candidates, and send at an even pace in both phases."""
    demand_slots, slots_left = batch.scenario.demand_slots, batch.steps_left + 1
    chances = batch.view.state.probabilities
    if slots_left <= demand_slots:
        return np.full(chances.shape, 1 / slots_left)
    is_chosen = np.argsort(np.argsort(-chances, axis=1), axis=1) < prefetched
    return is_chosen / (slots_left - demand_slots)
