"""Scoring: from played episodes to results. It knows nothing of policies or wrappers."""

from collections.abc import Iterator

import numpy as np

from lp_gym.baselines.optimum.selection import Reference, reference_of, solver_for
from lp_gym.envs.played import Played
from lp_gym.evaluation.scoring.batch import Batch, Cost
from lp_gym.evaluation.scoring.drawing import batch_size, draw_batches, files_of_episodes
from lp_gym.evaluation.scoring.summary import Summary, Totals
from lp_gym.evaluation.scoring.tally import Tally
from lp_gym.model.arrays import Floats
from lp_gym.model.scenario import Scenario

RECORDED, WAITING = "recorded", "no-prefetch"  # The names of the tallies that `add_played` fills.


class Scorer:
    """Adds up the episodes of several policies, in tallies of `size` entries.

    An episode's floor is its optimum, or else its bound. Where predictions are replayed there is neither.
    """

    def __init__(self, scenario: Scenario, action_units: str, size: int, seed: int) -> None:
        self._scenario, self._action_units, self._size, self._seed = scenario, action_units, size, seed
        self._planner = solver_for(scenario)
        self._reference = reference_of(scenario) if scenario.source.exact else None
        counts, floor, non_causal = np.zeros((3, size))
        self._totals = Totals(counts, floor, non_causal, np.zeros(size, dtype=np.int64), None)
        self._tallies: dict[str, Tally] = {}
        #: The baseline that follows the solver, if the law is known. The row of the bound needs it played.
        self.best_baseline: str | None = None
        if scenario.has_known_law:
            self.best_baseline = "optimal" if self._reference is Reference.OPTIMUM else "markov-optimal"
        #: Whether to show that baseline unasked. Beside a lower bound, it shows how wide the gap is.
        self.shows_best = self._reference is Reference.LOWER_BOUND

    def drawn_batches(self, plan_limit: int) -> Iterator[Batch]:
        """The episodes of an evaluation, one for each entry. The players' plans may hold `plan_limit` instances."""
        self._totals = self._totals._replace(files=files_of_episodes(self._scenario, self._size))
        if self._scenario.has_known_law:
            plan_limit = min(plan_limit, self._planner.plan_limit)
        for whole in draw_batches(self._scenario, self._size, self._seed):
            for batch in whole.parts(plan_limit):
                self._add_floor(batch)
                if self._reference is Reference.OPTIMUM:
                    self._totals.non_causal[batch.entries] += batch.bound(self._planner)
                yield batch

    def add(self, name: str, batch: Batch, actions: Floats) -> Cost:
        """Score the (B, T, L) actions that a policy took in a batch."""
        if name not in self._tallies:
            self._tallies[name] = Tally(self._scenario, self._size)
        planner = self._planner if self._scenario.has_known_law else None
        return batch.account(actions, self._action_units, planner, self._tallies[name])

    def add_played(self, played: Played) -> tuple[Floats, Floats]:
        """Score episodes from anywhere. They take turns at the entries, so there may be any number of them.

        Return each one's part of the numerator and of the denominator of the score.
        """
        parts, done, size = [], 0, min(batch_size(self._scenario), self._size)
        for first in range(0, len(played.rows), size):
            rows = np.arange(first, min(first + size, len(played.rows)))
            entries = (int(self._totals.counts.sum()) + np.arange(len(rows))) % self._size
            for batch in Batch(self._scenario, played.episodes.select(rows), entries).parts(self._planner.plan_limit):
                floor = self._add_floor(batch)
                cost = self.add(RECORDED, batch, played.actions[done : done + batch.count])
                waited = self.add(WAITING, batch, batch.plans.wait(self._planner, self._action_units))
                if self._reference is None:
                    parts.append((waited.sampled - cost.sampled, waited.sampled))
                else:
                    parts.append((cost.waste if self._scenario.has_known_law else cost.sampled - floor, floor))
                done += batch.count
        numerators, denominators = np.concatenate(parts, axis=1)
        return numerators, denominators

    def summary(self, waiting: str = WAITING, best: str | None = None) -> Summary:
        """The results so far. `waiting` and `best` name the tallies of no-prefetch and of `best_baseline`."""
        return Summary(self._scenario, self._reference, self._totals, self._tallies, waiting, best, self._seed)

    def _add_floor(self, batch: Batch) -> Floats:
        if self._reference is None:
            floor = np.zeros(batch.count)
        else:
            floor = batch.optimum(self._planner) if self._scenario.has_known_law else batch.bound(self._planner)
        self._totals.counts[batch.entries] += 1
        self._totals.floor[batch.entries] += floor
        self._totals.records[batch.entries] = batch.episodes.records[: batch.count, 0]
        return floor
