"""The training aids, and what they do to observations and actions. Nothing here knows the optimum."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.dynamics import State
from lp_gym.envs.spaces import Spaces
from lp_gym.model.arrays import Floats, Floats32, Ints, compiled
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

CANDIDATE_FEATURES = 6
_SHARED_FEATURES = 8
_MAX_ONE_HOT = 16
_FEATURE_BOUND = 8.0
_DEAD_ZONE = 1 / 3  # Of the action range.


@dataclass(frozen=True)
class Aids:
    """Which training aids are on. None of them changes which policy is optimal.

    | Aid | Effect |
    | --- | --- |
    | `priority_order` | candidates appear, and take their actions, in descending order of ρ p^(1/(m−1)) |
    | `features` | scale-free features replace the observation |
    | `dead_zone` | the lowest third of the action range sends nothing; two thirds up is about an even pace |
    | `expected_demand` | the task draw and the demand phase's gains enter the reward by their expectations |
    | `scale_reward` | the reward is divided by one constant, the mean cost of waiting and then sending evenly |
    | `shaping` | that cost, for what remains, is a shaping potential (for a discount of 1) |
    """

    priority_order: bool = True
    features: bool = True
    dead_zone: bool = True
    expected_demand: bool = True
    scale_reward: bool = True
    shaping: bool = True

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            if not isinstance(value, bool):
                raise InputError(f"The aid {name} must be true or false, not {value!r}.")


class View(NamedTuple):
    """A batch of states as a learner sees them."""

    state: State
    ranks: Ints  # (B, L) the candidate shown at each position
    observations: Floats32  # (B, features)


@dataclass(frozen=True)
class Preprocessor:
    """Maps plain observations to a learner's, and the learner's actions back. It keeps no state."""

    spaces: Spaces
    prefetch_slots: int
    monomial_order: float
    typical_gain: float
    aids: Aids

    @classmethod
    def of(cls, scenario: Scenario, spaces: Spaces, aids: Aids) -> "Preprocessor":
        return cls(spaces, scenario.prefetch_slots, scenario.monomial_order, scenario.channel.law.typical_gain, aids)

    @property
    def shared_size(self) -> int:
        """How many features follow those of the candidates."""
        return _SHARED_FEATURES + (self.spaces.num_slots if self.spaces.num_slots <= _MAX_ONE_HOT else 0)

    def observation_space(self) -> Space[Any]:
        if not self.aids.features:
            return self.spaces.observation_space()
        size = CANDIDATE_FEATURES * self.spaces.num_candidates + self.shared_size
        return Box(-_FEATURE_BOUND, _FEATURE_BOUND, (size,), dtype=np.float32)

    def action_space(self) -> Space[Any]:
        return Box(-1.0, 1.0, (self.spaces.num_candidates,), dtype=np.float32)

    def view(self, observations: Any) -> View:
        state, width = self.spaces.decode(observations), self.spaces.num_candidates
        priority = state.remaining ** (self.monomial_order - 1) * state.probabilities  # δ^(m−1), in δ's order.
        ranks = np.broadcast_to(np.arange(width), priority.shape).copy()
        if self.aids.priority_order:
            ranks = np.argsort(-priority, axis=1, kind="stable")
        if self.aids.features:
            shown = np.zeros((len(ranks), CANDIDATE_FEATURES * width + self.shared_size), dtype=np.float32)
            timing = (self.spaces.num_slots, self.prefetch_slots)
            units = (self.monomial_order, self.spaces.total_bits, self.typical_gain)
            _features(*state, priority, ranks, timing, units, shown)
            return View(state, ranks, shown)
        shown = np.array(observations, dtype=np.float32, ndmin=2)
        for block in (shown[:, :width], shown[:, width + 2 : 2 * width + 2]):
            block[:] = np.take_along_axis(block, ranks, axis=1)
        return View(state, ranks, shown)

    def shares(self, view: View, actions: Floats) -> Floats:
        """The share of each candidate's remaining bits that a learner's actions ask for, in the plain order."""
        level = np.empty_like(actions)
        np.put_along_axis(level, view.ranks, (np.clip(actions, -1.0, 1.0) + 1) / 2, axis=1)
        if not self.aids.dead_zone:
            return level
        # The share's odds are the level's, divided by the slots to come; or by more, for an unlikely candidate.
        level = np.clip((level - _DEAD_ZONE) / (1 - _DEAD_ZONE), 0.0, 1.0)
        unlikely = 0.125 / np.maximum(view.state.probabilities, 1e-6) ** min(1 / (self.monomial_order - 1), 1.0)
        divisor = np.maximum(np.maximum(self.spaces.num_slots - 1 - view.state.slot, 1)[:, None], unlikely)
        shares: Floats = level / (level + divisor * (1 - level))
        return shares


@compiled()
def _features(
    remaining: Floats,
    probabilities: Floats,
    slots: Ints,
    gains: Floats,
    priority: Floats,
    ranks: Ints,
    timing: tuple[int, int],
    units: tuple[float, float, float],
    shown: Floats32,
) -> None:
    """Fill `shown` with six features for each candidate, then the shared ones.

    A candidate's first feature is its share of the bits that may be needed; all six are 0 if it needs none. The
    last shared feature, (Σ p ρ^m)^(1/m) ÷ Γ, is the only one that depends on the size of the job.
    """
    (num_slots, prefetch_slots), (order, total_bits, typical_gain) = timing, units
    width, exponent = remaining.shape[1], 1.0 / (order - 1.0)
    for row in range(len(ranks)):
        bits, cost, top = 0.0, 0.0, 0
        for column in range(width):
            bits += remaining[row, column] if priority[row, column] > 0 else 0.0
            cost += priority[row, column] * remaining[row, column]
            top = column if priority[row, column] > priority[row, top] else top
        for position in range(width):
            column, at = ranks[row, position], CANDIDATE_FEATURES * position
            if priority[row, column] > 0 and cost > 0:
                log_ratio = max(exponent * np.log(priority[row, column] / priority[row, top]), -4.0)
                shown[row, at] = remaining[row, column] / bits
                shown[row, at + 1] = 4.0 * np.exp(log_ratio) - 2.5
                shown[row, at + 2] = log_ratio + 1.0
                shown[row, at + 3] = 4.0 * probabilities[row, column] - 1.5
                shown[row, at + 4] = 4.0 * priority[row, column] * remaining[row, column] / cost - 1.5
                shown[row, at + 5] = 4.0 * remaining[row, column] / bits - 1.5
        at, slot = CANDIDATE_FEATURES * width, slots[row]
        log_gain = np.log(gains[row] / typical_gain)
        shown[row, at] = min(max(log_gain, -_FEATURE_BOUND), _FEATURE_BOUND)
        shown[row, at + 1] = 2.0 * np.tanh(0.5 * exponent * log_gain)
        shown[row, at + 2] = 1.0 if slot < prefetch_slots else -1.0
        shown[row, at + 3] = 2.0 * slot / num_slots - 1.0
        shown[row, at + 4] = 2.0 / max((prefetch_slots if slot < prefetch_slots else num_slots) - slot, 1) - 1.0
        if cost > 0:
            spread = np.log(bits) - exponent * np.log(priority[row, top])  # log of Σρ over the highest δ
            shown[row, at + 5] = min(spread * min(order - 1.0, 1.0) - 1.5, _FEATURE_BOUND)
            shown[row, at + 6] = 4.0 * probabilities[row, top] - 1.5
        if num_slots <= _MAX_ONE_HOT and slot < num_slots:
            shown[row, at + 7 + slot] = 1.0
        shown[row, -1] = cost ** (1.0 / order) / total_bits
