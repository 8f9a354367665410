"""The least regret that `DiscreteActions` allows with each number of levels: python benchmarks/levels.py

A dynamic programme over the levels gives the best policy, which is then scored like any other. Its one variable is
the total sent, because the wrapper's split never takes a bit back.
"""

import functools

import gymnasium
import numpy as np

from lp_gym.cli.output import print_table
from lp_gym.envs.ladder import Ladder
from lp_gym.envs.spaces import describe
from lp_gym.envs.state import State
from lp_gym.evaluation import evaluate

LEVELS, EPISODES, NODES, GAINS = (2, 3, 4, 8, 16, 32), 500, 65, 24
SCENARIOS = {
    "Slow-v0": ("Slow-v0", {}),
    "Fast-v0": ("Fast-v0", {}),
    "Correlated-v0": ("Correlated-v0", {}),
    "Radio-v0": ("Radio-v0", {}),
    "Fast-v0, N_P = 2": ("Fast-v0", {"prefetch_slots": 2}),
}


class BestLevels:
    """Values are tables (episodes, nodes, rows of the law), over even steps from nothing sent to everything."""

    def __init__(self, env, levels):
        self.scenario, self.spaces = describe(env)
        self.ladder, self.law = Ladder.of(self.scenario, levels), self.scenario.channel.law
        self.gains, self.chances = self.law.gains, self.law.transitions
        if len(self.gains) > GAINS:  # Equally likely bins at their harmonic means, for the slots with a choice.
            bins = np.minimum((np.cumsum(self.law.stationary) * GAINS).astype(int), GAINS - 1)
            mass = np.bincount(bins, self.law.stationary)
            self.gains, self.chances = mass / np.bincount(bins, self.law.stationary / self.gains), mass[None]

    def __call__(self, observations):
        states = self.spaces.decode(observations)
        levels = np.zeros(len(states.slot), int)
        for slot, rows in states.by_slot(self.scenario.num_slots - 1):
            state = states.select(rows)
            ahead = self.after(state, slot, NODES)[np.arange(len(state.slot)), :, self.law.rows(state.gain)]
            totals, owed = self.ladder.totals(state)[:, None], state.remaining.sum(axis=1)
            levels[rows] = self.costs(totals, state.gain[:, None, None], owed, ahead)[:, 0].argmin(axis=1)
        return self.spaces.encode(self.ladder.shares(states, levels), states.remaining)

    def after(self, state, slot, nodes):
        """The least expected energy from the end of this slot."""
        count, owed = len(state.slot), state.remaining.sum(axis=1)
        grid = state.select(np.repeat(np.arange(count), nodes))
        shares = self.ladder.split(grid, np.outer(owed, np.linspace(0, 1, nodes)).ravel())
        grid = grid._replace(remaining=grid.remaining * (1 - shares))
        # The value is known once the task is; in the demand phase, that of the next slot is known already.
        known = max(self.scenario.prefetch_slots, slot + 1)
        bits, table = self.demand(known)
        by_row = [np.sum(grid.probabilities * np.interp(grid.remaining, bits, row), axis=1) for row in table.T]
        values = np.stack(by_row, axis=1).reshape(count, nodes, -1)
        for later in range(known - 1, slot, -1):
            values = self.before(grid, later, owed, values)
        return values

    @functools.cache  # noqa: B019
    def demand(self, slot):
        """A grid of bits owed, and their least expected energy from the start of this demand slot."""
        total = self.scenario.total_bits
        bits = np.linspace(0, total, 1025)
        if slot == self.scenario.num_slots - 1:
            return bits, (self.law.transitions @ self.scenario.energy.last_cost(bits, self.law.gains[:, None])).T
        grid = State(bits[::-1, None], np.ones((len(bits), 1)), np.zeros(len(bits), int), np.ones(len(bits)))
        return bits, self.before(grid, slot, np.array([total]), self.demand(slot + 1)[1][None, ::-1])[0, ::-1]

    def before(self, grid, slot, owed, values):
        """The values at the start of a slot, from those at its end."""
        totals = self.ladder.totals(grid._replace(slot=np.full(len(grid.slot), slot))).reshape(*values.shape[:2], -1)
        rows = self.law.rows(self.gains)
        best = [self.costs(totals, g, owed, values[..., r]).min(axis=2) for g, r in zip(self.gains, rows, strict=True)]
        return np.stack(best, axis=2) @ self.chances.T

    def costs(self, totals, gain, owed, ahead):
        """Of each level at each node: the slot's energy, plus `ahead` at the total that it leads to."""
        sent, last = np.minimum(totals, self.scenario.energy.capacity(np.asarray(gain))), ahead.shape[1] - 1
        place = np.arange(sent.shape[1])[:, None] + sent * (last / np.maximum(owed, 1e-300))[:, None, None]
        left, episode = np.minimum(place.astype(int), last - 1), np.arange(len(ahead))[:, None, None]
        low, high = ahead[episode, left], ahead[episode, left + 1]
        return self.scenario.energy.energy(sent, gain) + low + (place - left) * (high - low)


if __name__ == "__main__":
    rows = []
    for name, (env_id, keywords) in SCENARIOS.items():
        env = gymnasium.make(f"LivePrefetch/{env_id}", **keywords)
        scores = evaluate(env, {str(n): BestLevels(env, n) for n in LEVELS}, episodes=EPISODES, batched=True)
        rows.append([name, *(f"{scores[str(n)].regret:.2%}" for n in LEVELS)])
    print_table(["levels", *map(str, LEVELS)], rows)
