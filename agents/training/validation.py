"""The cost of fixed episodes, which picks a run's best checkpoint. No solver is involved."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from lp_gym.agents.family import Family
from lp_gym.agents.training.environment import Lane
from lp_gym.agents.training.plays import Simulation, Stream
from lp_gym.envs.aids import BasePreprocessor, preprocessor_for
from lp_gym.envs.spaces import Spaces
from lp_gym.model.arrays import Floats
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario

# Training seeds lie in [2^31, 2^32) and this is above them, so neither meets an evaluation seed below 2^31.
_SEED = 2**32
_FAMILY_SCENARIOS = 64

Rule = Callable[[Lane], Floats]  # Gives the shares to send.


class Validation:
    """The mean cost of a period under the rule `learned`. Unless the aids are model-free, the demand phase counts
    in expectation.

    Over the files of a set or the scenarios of a family it is the geometric mean, in which each counts alike.
    """

    def __init__(self, scenario: Scenario, trained: BasePreprocessor, family: Family | None, learned: Rule) -> None:
        if family:
            rng = np.random.default_rng(_SEED)
            parts = [family.draw(rng) for _ in range(_FAMILY_SCENARIOS)]
        else:
            parts = scenario.for_split("validation").by_file()
        aids = dataclasses.replace(trained.aids, expected_demand=not trained.aids.model_free)
        self._lanes = []
        for part in parts:
            preprocessor = dataclasses.replace(preprocessor_for(part, Spaces.of(part), aids), ladder=trained.ladder)
            self._lanes.append(Lane(Simulation(part, _num_episodes(part, len(parts))), preprocessor))
        self._learned = learned

    def energy(self) -> float:
        return self._mean(self._learned)

    def simple_energies(self) -> dict[str, float]:
        """Those of fixed schedules, which need no solver."""
        rules = {"no prefetching": 0, "the likeliest task, evenly": 1}
        return {name: self._mean(functools.partial(_evenly, count)) for name, count in rules.items()}

    def _mean(self, rule: Rule) -> float:
        energies = []
        for lane in self._lanes:
            stream, periods, total = Stream(_SEED, np.random.default_rng(_SEED)), lane.scenario.source.max_periods, 0.0
            for _ in range(periods):
                lane.begin(stream)
                while lane.steps_left:
                    total -= float(lane.send(rule(lane)).mean())
            energies.append(total / periods)
        if len(energies) == 1:
            return energies[0]
        return float(np.exp(np.log(np.maximum(energies, 1e-300)).mean()))


def _num_episodes(part: Scenario, num_parts: int) -> int:
    """A replay plays each of its periods equally often, if it can afford to play them all."""
    if part.is_cell:
        return max(2**16 // (part.num_phones * part.num_slots), 16)
    affordable, periods = 2**18 // (episode_numbers(part) * num_parts), part.source.num_records
    count = int(np.clip(affordable, 16, 16_384))
    if 0 < periods <= 4 * count:
        return max(count // periods, 1) * periods
    return count


def _evenly(prefetched: int, lane: Lane) -> Floats:
    """Prefetch that many of the likeliest candidates, and send at an even pace in both phases."""
    demand_slots, slots_left = lane.scenario.demand_slots, lane.steps_left + 1
    chances = lane.view.state.probabilities
    if slots_left <= demand_slots:
        return np.full(chances.shape, 1 / slots_left)
    is_chosen = np.argsort(np.argsort(-chances, axis=1), axis=1) < prefetched
    return is_chosen / (slots_left - demand_slots)
