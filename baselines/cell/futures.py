"""The futures of one fork of a tree: all of them, or a sample.

Both kinds pick one outcome at a time for every phone. Its law is a row of `laws`, and `rows` (B, branches, K) says
which. `real` (B, K) is the outcome that really comes, if it is to be among them.
"""

import functools
from typing import NamedTuple

import numpy as np

from lp_gym.model import sampling
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw

# A sample that favours the rare draws these shares of its tasks evenly, and of its gains from the low quantiles.
_EVEN_TASKS, _LOW_GAINS = 0.4, 0.3
_LOW_POWER = 0.6  # The quantile q is then drawn in proportion to q to minus this power.


class Chains(NamedTuple):
    """The phones' channels as one table. A law of fewer than Q gains is padded with gains of chance 0."""

    laws: tuple[GainLaw, ...]
    gains: Floats  # (K, Q)
    transitions: Floats  # (rows, Q) of all the laws, one below the other
    first_rows: Ints  # (K,)

    @staticmethod
    @functools.lru_cache(maxsize=32)
    def of(laws: tuple[GainLaw, ...], steps: int) -> "Chains":
        """With the transitions over so many slots."""
        distinct, states = list(dict.fromkeys(laws)), max(len(law.gains) for law in laws)
        blocks = [
            np.linalg.matrix_power(law.transitions, steps) if law.has_memory else law.transitions for law in distinct
        ]
        transitions = np.vstack([np.pad(block, ((0, 0), (0, states - block.shape[1]))) for block in blocks])
        gains = np.array([np.pad(law.gains, (0, states - len(law.gains)), "edge") for law in laws])
        first_rows = np.cumsum([0, *map(len, blocks)])[[distinct.index(law) for law in laws]]
        return Chains(laws, gains, transitions, first_rows)

    def rows(self, gains: Floats) -> Ints:
        """(..., K) The rows of `transitions` that apply after these gains."""
        return self.first_rows + np.stack([law.rows(gains[..., k]) for k, law in enumerate(self.laws)], axis=-1)

    def nearest(self, gains: Floats) -> Ints:
        """(B, K) The entries of the laws that stand for these gains."""
        borders = (np.sqrt(law.gains[:-1] * law.gains[1:]) for law in self.laws)
        return np.column_stack([np.searchsorted(own, gains[:, k]) for k, own in enumerate(borders)])


class Listed:
    """Every future, with its chance. A branch's number is its outcomes, read as digits."""

    def __init__(self, num_tips: int, width: int) -> None:
        self.width = self._place = width
        self._branches = np.arange(num_tips * width)
        self.chances: Floats | float = 1.0
        self.real_branches: Ints | int = 0

    def _pick(self, laws: Floats, rows: Ints, real: Ints | None) -> Ints:
        base = laws.shape[1]
        places = self._place // base ** np.arange(1, rows.shape[2] + 1)
        self._place = int(places[-1])
        outcomes = np.broadcast_to(self._branches[:, None] // places % base, rows.shape)
        self.chances = self.chances * laws[rows, outcomes].prod(axis=2)
        if real is not None:
            self.real_branches = self.real_branches + real @ places
        return outcomes

    tasks = states = _pick


class Sampled:
    """A Latin hypercube: for each phone and outcome, one of a tip's futures falls into each quantile range.

    `shape` is (1 or B, tips, futures, K). The futures are equally likely, unless the sample `favours_the_rare`. Each
    then has the weight that keeps every mean right.
    """

    real_branches = 0

    def __init__(
        self, shape: tuple[int, ...], rng: np.random.Generator, real_tips: Ints | None, favours_the_rare: bool = False
    ) -> None:
        self._shape, self._rng, self._real_tips, self.width = shape, rng, real_tips, shape[2]
        self.chances: Floats | float = 1 / self.width
        # A future's weight is a product over the phones, so each of many phones must be bent less.
        self._tilt = favours_the_rare * min(2 / np.sqrt(shape[3]), 1.0)

    def tasks(self, laws: Floats, rows: Ints, real: Ints | None) -> Ints:
        return self._pick(laws, np.sign(laws), self._tilt * _EVEN_TASKS, rows, real)

    def states(self, laws: Floats, rows: Ints, real: Ints | None) -> Ints:
        fades = laws * np.maximum(sampling.cumulative(laws), 1e-300) ** -_LOW_POWER if self._tilt else laws
        return self._pick(laws, fades, self._tilt * _LOW_GAINS, rows, real)

    def _pick(self, laws: Floats, favoured: Floats, share: float, rows: Ints, real: Ints | None) -> Ints:
        """Draw a `share` of the outcomes in proportion to `favoured`, and the others by the laws."""
        drawn = (1 - share) * laws + share * favoured / favoured.sum(axis=1, keepdims=True) if share else laws
        sums = sampling.cumulative(drawn)
        ranges = self._rng.permuted(np.broadcast_to(np.arange(self.width)[:, None], self._shape), axis=2)
        if real is not None:  # Rotate the ranges of the real tip, so that its first future has the real outcome's.
            assert self._real_tips is not None
            cells, real_branches = np.arange(len(rows)), self._real_tips * self.width
            own = rows[cells, real_branches]
            quantiles = sums[own, real] - laws[own, real] * self._rng.random(real.shape)
            of_tip = ranges[cells, self._real_tips]
            first = (quantiles * self.width).astype(int)[:, None]
            ranges[cells, self._real_tips] = (of_tip - of_tip[:, :1] + first) % self.width
        uniform = ((ranges + self._rng.random(self._shape)) / self.width).reshape(len(ranges), *rows.shape[1:])
        # With i added to the running sums of row i, one search serves every row.
        found = np.searchsorted((sums + np.arange(len(sums))[:, None]).ravel(), rows + uniform, side="right")
        outcomes: Ints = np.minimum(found - rows * laws.shape[1], laws.shape[1] - 1)
        if real is not None:
            outcomes[cells, real_branches] = real
        if share:
            self.chances = self.chances * (laws / np.maximum(drawn, 1e-300))[rows, outcomes].prod(axis=2)
        return outcomes
