"""Energy on fixed episodes, which picks a run's best checkpoint. No solver is involved."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from lp_gym.agents.family import Family
from lp_gym.agents.training.lanes import Lane
from lp_gym.envs.aids import Aids
from lp_gym.model.episodes import episode_numbers
from lp_gym.model.scenario import Scenario

# Training seeds lie in [2^31, 2^32) and this is above them, so neither meets an evaluation seed below 2^31.
_SEED = 2**32
_FAMILY_SCENARIOS = 64


class Validation:
    """The mean energy of a period, with the demand phase in expectation.

    Over the files of a set or the scenarios of a family it is the geometric mean, in which each counts alike.
    """

    def __init__(self, scenario: Scenario, aids: Aids, family: Family | None, num_candidates: int) -> None:
        rng = np.random.default_rng(_SEED)
        parts = (
            [family.draw(rng) for _ in range(_FAMILY_SCENARIOS)]
            if family
            else scenario.for_split("validation").by_file()
        )
        aids = dataclasses.replace(aids, expected_demand=True, shaping=False)
        counts = (int(np.clip(2**18 // (episode_numbers(part) * len(parts)), 16, 16_384)) for part in parts)
        self._lanes = [Lane(part, aids, count) for part, count in zip(parts, counts, strict=True)]
        self._num_candidates = num_candidates  # The model's.

    def energy(self, model: Any) -> float:
        """That of an SB3 model's deterministic actions."""
        return self._mean(functools.partial(self._spent, model))

    def simple_energies(self) -> dict[str, float]:
        """Those of fixed schedules, which need no solver."""
        rules = {"no prefetching": 0, "the likeliest task, evenly": 1}
        return {name: self._mean(functools.partial(_spent_evenly, count)) for name, count in rules.items()}

    def _mean(self, spent: Callable[[Lane], float]) -> float:
        energies = []
        for lane in self._lanes:
            rng, periods, total = np.random.default_rng(_SEED), lane.scenario.source.max_periods, 0.0
            lane.forget()
            for _ in range(periods):
                lane.begin(rng)
                while lane.steps_left:
                    total += spent(lane)
            energies.append(total / periods)
        if len(energies) == 1:
            return energies[0]
        return float(np.exp(np.log(np.maximum(energies, 1e-300)).mean()))

    def _spent(self, model: Any, lane: Lane) -> float:
        shown = lane.observations(self._num_candidates)
        parts = np.array_split(shown, -(-len(shown) // 2048))  # Small enough for the processor's cache.
        actions = np.concatenate([model.predict(part, deterministic=True)[0] for part in parts])
        return -float(lane.step(actions[:, : lane.scenario.num_candidates].astype(np.float64)).mean())


def _spent_evenly(prefetched: int, lane: Lane) -> float:
    """Prefetch that many of the likeliest candidates, and send at an even pace in both phases."""
    scenario, slots_left, chances = lane.scenario, lane.steps_left + 1, lane.view.state.probabilities
    if slots_left <= scenario.demand_slots:
        return -float(lane.send(np.full(chances.shape, 1 / slots_left)).mean())
    is_chosen = np.argsort(np.argsort(-chances, axis=1), axis=1) < prefetched
    return -float(lane.send(is_chosen / (slots_left - scenario.demand_slots)).mean())
