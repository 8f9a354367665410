"""What a discrete action means: how many bits each level sends, and for which candidates."""

import functools
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lp_gym.envs.state import State
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.scenario import Scenario

MAX_LEVELS = 1024
_REACH = 0.45  # With n levels, the paces run from exp(−0.45 √(n − 3)) to its inverse: a fifth to five times, at 16.
_GRID = np.geomspace(1e-9, 1.1, 257)  # The multiples of Γ at which the price of a bit is tabulated.
_HALVINGS = 16


@dataclass(frozen=True, eq=False)
class Ladder:
    """Maps levels to the share of each candidate's bits to send. It holds only numbers, so an agent can store it."""

    levels: int
    num_slots: int
    prefetch_slots: int
    log_bits: Floats  # A grid of the bits that a candidate may have left,
    log_prices: Floats  # and what the last of them costs in the demand phase, if that candidate runs. It rises.

    @classmethod
    def of(cls, scenario: Scenario, levels: int) -> "Ladder":
        levels = checks.whole("levels", levels, 2, MAX_LEVELS)
        prices = _prices(scenario.energy, scenario.channel.law, scenario.total_bits, max(scenario.demand_slots, 1))
        return cls(levels, scenario.num_slots, scenario.prefetch_slots, *prices)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"log_bits": self.log_bits.tolist(), "log_prices": self.log_prices.tolist()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Ladder":
        return cls(**{**stored, "log_bits": np.array(stored["log_bits"]), "log_prices": np.array(stored["log_prices"])})

    def shares(self, state: State, actions: Ints) -> Floats:
        """(B, L) The share of each candidate's remaining bits that these B levels send."""
        return self.split(state, self.totals(state)[np.arange(len(actions)), actions])

    def totals(self, state: State) -> Floats:
        """(B, levels) The bits that each level sends: none, a geometric ladder of paces, and all that may be needed.

        With R bits that may be needed, E of them expected to be, and S slots left, the pace k sends

            R k ÷ (k + S R ÷ E − 1)

        A pace of 1 is thus E ÷ S, the expected bits spread evenly. No pace sends more than R.
        """
        chances = self._chances(state)
        possible = np.sum(state.remaining * (chances > 0), axis=1, keepdims=True)
        expected = np.sum(state.remaining * chances, axis=1, keepdims=True)
        slots = np.maximum(self.num_slots - state.slot, 1)[:, None]
        waiting = slots * np.divide(possible, expected, out=np.ones_like(possible), where=expected > 0) - 1
        rungs = self.levels - 2
        paces = np.exp(_REACH * np.sqrt(max(rungs - 1, 0)) * np.linspace(-1, 1, rungs))
        return np.hstack([np.zeros_like(possible), possible * paces / (paces + np.maximum(waiting, 0)), possible])

    def split(self, state: State, totals: Floats) -> Floats:
        """(B, L) The shares that send these totals, each next bit going to the candidate whose last bit costs most.

        Candidate ℓ keeps the bits whose expected price, p(ℓ) times the price of the bit, is below a threshold. That is
        found by bisection. Under the monomial this is the paper's rule: keep min(ρ, η p^(−1/(m−1))).
        """
        chances = self._chances(state)
        possible = state.remaining * (chances > 0)
        log_chances = np.log(np.where(chances > 0, chances, 1.0))
        to_keep = possible.sum(axis=1, keepdims=True) - totals[:, None]

        def kept(threshold: Floats) -> Floats:
            cheap = np.interp(threshold - log_chances, self.log_prices, self.log_bits, left=-np.inf, right=np.inf)
            return np.minimum(possible, np.exp(cheap))

        low = log_chances.min(axis=1, keepdims=True) + self.log_prices[0] - 1  # Nothing is kept.
        high = log_chances.max(axis=1, keepdims=True) + self.log_prices[-1] + 1  # Everything is.
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_too_little = kept(middle).sum(axis=1, keepdims=True) < to_keep
            low, high = np.where(is_too_little, middle, low), np.where(is_too_little, high, middle)

        # A blend of the two ends gives the total exactly, even where all bits cost the same.
        least, most = kept(low), kept(high)
        gap, missing = (most - least).sum(axis=1, keepdims=True), to_keep - least.sum(axis=1, keepdims=True)
        blend = np.divide(missing, gap, out=np.ones_like(gap), where=gap > 0)
        sent = possible - (least + np.clip(blend, 0.0, 1.0) * (most - least))
        sent[totals <= 0] = 0.0
        sent = np.where(to_keep <= 0, possible, sent)
        shares: Floats = np.divide(sent, possible, out=np.zeros_like(sent), where=possible > 0)
        return shares

    def _chances(self, state: State) -> Floats:
        """That each candidate's bits will be needed. Without demand slots, those of every possible one are."""
        return state.probabilities if self.prefetch_slots < self.num_slots else np.sign(state.probabilities)


@functools.lru_cache(maxsize=8)
def _prices(energy: EnergyLaw, law: GainLaw, total_bits: float, slots: int) -> tuple[Floats, Floats]:
    """The logarithms of some amounts of bits, and of the mean cost of their last bit when they go evenly in `slots`."""
    bits = total_bits * _GRID
    middles = (bits[:-1] + bits[1:]) / 2
    costs = law.stationary @ energy.last_cost(bits / slots, law.gains[:, None])
    log_prices = np.log(np.maximum(np.diff(costs) / np.diff(bits), 1e-300))
    # A radio's first bits all cost the same, and interpolation needs prices that rise.
    return np.log(middles), np.maximum.accumulate(log_prices) + 1e-9 * np.arange(len(middles))
