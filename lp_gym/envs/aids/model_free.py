"""The aids that need no knowledge of the problem: logarithms and ratios of what is observed, and a squashed action.

Nothing here is given a scenario. It gets `Spaces`, the layout of the observation, and so cannot read the energy law or
the channel's law. No feature combines a size with a probability, as the paper's priority does. Saved agents rely on
the order and the scale of the features.
"""

import dataclasses
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.aids.base import BasePreprocessor, View, refuse_changes
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats, Floats32

_LEAST_LOG = -6.0  # Smaller ratios are shown as this one.
_MOST_LOG_GAIN = 5.0  # asinh(ln g) reaches it at about g = 10^±32.

# Each feature with its least and greatest value. A candidate's are all 0 if it needs no bits.
CANDIDATE_BOUNDS = {
    "share": (0.0, 1.0),  # Of the bits that may be needed.
    "stretched_share": (-1.5, 2.5),
    "bits": (-1.0, 3.0),  # Over Γ.
    "log_bits": (_LEAST_LOG + 1, 1.0),  # Over the largest candidate's.
    "probability": (-1.5, 2.5),
    "log_probability": (_LEAST_LOG + 1, 1.0),  # Over the likeliest candidate's.
}
SHARED_BOUNDS = {
    "log_gain": (-_MOST_LOG_GAIN, _MOST_LOG_GAIN),  # Compressed by asinh, so that it shows gains in any unit.
    "squashed_gain": (-2.0, 2.0),
    "clock": (-1.5, 2.5),
    "urgency": (-1.5, 2.5),  # One over the slots that are left.
    "top_probability": (-2.0, 2.0),
    "top_share": (-2.0, 2.0),
    "bits": (-2.0, 2.0),  # All that may be needed, over Γ.
    "log_bits": (_LEAST_LOG + 1, 1.0),
}


class ModelFreePreprocessor(BasePreprocessor):
    """A row is: each candidate's features, the shared ones, any context as it is, and any earlier gains."""

    @property
    def candidate_size(self) -> int:
        return len(CANDIDATE_BOUNDS)

    def observation_space(self) -> Space[Any]:
        if not self.aids.features:
            return self.spaces.observation_space()
        bounds = [*CANDIDATE_BOUNDS.values()] * self.spaces.num_candidates + [*SHARED_BOUNDS.values()]
        bounds += [(0.0, 1.0)] * self.spaces.context_size + [(-2.0, 2.0)] * self.spaces.gain_history
        low, high = np.array(bounds, dtype=np.float32).T
        return Box(low, high, dtype=np.float32)

    def view(self, observations: Any) -> View:
        state, plain = self.spaces.decode(observations), np.array(observations, dtype=np.float32, ndmin=2)
        ranks = np.broadcast_to(np.arange(self.spaces.num_candidates), state.remaining.shape)
        return View(state, ranks, self._features(state, plain) if self.aids.features else plain)

    def to_dict(self) -> dict[str, Any]:
        return {"codec": dataclasses.asdict(self.spaces)}

    def fitted_to(self, scenario: object, spaces: Spaces) -> "ModelFreePreprocessor":
        refuse_changes(self.spaces, spaces, "num_slots", "gain_history", "context_size")
        return ModelFreePreprocessor(spaces, self.aids)

    def _features(self, state: State, plain: Floats32) -> Floats32:
        spaces = self.spaces
        # A row for each candidate, since numpy sums over the first axis much sooner than over a short last one.
        chances = np.ascontiguousarray(state.probabilities.T)
        bits = np.minimum(np.ascontiguousarray(state.owed.T) / spaces.total_bits, 1.0)
        total, top_chance = bits.sum(axis=0), chances.max(axis=0)
        shares = _ratio(bits, total)
        candidates = {
            "share": shares,
            "stretched_share": 4 * shares - 1.5,
            "bits": 4 * bits - 1,
            "log_bits": _log(_ratio(bits, bits.max(axis=0))) + 1,
            "probability": 4 * chances - 1.5,
            "log_probability": _log(_ratio(chances, top_chance)) + 1,
        }
        log_gain = np.log(state.gain)
        shared = {
            "log_gain": np.clip(np.arcsinh(log_gain), -_MOST_LOG_GAIN, _MOST_LOG_GAIN),
            "squashed_gain": 2 * np.tanh(log_gain / 2),
            "clock": 4 * state.slot / spaces.num_slots - 1.5,
            "urgency": 4 / np.maximum(spaces.num_slots - state.slot, 1) - 1.5,
            "top_probability": 4 * top_chance - 2,
            "top_share": 4 * shares.max(axis=0) - 2,
            "bits": 4 * np.minimum(total, 1.0) - 2,
            "log_bits": _log(np.minimum(total, 1.0)) + 1,
        }
        context_start = 2 * spaces.num_candidates + 2
        blocks = [
            (np.stack([candidates[name] for name in CANDIDATE_BOUNDS], dtype=np.float32) * (bits > 0)).T,
            np.stack([shared[name] for name in SHARED_BOUNDS], dtype=np.float32).T,
            plain[:, context_start : context_start + spaces.context_size],
            2 * np.tanh((np.log(state.history) - log_gain[:, None]) / 2),  # Relative to the present gain.
        ]
        blocks[0] = blocks[0].reshape(len(plain), spaces.num_candidates * self.candidate_size)
        return np.concatenate(blocks, axis=1, dtype=np.float32)


def _ratio(parts: Floats, whole: Floats) -> Floats:
    return parts / np.maximum(whole, 1e-300)


def _log(ratios: Floats) -> Floats:
    logs: Floats = np.maximum(np.log(ratios + 1e-300), _LEAST_LOG)
    return logs
