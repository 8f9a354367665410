"""Trees of a cell's possible futures, which `solver.py` plans on.

A node is one slot, with every phone's gain in it. A plan may depend on all that lies on the way to a node, so the
tree's shape says what the planner knows: slots in a row are seen at once, and a fork is news.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.cell.futures import Chains, Listed, Sampled
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw


class Fork(NamedTuple):
    """News that arrives at once: the gains of some slots, and perhaps the tasks."""

    slots: int
    samples: int  # How many futures to draw, unless there are so few that all can be listed.
    reveals_tasks: bool = False
    stride: float = 1.0  # The slots that each node stands for. A tree with more than 1 gives a plan, but no bound.


class Future(NamedTuple):
    """What really happens after a fork in each of B cells."""

    gains: Floats  # (B, K, slots)
    tasks: Ints  # (B, K)


class Tree(NamedTuple):
    """One tree for each of B cells, all of one shape. Node 0 is the present, and no slot.

    Of the M nodes, the last R come after the reveal, and the last J are the tips.
    """

    parents: Ints  # (M,) each before its children
    elapsed: Floats  # (M,) the slots that have been played by the end of each node
    gains: Floats  # (B, M, K)
    probabilities: Floats  # (B, K, L) of the tasks, before the reveal
    tasks: Ints  # (B, R, K)
    chances: Floats  # (B, M) of reaching each node
    real_chances: Floats  # (B, M) the same, given the `Future` of each fork that had one
    num_tips: int

    @classmethod
    def known(cls, gains: Floats, probabilities: Floats, is_demand: bool = False) -> "Tree":
        """Slots in a row, whose gains (B, K, n) are known. If they are demand slots, L must be 1."""
        count, phones, slots = gains.shape
        path = np.concatenate([np.ones((count, 1, phones)), gains.transpose(0, 2, 1)], axis=1)
        tasks, certain = np.zeros((count, slots * is_demand, phones), np.int64), np.ones((count, slots + 1))
        return cls(np.arange(-1, slots), np.arange(slots + 1.0), path, probabilities, tasks, certain, certain, 1)

    @property
    def tips(self) -> slice:
        return slice(-self.num_tips, None)

    @property
    def real_tips(self) -> Ints:
        """(B,) The tip that really comes true, if every fork had its `Future`."""
        tips: Ints = self.real_chances[:, self.tips].argmax(axis=1)
        return tips

    @property
    def num_open(self) -> int:
        """The nodes before the reveal, the present included."""
        return len(self.parents) - int(self.tasks.shape[1])

    @property
    def strides(self) -> Floats:
        """(M,) The slots that each node stands for; 1 for the present."""
        return np.append(1.0, self.elapsed[1:] - self.elapsed[self.parents[1:]])

    def reaches(self, slots: int) -> bool:
        """Whether the tips are the last of so many slots."""
        return bool(self.elapsed[-1] > slots - 0.5)

    def forked(
        self, laws: Sequence[GainLaw] | None, fork: Fork, rng: np.random.Generator, real: Future | None = None
    ) -> "Tree":
        """The tree with a fork at each tip. Without the phones' `laws`, every branch has the `real` gains.

        With `real`, each cell has a sample of its own, which hides its real future among the others: nothing in the
        tree tells which that is. Without, all cells share the random numbers.
        """
        chains = None if laws is None else Chains.of(tuple(laws), round(fork.stride))
        if self._outcomes(chains, fork) <= 2 * fork.samples:
            return self._grown(chains, fork, self._listed(chains, fork), real)
        real_tips = None if real is None else self.real_tips
        samples = 1 if real is None else len(self.gains)
        return self._grown(chains, fork, Sampled(self._shape(samples, fork.samples), rng, real_tips), real)

    def with_last_slot(
        self, laws: Sequence[GainLaw], fork: Fork, rng: np.random.Generator, own_samples: bool = False
    ) -> "Tree":
        """As `forked`, for a slot in which nothing is decided, so that no real future need be hidden in it.

        That lets it draw rare tasks and deep fades more often than they come, and give those branches less weight.
        """
        chains = Chains.of(tuple(laws), 1)
        if self._outcomes(chains, fork) <= 2 * fork.samples:
            return self._grown(chains, fork, self._listed(chains, fork), None)
        shape = self._shape(len(self.gains) if own_samples else 1, fork.samples)
        return self._grown(chains, fork, Sampled(shape, rng, None, favours_the_rare=True), None)

    def _outcomes(self, chains: Chains | None, fork: Fork) -> float:
        _, phones, candidates = self.probabilities.shape
        states = chains.gains.shape[1] if chains else 1
        digits = phones * (fork.reveals_tasks * math.log2(candidates) + _nodes(fork) * math.log2(states))
        return round(2 ** min(digits, 40.0))

    def _listed(self, chains: Chains | None, fork: Fork) -> Listed:
        return Listed(self.num_tips, int(self._outcomes(chains, fork)))

    def _shape(self, samples: int, width: int) -> tuple[int, int, int, int]:
        return samples, self.num_tips, width, self.gains.shape[2]

    def _grown(self, chains: Chains | None, fork: Fork, draws: Listed | Sampled, real: Future | None) -> "Tree":
        count, phones, candidates = self.probabilities.shape
        width, nodes, added = draws.width, _nodes(fork), self.num_tips * draws.width

        tasks = self.tasks[:, self.tips].repeat(width, axis=1)  # Empty before the reveal.
        if fork.reveals_tasks:
            rows = np.arange(count * phones).reshape(count, 1, phones).repeat(added, axis=1)
            tasks = draws.tasks(self.probabilities.reshape(-1, candidates), rows, real.tasks if real else None)

        gains = [self.gains[:, self.tips].repeat(width, axis=1)]
        for node in range(nodes):
            if chains:
                real_states = chains.nearest(real.gains[..., node]) if real else None
                states = draws.states(chains.transitions, chains.rows(gains[-1]), real_states)
                gains.append(chains.gains[np.arange(phones), states])
            elif real:
                gains.append(real.gains[:, None, :, node].repeat(added, axis=1))

        chances, real_chances = (
            each[:, self.tips].repeat(width, axis=1) * draws.chances for each in (self.chances, self.real_chances)
        )
        if real:
            real_tips = self.real_tips * width + draws.real_branches
            real_chances = (np.arange(added) == real_tips[:, None]).astype(np.float64)
            for node in range(nodes):
                gains[1 + node][np.arange(count), real_tips] = real.gains[..., node]

        first = len(self.parents)
        below_tips = np.arange(first - self.num_tips, first).repeat(width)
        elapsed = self.elapsed[-1] + np.linspace(0, fork.slots, nodes + 1)[1:]
        return Tree(
            np.concatenate([self.parents, below_tips, np.arange(first, first + (nodes - 1) * added)]),
            np.concatenate([self.elapsed, elapsed.repeat(added)]),
            np.concatenate([self.gains, *gains[1:]], axis=1),
            self.probabilities,
            np.concatenate([self.tasks, *[tasks] * nodes], axis=1),
            np.concatenate([self.chances, *[chances] * nodes], axis=1),
            np.concatenate([self.real_chances, *[real_chances] * nodes], axis=1),
            added,
        )


def _nodes(fork: Fork) -> int:
    """Those of one branch."""
    return round(fork.slots / fork.stride)
