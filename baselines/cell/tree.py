"""Trees of a cell's possible futures, which `solver.py` plans on.

A node is one slot, with every phone's gain in it. A plan may depend on all that lies on the way to a node, so the
tree's shape says what the planner knows: slots in a row are seen at once, and a fork is news. Each tip is followed by
the forced last slot, whose tasks and gains are taken in expectation.
"""

import math
from typing import NamedTuple

import numpy as np

from lp_gym.model import sampling
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw


class Fork(NamedTuple):
    """News that arrives at once: the gains of some slots, and perhaps the tasks."""

    slots: int
    samples: int  # How many futures to draw, unless there are so few that all can be listed.
    reveals_tasks: bool = False


class Future(NamedTuple):
    """What really happens after a fork in each of B cells."""

    gains: Floats  # (B, K, slots)
    tasks: Ints  # (B, K)


class Tree(NamedTuple):
    """One tree for each of B cells, all of one shape. Node 0 is the present, and no slot. The tips are the last J."""

    parents: Ints  # (M,) each before its children
    chances: Floats  # (B, M) of reaching each node
    gains: Floats  # (B, M, K)
    probabilities: Floats  # (B, J, K, L) of the tasks, as they are known at each tip
    real_tips: Ints  # (B,) the tip that really comes true, if every fork was given its `Future`

    @classmethod
    def known(cls, gains: Floats, probabilities: Floats) -> "Tree":
        """Slots in a row, whose gains (B, K, n) are known. `probabilities` is (B, K, L)."""
        count, phones, slots = gains.shape
        path = np.concatenate([np.ones((count, 1, phones)), gains.transpose(0, 2, 1)], axis=1)
        parents, chances = np.arange(-1, slots), np.ones((count, slots + 1))
        return cls(parents, chances, path, probabilities[:, None], np.zeros(count, np.int64))

    @property
    def num_tips(self) -> int:
        return int(self.probabilities.shape[1])

    def forked(self, law: GainLaw, fork: Fork, rng: np.random.Generator, real: Future | None = None) -> "Tree":
        """The tree with a fork at each tip.

        Sampled futures are a Latin hypercube. With `real`, each cell has a sample of its own, which hides its real
        future among the others: nothing in the tree tells which that is. Without, all cells share the random numbers.
        """
        count, tips, phones, candidates = self.probabilities.shape
        sizes = [candidates if fork.reveals_tasks else 1] * phones + [len(law.gains)] * (phones * fork.slots)
        draws: _Listed | _Sampled
        if math.prod(sizes) <= 2 * fork.samples:
            draws = _Listed(sizes, self)
        else:
            draws = _Sampled(fork.samples, rng, self, count if real else 1)

        probabilities = self.probabilities.repeat(draws.width, axis=1)
        if fork.reveals_tasks:
            rows = np.arange(probabilities.size // candidates).reshape(probabilities.shape[:3])
            tasks = draws.pick(probabilities.reshape(-1, candidates), rows, real.tasks if real else None)
            probabilities = (np.arange(candidates) == tasks[..., None]).astype(np.float64)

        gains = [self.gains[:, -tips:].repeat(draws.width, axis=1)]
        for slot in range(fork.slots):
            real_states = _nearest(law, real.gains[..., slot]) if real else None
            gains.append(law.gains[draws.pick(law.transitions, law.rows(gains[-1]), real_states)])
        real_tips = self.real_tips * draws.width + draws.real_branches
        if real:
            for slot, of_slot in enumerate(gains[1:]):
                of_slot[np.arange(count), real_tips] = real.gains[..., slot]

        first, added = len(self.parents), tips * draws.width
        below_tips = np.arange(first - tips, first).repeat(draws.width)
        parents = np.concatenate([self.parents, below_tips, np.arange(first, first + (fork.slots - 1) * added)])
        chances = self.chances[:, -tips:].repeat(draws.width, axis=1) * draws.chances
        chances = np.concatenate([self.chances, np.tile(chances, fork.slots)], axis=1)
        return Tree(parents, chances, np.concatenate([self.gains, *gains[1:]], axis=1), probabilities, real_tips)


class _Listed:
    """Every future of a fork, with its chance. A branch's number is its outcomes, read as digits."""

    def __init__(self, sizes: list[int], tree: Tree) -> None:
        self.width = self._place = math.prod(sizes)
        self._branches = np.arange(tree.num_tips * self.width)
        self.chances = np.ones((len(tree.chances), len(self._branches)))
        self.real_branches = np.zeros(len(tree.chances), np.int64)

    def pick(self, laws: Floats, rows: Ints, real: Ints | None) -> Ints:
        """(B, branches, K) One more outcome for each phone, whose law is a row of `laws`. `real` is (B, K)."""
        base = laws.shape[1]
        places = self._place // base ** np.arange(1, rows.shape[2] + 1)
        self._place = int(places[-1])
        outcomes = np.broadcast_to(self._branches[:, None] // places % base, rows.shape)
        self.chances *= laws[rows, outcomes].prod(axis=2)
        if real is not None:
            self.real_branches += real @ places
        return outcomes


class _Sampled:
    """Equally likely futures. For each phone and draw, one of a tip's futures falls into each quantile range."""

    real_branches = 0

    def __init__(self, width: int, rng: np.random.Generator, tree: Tree, samples: int) -> None:
        self.width, self.chances, self._rng, self._real_tips = width, 1 / width, rng, tree.real_tips
        self._shape = (samples, tree.num_tips, width, tree.gains.shape[2])

    def pick(self, laws: Floats, rows: Ints, real: Ints | None) -> Ints:
        """As `_Listed.pick`."""
        rng, width, sums = self._rng, self.width, sampling.cumulative(laws)
        ranges = rng.permuted(np.broadcast_to(np.arange(width)[:, None], self._shape), axis=2)
        cells, real_branches = np.arange(len(rows)), self._real_tips * width
        if real is not None:  # Rotate the ranges of the real tip, so that its first future has the real outcome's.
            own = rows[cells, real_branches]
            quantiles = sums[own, real] - laws[own, real] * rng.random(real.shape)
            drawn = ranges[cells, self._real_tips]
            ranges[cells, self._real_tips] = (drawn - drawn[:, :1] + (quantiles * width).astype(int)[:, None]) % width
        uniform = ((ranges + rng.random(self._shape)) / width).reshape(len(ranges), *rows.shape[1:])
        # With i added to the running sums of row i, one search serves every row.
        found = np.searchsorted((sums + np.arange(len(sums))[:, None]).ravel(), rows + uniform, side="right")
        outcomes: Ints = np.minimum(found - rows * laws.shape[1], laws.shape[1] - 1)
        if real is not None:
            outcomes[cells, real_branches] = real
        return outcomes


def _nearest(law: GainLaw, gains: Floats) -> Ints:
    """The entries of the law that stand for these gains."""
    return np.searchsorted(np.sqrt(law.gains[:-1] * law.gains[1:]), gains)
