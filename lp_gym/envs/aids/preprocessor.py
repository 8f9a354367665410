"""What the aids that know the model do to observations and actions."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.aids import description, features, radio
from lp_gym.envs.aids.base import BasePreprocessor, View, misfit, refuse_changes
from lp_gym.envs.aids.description import ScenarioDescription
from lp_gym.envs.aids.features import BOUND, Job
from lp_gym.envs.aids.radio import Prices
from lp_gym.envs.aids.switches import Aids
from lp_gym.envs.aids.waiting import level_is_unknown
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.scenario import Scenario

_MAX_ONE_HOT = 16


@dataclass(frozen=True, eq=False)
class Preprocessor(BasePreprocessor):
    """It holds only numbers, so that a saved agent acts without its scenario.

    After the shared features come the slot (one-hot, or within a description of the scenario), the earlier gains over
    the present one, and the radio's features.
    """

    prefetch_slots: int
    monomial_order: float
    typical_gain: float
    history: int = 0  # How many of the earlier gains are shown.
    level_from_history: bool = False  # Whether they, and not `typical_gain`, say which gain is usual.
    description: ScenarioDescription | None = None  # With the aid `scenario_features`.
    prices: Prices | None = None  # With a radio. Without one, the features are those of the monomial.
    gain_unit: float = 1.0  # Without `features`, gains are shown in this unit.

    @classmethod
    def of(cls, scenario: Scenario, spaces: Spaces, aids: Aids) -> "Preprocessor":
        return cls(
            spaces,
            aids,
            scenario.prefetch_slots,
            scenario.monomial_order,
            scenario.channel.law.typical_gain,
            scenario.gain_history,
            level_is_unknown(scenario),
            ScenarioDescription.of(scenario) if aids.scenario_features else None,
            Prices.of(scenario),
        )

    def to_dict(self) -> dict[str, Any]:
        left_out = ("spaces", "aids", "ladder", "description")
        stored = {name: value for name, value in vars(self).items() if name not in left_out}
        for key, tables in (("outlook", self.description), ("prices", self.prices)):
            stored[key] = tables and [table.tolist() for table in tables]
        return {"codec": dataclasses.asdict(self.spaces), **stored}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], aids: Aids) -> "Preprocessor":
        fields = {name: value for name, value in stored.items() if name not in ("codec", "aids", "outlook", "prices")}
        if stored.get("outlook"):
            fields["description"] = ScenarioDescription(*map(np.array, stored["outlook"]))
        if stored.get("prices"):
            fields["prices"] = Prices(*map(np.array, stored["prices"]))
        return cls(Spaces(**stored["codec"]), aids, **fields)

    def fitted_to(self, scenario: Scenario, spaces: Spaces) -> "Preprocessor":
        fitted = self.of(scenario, spaces, self.aids)
        if not self.aids.scenario_features:
            refuse_changes(self.spaces, spaces, "num_slots")
            refuse_changes(self, fitted, "prefetch_slots", *(() if self.prices else ("monomial_order",)))
        if fitted.history < self.history:
            raise misfit(f"with gain_history = {self.history}", f"{fitted.history}")
        if self.prices and not fitted.prices:
            raise misfit("on a radio", "none")
        keeps_unit = self.prices or self.aids.features
        return dataclasses.replace(
            fitted,
            ladder=self.ladder and Ladder.of(scenario, self.ladder.levels),
            history=self.history,
            level_from_history=self.level_from_history,
            prices=self.prices and fitted.prices,
            gain_unit=1.0 if keeps_unit else self.gain_unit * fitted.typical_gain / self.typical_gain,
        )

    @property
    def candidate_size(self) -> int:
        return features.CANDIDATE_SIZE + (radio.CANDIDATE_SIZE if self.prices else 0)

    @property
    def history_start(self) -> int:
        """Where the earlier gains stand, counted from the first shared feature."""
        return features.SHARED_SIZE + (description.SIZE if self.description else self._one_hot_size)

    def job_size(self, state: State) -> Floats:
        """(B,) The last feature."""
        return self._job(state).size() / self.spaces.total_bits

    def observation_space(self) -> Space[Any]:
        if not self.aids.features:
            return self.spaces.observation_space()
        shared_size = self.history_start + self.history + (radio.SHARED_SIZE if self.prices else 0) + 1
        return Box(-BOUND, BOUND, (self.candidate_size * self.spaces.num_candidates + shared_size,), dtype=np.float32)

    def view(self, observations: Any) -> View:
        state, width = self.spaces.decode(observations), self.spaces.num_candidates
        job = self._job(state)
        if self.aids.priority_order:
            ranks = np.argsort(-job.last_bit_costs, axis=1, kind="stable")
        else:
            ranks = np.broadcast_to(np.arange(width), job.bits.shape)
        if self.aids.features:
            return View(state, ranks, self._features(state, job, ranks))
        shown = np.array(observations, dtype=np.float32, ndmin=2)
        for block in (shown[:, :width], shown[:, width + 2 : 2 * width + 2]):
            block[:] = np.take_along_axis(block, ranks, axis=1)
        shown[:, [width + 1, *range(-self.history, 0)]] /= self.gain_unit
        return View(state, ranks, shown)

    @property
    def _one_hot_size(self) -> int:
        return self.spaces.num_slots if self.spaces.num_slots <= _MAX_ONE_HOT else 0

    def _divisor(self, state: State) -> Floats:
        if self.prices:  # A radio sends in bursts, not at an even pace.
            return np.ones((len(state.slot), 1))
        chances = np.maximum(self._chances_of_need(state), 1e-6)
        for_the_unlikely = 0.125 / chances ** min(1 / (self.monomial_order - 1), 1.0)
        return np.maximum(super()._divisor(state), for_the_unlikely)

    def _chances_of_need(self, state: State) -> Floats:
        """With N_P = N every possible candidate is owed. An agent for many scenarios is shown that."""
        if self.description and self.prefetch_slots == self.spaces.num_slots:
            return np.sign(state.probabilities)
        return state.probabilities

    def _job(self, state: State) -> Job:
        """The last bit of each candidate is priced as in the demand phase, up to a factor."""
        if self.prices:
            relative = np.exp(self.prices.last_bit(state.remaining) - self.prices.waiting[-1])
            last_bit = np.where(state.remaining > 0, self.spaces.total_bits * relative, 0.0)
            order = 2.0  # At 2, a priority is the cost of the last bit as it stands.
        else:
            last_bit, order = state.remaining ** (self.monomial_order - 1), self.monomial_order
        chances = self._chances_of_need(state)
        costs = chances * last_bit
        return Job(np.where(costs > 0, state.remaining, 0.0), chances, costs, order)

    def _features(self, state: State, job: Job, ranks: Ints) -> Floats32:
        own, optional = job.candidate_features(), []
        log_gains = over_usual = np.log(state.gain / self.typical_gain)
        if self.description:
            optional.append(self.description.features(state, log_gains))
        else:
            optional.append(state.slot[:, None] == np.arange(self._one_hot_size))
        if self.history:
            optional.append(np.log(np.maximum(state.history[:, -self.history :], 1e-37) / state.gain[:, None]))
            if self.level_from_history:
                over_usual = -optional[-1].mean(axis=1)
        if self.prices:
            own_prices, shared_prices = self.prices.features(state, log_gains)
            own = np.concatenate([own, own_prices], axis=2)
            optional.append(shared_prices)
        own[job.bits == 0] = 0.0
        # The candidates in order of rank. On a batch, `take_along_axis` is several times slower at this.
        count, width = ranks.shape
        in_order = own.reshape(-1, self.candidate_size).take(ranks + width * np.arange(count)[:, None], axis=0)
        blocks = [
            in_order.reshape(count, width * self.candidate_size),
            job.shared_features(over_usual, state.slot, self.prefetch_slots, self.spaces.num_slots),
            *optional,
            job.size()[:, None] / self.spaces.total_bits,
        ]
        shown: Floats32 = np.concatenate(blocks, axis=1, dtype=np.float32)
        return shown.clip(-BOUND, BOUND, out=shown)
