"""What the training aids do to observations and actions."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.aids import outlook, radio
from lp_gym.envs.aids.features import BOUND, JOB_SIZE, Batch, Candidate, Frame, Shared, fill_features
from lp_gym.envs.aids.outlook import Outlook
from lp_gym.envs.aids.radio import Prices
from lp_gym.envs.aids.switches import Aids
from lp_gym.envs.aids.waiting import level_is_unknown
from lp_gym.envs.dynamics import State
from lp_gym.envs.spaces import Spaces
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.scenario import Scenario

_MAX_ONE_HOT = 16
_DEAD_ZONE = 1 / 3  # Of the action range.


class View(NamedTuple):
    """A batch of states as a learner sees them."""

    state: State
    ranks: Ints  # (B, L) the candidate shown at each position
    observations: Floats32  # (B, features)


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """Maps plain observations to a learner's, and the learner's actions back. It keeps no state.

    It holds only numbers, so that a saved agent acts without its scenario. After the `Shared` features come the slot
    (one-hot, or with `outlook` a description of the scenario), the earlier gains over the present one, and the radio's.
    """

    spaces: Spaces
    prefetch_slots: int
    monomial_order: float
    typical_gain: float
    aids: Aids
    history: int = 0  # How many of the earlier gains are shown.
    level_from_history: bool = False  # Whether they, and not `typical_gain`, say which gain is usual.
    outlook: Outlook | None = None
    prices: Prices | None = None  # With a radio. Without one, the features are those of the monomial.
    gain_unit: float = 1.0  # Without `features`, gains are shown in this unit.

    @classmethod
    def of(cls, scenario: Scenario, spaces: Spaces, aids: Aids) -> "Preprocessor":
        return cls(
            spaces,
            scenario.prefetch_slots,
            scenario.monomial_order,
            scenario.channel.law.typical_gain,
            aids,
            scenario.gain_history,
            level_is_unknown(scenario),
            Outlook.of(scenario) if aids.scenario_features else None,
            None if scenario.radio is None else Prices.of(scenario),
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, without the aids."""
        stored = {name: value for name, value in vars(self).items() if name not in ("spaces", "aids")}
        for name in ("outlook", "prices"):
            stored[name] = stored[name] and [table.tolist() for table in stored[name]]
        return {"codec": dataclasses.asdict(self.spaces), **stored}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], aids: Aids) -> "Preprocessor":
        fields = {name: value for name, value in stored.items() if name != "aids"}
        for name, kind in (("outlook", Outlook), ("prices", Prices)):
            if fields.get(name):
                fields[name] = kind(*map(np.array, fields[name]))
        return cls(Spaces(**fields.pop("codec")), **fields, aids=aids)

    @property
    def candidate_size(self) -> int:
        """How many features each candidate has."""
        return len(Candidate) + (radio.CANDIDATE_SIZE if self.prices else 0)

    @property
    def observation_size(self) -> int:
        if not self.aids.features:
            return self.spaces.observation_size
        optional = self._slot_size + self.history + (radio.SHARED_SIZE if self.prices else 0)
        return self.candidate_size * self.spaces.num_candidates + len(Shared) + optional + 1

    @property
    def _slot_size(self) -> int:
        if self.outlook:
            return outlook.SIZE
        return self.spaces.num_slots if self.spaces.num_slots <= _MAX_ONE_HOT else 0

    def observation_space(self) -> Space[Any]:
        if not self.aids.features:
            return self.spaces.observation_space()
        return Box(-BOUND, BOUND, (self.observation_size,), dtype=np.float32)

    def action_space(self) -> Space[Any]:
        return Box(-1.0, 1.0, (self.spaces.num_candidates,), dtype=np.float32)

    def view(self, observations: Any) -> View:
        """One plain observation or a batch, as the learner sees it."""
        state, width = self.spaces.decode(observations), self.spaces.num_candidates
        probabilities = self._chances_of_need(state)
        priority = probabilities * self._marginal_cost(state.remaining)
        if self.aids.priority_order:
            ranks = np.argsort(-priority, axis=1, kind="stable")
        else:
            ranks = np.tile(np.arange(width), (len(priority), 1))
        if self.aids.features:
            return View(state, ranks, self._features(state, probabilities, priority, ranks))
        shown = np.array(observations, dtype=np.float32, ndmin=2)
        for block in (shown[:, :width], shown[:, width + 2 : 2 * width + 2]):
            block[:] = np.take_along_axis(block, ranks, axis=1)
        shown[:, [width + 1, *range(-self.history, 0)]] /= self.gain_unit
        return View(state, ranks, shown)

    def shares(self, view: View, actions: Floats) -> Floats:
        """The share of each candidate's remaining bits that a learner's actions ask for, in the plain order."""
        level = np.empty_like(actions)
        level[np.arange(len(level))[:, None], view.ranks] = (np.clip(actions, -1.0, 1.0) + 1) / 2
        if not self.aids.dead_zone:
            return level
        level = np.clip((level - _DEAD_ZONE) / (1 - _DEAD_ZONE), 0.0, 1.0)
        if self.prices:  # A radio sends in bursts, not at an even pace.
            return level
        # The share's odds are the level's, divided by the slots to come; or by more, for an unlikely candidate.
        chances = np.maximum(self._chances_of_need(view.state), 1e-6)
        unlikely = 0.125 / chances ** min(1 / (self.monomial_order - 1), 1.0)
        divisor = np.maximum(np.maximum(self.spaces.num_slots - 1 - view.state.slot, 1)[:, None], unlikely)
        shares: Floats = level / (level + divisor * (1 - level))
        return shares

    def _chances_of_need(self, state: State) -> Floats:
        """With N_P = N every possible candidate is owed. An agent for many scenarios is shown that."""
        if self.outlook and self.prefetch_slots == self.spaces.num_slots:
            return np.sign(state.probabilities)
        return state.probabilities

    def _marginal_cost(self, remaining: Floats) -> Floats:
        """What a candidate's last bit costs in the demand phase, up to a factor."""
        if self.prices is None:
            return remaining ** (self.monomial_order - 1)
        relative = np.exp(self.prices.last_bit(remaining) - self.prices.waiting[-1])
        return np.where(remaining > 0, self.spaces.total_bits * relative, 0.0)

    def _features(self, state: State, probabilities: Floats, priority: Floats, ranks: Ints) -> Floats32:
        count, spaces = len(ranks), self.spaces
        log_gains = relative = np.log(state.gain / self.typical_gain)
        blocks = []
        if self.outlook:
            blocks.append(self.outlook.features(state, log_gains))
        elif self._slot_size:
            blocks.append(state.slot[:, None] == np.arange(spaces.num_slots))
        if self.history:
            blocks.append(np.log(np.maximum(state.history[:, -self.history :], 1e-37) / state.gain[:, None]))
            if self.level_from_history:
                relative = -blocks[-1].mean(axis=1)

        shown = np.zeros((count, self.observation_size), dtype=np.float32)
        order = 2.0 if self.prices else self.monomial_order  # At 2, a priority is the marginal cost as it stands.
        frame = Frame(spaces.num_slots, self.prefetch_slots, order, spaces.total_bits, self.candidate_size)
        fill_features(Batch(state.remaining, probabilities, priority, ranks, state.slot, relative), frame, shown)
        shared_start = self.candidate_size * spaces.num_candidates
        if self.prices:
            own, shared = self.prices.features(state, log_gains)
            blocks.append(shared)
            own = np.where(priority[..., None] > 0, np.clip(own, -BOUND, BOUND), 0.0)
            candidates = shown[:, :shared_start].reshape(count, spaces.num_candidates, -1)
            candidates[..., len(Candidate) :] = own[np.arange(count)[:, None], ranks]
        if blocks:
            optional = np.concatenate(blocks, axis=1, dtype=np.float32)
            shown[:, shared_start + len(Shared) : JOB_SIZE] = np.clip(optional, -BOUND, BOUND)
        return shown
