"""Scoring: from played episodes to results. It knows nothing of policies or wrappers."""

from collections.abc import Iterator

import numpy as np

from lp_gym.envs.played import Played
from lp_gym.envs.rollout import Policy, replaying
from lp_gym.envs.rules import Rules
from lp_gym.evaluation.plans import waiting_policy
from lp_gym.evaluation.scoring.batch import Batch
from lp_gym.evaluation.scoring.drawing import batch_size, draw_batches, files_of_episodes
from lp_gym.evaluation.scoring.reference import Floor, reference_for
from lp_gym.evaluation.scoring.summary import Summary
from lp_gym.evaluation.scoring.tally import Counted, Tally, Totals
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

RECORDED, WAITING = "recorded", "no-prefetch"  # The names of the tallies that `add_played` fills.


class Scorer:
    """Adds up the episodes of several policies, in tallies of `size` entries."""

    def __init__(self, scenario: Scenario, action_units: str, size: int, seed: int) -> None:
        self._scenario, self._rules, self._size, self._seed = scenario, Rules.of(scenario, action_units), size, seed
        self._reference = reference_for(scenario)
        self._futures = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
        self._totals, self._tallies = Totals(scenario, size), dict[str, Tally]()
        self._floor = Floor(np.zeros(0))  # That of the batch that was drawn last.
        #: The baseline that follows the reference's solver, if it has one. The summary needs it played.
        self.best_baseline = self._reference.best_baseline
        #: Whether to show that baseline unasked. Beside a lower bound, it shows how wide the gap is.
        self.shows_best = self._reference.measure == "excess"

    def drawn_batches(self, plan_limit: int) -> Iterator[Batch]:
        """The episodes of an evaluation, one for each entry. The players' plans may hold `plan_limit` instances."""
        self._totals.files = files_of_episodes(self._scenario, self._size)
        for whole in draw_batches(self._scenario, self._size, self._seed, self._reference.finds_waste):
            for batch in whole.parts(min(plan_limit, self._reference.plan_limit)):
                self._floor = self._floor_of(batch)
                if (bound := self._reference.non_causal(batch)) is not None:
                    self._totals.non_causal[batch.entries] += bound
                yield batch

    def add(self, name: str, batch: Batch, actions: Floats) -> None:
        """Score the (B, T, K × L) actions that a policy took in the batch that was drawn last."""
        self._add(name, batch, self._floor, replaying(actions))

    def add_played(self, played: Played) -> Floats:
        """Score episodes from anywhere. They take turns at the entries, so there may be any number of them.

        Return (5, B): each one's part of the numerator and of the denominator of the score, and its `Counted`.
        """
        parts, done, size = [], 0, min(batch_size(self._scenario), self._size)
        for first in range(0, len(played.rows), size):
            rows = np.arange(first, min(first + size, len(played.rows)))
            entries = (int(self._totals.counts.sum()) + np.arange(len(rows))) % self._size
            whole = Batch(self._scenario, played.episodes.select(rows), entries)
            for batch in whole.parts(self._reference.plan_limit):
                floor = self._floor_of(batch)
                own = self._add(RECORDED, batch, floor, replaying(played.actions[done : done + batch.count]))
                waited = self._add(WAITING, batch, floor, waiting_policy(self._scenario, self._rules)).energy
                if self._reference.measure == "saving":
                    parts.append((waited - own.energy, waited, *own))
                else:
                    parts.append((own.energy - floor.luck - floor.energy, floor.energy, *own))
                done += batch.count
        return np.concatenate(parts, axis=1)

    def summary(self, waiting: str = WAITING, best: str | None = None) -> Summary:
        """The results so far. `waiting` and `best` name the tallies of no-prefetch and of `best_baseline`."""
        return Summary(self._scenario, self._reference, self._totals, self._tallies, waiting, best, self._seed)

    def _floor_of(self, batch: Batch) -> Floor:
        floor = self._reference.floor(batch, self._futures)
        self._totals.add(batch, floor)
        return floor

    def _add(self, name: str, batch: Batch, floor: Floor, policy: Policy) -> Counted:
        if name not in self._tallies:
            self._tallies[name] = Tally(self._scenario, self._size)
        start = floor.energy * self._reference.finds_waste
        return self._tallies[name].add(batch, start, floor.counts(batch.slots(self._rules, policy)))
