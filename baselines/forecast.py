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
    synthetic channel the present level is a regressor too, since it cannot drift. Under an estimate it regresses the
    true gains, this slot's too, on the shown ones.
    """

    def __init__(self, name: str, scenario: Scenario, spaces: Spaces, seed: int) -> None:
        super().__init__(name, scenario, spaces, seed)
        self._processor = scenario.processor if scenario.demand_slots else None
        history, estimate = scenario.gain_history, scenario.estimate
        length, files = history + estimate.delay + scenario.num_slots, scenario.for_split("train").by_file()
        rng, count = np.random.default_rng(0), max(_FIT_GAINS // (length * len(files)), 64)
        gains = np.concatenate([file.channel.sample(rng, count, length) for file in files])
        shown = gains[:, : history + 1] * estimate.draw_noise(rng, (len(gains), history + 1))
        known = self._regressors(shown[:, :-1], shown[:, -1])
        changes = np.log(gains[:, -scenario.num_slots :] / shown[:, -1:])
        self._weights = np.linalg.lstsq(known, changes, rcond=1e-10)[0]
        costs = (np.exp(-each) / shown[:, -1:] for each in (changes, known @ self._weights))
        real, expected = (each.reshape(len(files), count, -1).sum(axis=1) for each in costs)
        self._misses = (real / expected).mean(axis=0)

    def seen(self, state: State) -> State:
        return state

    def prefetch(self, state: State, slot: int) -> Floats:
        if self._scenario.demand_slots == 0:
            return self.demand(state, slot)
        energy, gains, left = self._scenario.energy, self._gains(state, slot), self._scenario.prefetch_slots - slot
        demand = foresight.demand_on_gains(energy, self._processor, state.remaining, gains[:, left:])
        bits = foresight.prefetch(energy, state.remaining, state.probabilities, gains[:, :left], *demand)[0]
        return foresight.split(bits[:, 0], state, *demand)

    def demand(self, state: State, slot: int) -> Floats:
        owed = state.owed.sum(axis=1)
        bits = foresight.spread(self._scenario.energy, self._processor, owed, self._gains(state, slot))[0][:, 0]
        result: Floats = np.sign(state.owed) * np.divide(bits, owed, out=np.ones(len(owed)), where=owed > 0)[:, None]
        return result

    def _gains(self, state: State, slot: int) -> Floats:
        """The forecast for this slot and the rest of the period."""
        scenario, count = self._scenario, self._scenario.num_slots - slot
        history = state.history if scenario.gain_history else np.ones((len(state.gain), 0))
        factors = np.exp(self._regressors(history, state.gain) @ self._weights[:, :count])
        must_send = slot + np.arange(count) >= min(scenario.prefetch_slots, scenario.num_slots - 1)
        gains: Floats = state.gain[:, None] * factors / np.where(must_send, self._misses[:count], self._misses[0])
        return gains

    def _regressors(self, history: Floats, gain: Floats) -> Floats:
        columns = [np.ones(len(gain)), np.log(history / gain[:, None])]
        if self._scenario.channel.exact:
            columns.append(np.log(gain / self._scenario.channel.law.typical_gain))
        return np.column_stack(columns)
