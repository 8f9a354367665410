"""The policy `forecast`: a plan against the gains that their history predicts."""

import numpy as np

from lp_gym.baselines.optimum.convex import foresight
from lp_gym.baselines.rules import Baseline
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

_FIT_GAINS = 2**20


class Forecast(Baseline):
    """Regresses each later log gain on the earlier ones, all measured from the present gain, on the training split.

    In each slot it solves the non-causal problem on the forecast, and sends this slot's part. A demand slot must send
    whatever its gain, so its 1/g is raised by the factor that makes the forecast's mean right, file by file. On a
    synthetic channel the present level is a regressor too, since it cannot drift.
    """

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        super().__init__(name, scenario, spaces, seed)
        history = scenario.gain_history
        length, files = history + scenario.num_slots, scenario.for_split("train").by_file()
        rng, count = np.random.default_rng(0), max(_FIT_GAINS // (length * len(files)), 64)
        gains = np.concatenate([file.channel.sample(rng, count, length) for file in files])
        present = gains[:, history]
        known, later = self._regressors(gains[:, :history], present), np.log(gains[:, history + 1 :] / present[:, None])
        self._weights = np.linalg.lstsq(known, later, rcond=1e-10)[0]
        costs = (np.exp(-each) / present[:, None] for each in (later, known @ self._weights))
        real, expected = (each.reshape(len(files), count, -1).sum(axis=1) for each in costs)
        self._misses = (real / expected).mean(axis=0)

    def prefetch(self, state: State, slot: int) -> Floats:
        if self._scenario.demand_slots == 0:
            return self.demand(state, slot)
        energy, gains, left = self._scenario.energy, self._gains(state, slot), self._scenario.prefetch_slots - slot
        demand = foresight.demand_on_gains(energy, state.remaining, gains[:, left:])
        bits = foresight.prefetch(energy, state.remaining, state.probabilities, gains[:, :left], *demand)[0]
        return foresight.split(bits[:, 0], state, *demand)

    def demand(self, state: State, slot: int) -> Floats:
        energy, gains, owed = (
            self._scenario.energy,
            self._gains(state, slot),
            state.owed.sum(axis=1),
        )
        share = np.divide(foresight.spread(energy, owed, gains)[0][:, 0], owed, out=np.ones(len(owed)), where=owed > 0)
        result: Floats = np.sign(state.owed) * share[:, None]
        return result

    def _gains(self, state: State, slot: int) -> Floats:
        """The present gain, and the forecast for the rest of the period."""
        scenario, count = self._scenario, self._scenario.num_slots - slot - 1
        history = state.history if scenario.gain_history else np.ones((len(state.gain), 0))
        factors = np.exp(self._regressors(history, state.gain) @ self._weights[:, :count])
        must_send = slot + 1 + np.arange(count) >= min(scenario.prefetch_slots, scenario.num_slots - 1)
        factors /= np.where(must_send, self._misses[:count], 1.0)
        gains: Floats = state.gain[:, None] * np.column_stack([np.ones(len(factors)), factors])
        return gains

    def _regressors(self, history: Floats, gain: Floats) -> Floats:
        columns = [np.ones(len(gain)), np.log(history / gain[:, None])]
        if self._scenario.channel.exact:
            columns.append(np.log(gain / self._scenario.channel.law.typical_gain))
        return np.column_stack(columns)
