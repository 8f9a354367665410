"""What a cell's network is shown, and what its actions mean. Saved agents rely on both.

A phone's part of a row is: each candidate's features, any extras, and the phone's features. Of the first and the last,
some are the phone's own, and the rest compare it with the other phones. A local agent acts on its own alone.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.aids.base import BasePreprocessor, View, misfit
from lp_gym.envs.aids.features import BOUND
from lp_gym.envs.aids.radio import Prices
from lp_gym.envs.aids.switches import Aids
from lp_gym.envs.spaces import Spaces
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats, Floats32, Ints
from lp_gym.model.scenario import Scenario

CANDIDATE_SIZE, OWN_CANDIDATE_SIZE = 10, 7
PHONE_SIZE, OWN_PHONE_SIZE = 10, 7
_RADIO_SIZE = 4


@dataclass(frozen=True, eq=False)
class CellPreprocessor(BasePreprocessor):
    """It holds only numbers, so that a saved agent acts without its scenario. Its arrays have an entry a phone.

    Within its methods the cells come last, where sums over the short axes are quick: (L, K, B) or (K, B).
    """

    prefetch_slots: int
    monomial_order: float
    typical_gains: Floats
    bit_weights: Floats  # They make an average task about 1. Under the monomial, a dearer phone's bits weigh more.
    spreads: Floats | None  # Of the log gains. An extra, where phones differ or have radios.
    history: int  # How many earlier gains are extras. They are, where the present one does not say all.
    prices: list[Prices] | None  # With radios.

    @classmethod
    def of(cls, cell: Scenario, spaces: Spaces, aids: Aids) -> "CellPreprocessor":
        typical = np.array([phone.channel.law.typical_gain for phone in cell.phones])
        prices = [each for each in map(Prices.of, cell.phones) if each]
        coefficients, sizes = np.array([(phone.energy_coefficient, phone.total_bits) for phone in cell.phones]).T
        dearness = np.ones(len(sizes)) if prices else (coefficients / typical) ** (1 / cell.monomial_order)
        dearness /= dearness.max()
        return cls(
            spaces,
            aids,
            cell.prefetch_slots,
            cell.monomial_order,
            typical,
            dearness * (cell.num_candidates / (dearness * sizes).max()),
            _spreads(cell) if prices or cell.phones_differ else None,
            cell.gain_history if cell.estimate or not all(phone.channel.exact for phone in cell.phones) else 0,
            prices or None,
        )

    def to_dict(self) -> dict[str, Any]:
        stored = {name: getattr(self, name) for name in ("prefetch_slots", "monomial_order", "history")}
        stored |= {name: np.array(getattr(self, name)).tolist() for name in ("typical_gains", "bit_weights", "spreads")}
        stored["prices"] = self.prices and [[table.tolist() for table in prices] for prices in self.prices]
        return {"codec": dataclasses.asdict(self.spaces), **stored}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], aids: Aids) -> "CellPreprocessor":
        fields = {name: value for name, value in stored.items() if name != "codec"}
        fields |= {name: np.array(stored[name]) for name in ("typical_gains", "bit_weights", "spreads") if stored[name]}
        fields["prices"] = stored["prices"] and [Prices(*map(np.array, tables)) for tables in stored["prices"]]
        codec = dict(stored["codec"])
        codec["traits"] = codec["traits"] and tuple((name, tuple(shares)) for name, shares in codec["traits"])
        codec["unequal_phones"] = codec["unequal_phones"] and tuple(Spaces(**each) for each in codec["unequal_phones"])
        return cls(Spaces(**codec), aids, **fields)

    def fitted_to(self, cell: Scenario, spaces: Spaces) -> "CellPreprocessor":
        fitted = self.of(cell, spaces, self.aids)
        if bool(self.prices) != bool(fitted.prices):
            raise misfit(*(("on radios", "none") if self.prices else ("without radios", "them")))
        if cell.gain_history < self.history:
            raise misfit(f"with gain_history = {self.history}", f"{cell.gain_history}")
        spreads = None if self.spreads is None else _spreads(cell)
        return dataclasses.replace(fitted, spreads=spreads, history=self.history)

    @property
    def candidate_size(self) -> int:
        return CANDIDATE_SIZE

    @property
    def num_extras(self) -> int:
        return (self.spreads is not None) + self.history + (_RADIO_SIZE if self.prices else 0)

    def observation_space(self) -> Space[Any]:
        size = self.spaces.num_candidates * CANDIDATE_SIZE + self.num_extras + PHONE_SIZE
        return Box(-BOUND, BOUND, (self.spaces.num_phones * size,), dtype=np.float32)

    def shares(self, view: View, actions: Any) -> Floats:
        """A row for each phone. The outer quarters of an action's range send nothing and everything."""
        shares = np.clip(actions.astype(np.float32) + 0.5, 0.0, 1.0)
        return np.array(shares, dtype=np.float64).reshape(view.state.remaining.shape)

    def view(self, observations: Any) -> View:
        return self.view_of(self.spaces.decode(observations))

    def view_of(self, state: State) -> View:
        """The cells whose phones are the rows of `state`, as the learner sees them."""
        features = self._features(state)
        order = np.arange(self.spaces.action_size)
        return View(state, np.broadcast_to(order, (len(features), len(order))), features)

    def _features(self, state: State) -> Floats32:
        phones, num_slots = self.spaces.num_phones, self.spaces.num_slots
        count = len(state.slot) // phones

        def by_phone(values: Floats | Ints) -> Floats32:
            return np.ascontiguousarray(values.reshape(count, phones, -1).T, np.float32)

        # Without demand slots, every possible task must arrive.
        chances = by_phone(state.probabilities if self.prefetch_slots < num_slots else np.sign(state.probabilities))
        bits = by_phone(state.remaining * np.tile(self.bit_weights, count)[:, None]) * (chances > 0)
        log_gain = by_phone(np.log(state.gain / np.tile(self.typical_gains, count)))[0]
        slot = by_phone(state.slot)[0]
        owed, is_live = (chances * bits).sum(axis=0) + 1e-6, bits > 1e-6

        # A bit's worth is the logarithm of what it is likely to cost later, over what it costs now.
        log_chances = np.log(chances + 1e-9)
        extras: list[Any] = []
        if self.prices:
            worths, extras = self._with_radios(self.prices, log_chances, by_phone(state.remaining), log_gain)
        else:
            worths = self._with_the_monomial(log_chances, bits, owed, log_gain)
        own_worth, worth = (np.where(is_live, each, -1e3).astype(np.float32) for each in worths)
        own_gap, best = own_worth - own_worth.max(axis=0), worth.max(axis=0)
        gap, phone_gap = worth - best.max(axis=0), best - best.max(axis=0)
        of_candidates = [
            is_live,
            2 * np.sqrt(bits) - 2,
            bits - 1,
            4 * np.sqrt(chances) - 2,
            4 * np.exp(own_gap) - 2,
            3 * np.exp(6 * own_gap) - 1,
            np.maximum(own_worth, -4) + 1,
            4 * np.exp(gap) - 2,
            3 * np.exp(4 * gap) - 1,
            3 * np.exp(16 * gap) - 1,
        ]
        if self.spreads is not None:
            extras.append(np.broadcast_to(2 * self.spreads[:, None] - 1.5, slot.shape))
        if self.history:
            extras.extend(by_phone(np.log(state.history[:, -self.history :] / state.gain[:, None])))
        is_prefetching = slot < self.prefetch_slots
        phase_left = np.where(is_prefetching, self.prefetch_slots, num_slots).astype(np.float32) - slot
        of_phones = [
            log_gain,
            2 * np.tanh(log_gain),
            is_prefetching,
            2 * slot / num_slots - 1,
            2 / np.maximum(phase_left, 1) - 1,
            2 * np.sqrt(owed) - 1.5,
            np.maximum(own_worth.max(axis=0), -4) + 0.5,
            4 * np.exp(phone_gap) - 2.5,
            3 * np.exp(8 * phone_gap) - 1,
            np.log(owed / owed.mean(axis=0)),
        ]
        blocks = np.array(of_candidates).transpose(1, 0, 2, 3).reshape(-1, phones, count), np.array(extras + of_phones)
        shown: Floats32 = np.concatenate(blocks, dtype=np.float32).clip(-BOUND, BOUND).T.reshape(count, -1)
        return shown

    def _with_the_monomial(self, log_chances: Any, bits: Any, owed: Any, log_gain: Any) -> list[Any]:
        """The worths if each other phone owes what this one does, and with what they do owe."""
        phones, order = self.spaces.num_phones, self.monomial_order
        return [
            log_chances + (order - 1) * np.log((bits + others) / phones + 1e-6) + log_gain / order
            for others in ((phones - 1) * owed, owed.sum(axis=0) - owed)
        ]

    def _with_radios(
        self, prices: list[Prices], log_chances: Any, remaining: Any, log_gain: Any
    ) -> tuple[list[Any], list[Any]]:
        """The worths of a bit and of a slot's airtime, and the extras. Prices are those of each phone alone."""
        task = 1 / self.bit_weights[0]
        later = np.stack([own.last_bit(remaining[:, phone]) for phone, own in enumerate(prices)], axis=1)
        now, capacity = np.stack([own.at(log_gain[phone]) for phone, own in enumerate(prices)], axis=1)
        usual_price, usual_capacity = np.transpose([own.at(np.zeros(1)) for own in prices], (1, 0, 2))
        of_a_task, level = np.array([own.last_bit(np.array([task])) for own in prices]), usual_price.mean()
        extras = [
            2 * (now - level),
            3 * np.minimum(capacity / task, 2.0) - 2.5,
            3 * np.minimum(usual_capacity / task, 2.0) - 2.5,
            of_a_task - level - 1.5,
        ]
        worth = log_chances + later - now
        return [worth, worth + np.log(capacity / task)], list(np.broadcast_arrays(*extras))


def _spreads(cell: Scenario) -> Floats:
    laws = [phone.channel.law for phone in cell.phones]
    return np.sqrt([law.stationary @ np.log(law.gains / law.typical_gain) ** 2 for law in laws])
