"""The episodes that an evaluation plays. They depend only on the scenario, the seed and their number."""

from collections.abc import Iterator, Sequence

import numpy as np

from lp_gym.evaluation.scoring.batch import Batch
from lp_gym.evaluation.scoring.importance import Proposal, needs_partners
from lp_gym.model.arrays import Ints
from lp_gym.model.episodes import Episodes, draw_episodes, episode_numbers
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.recorded import RecordedPeriods

_MAX_BATCH = 2000


def batch_size(scenario: Scenario) -> int:
    return max(min(2**20 // episode_numbers(scenario.phone), _MAX_BATCH) // scenario.num_phones, 1)


def files_of(scenario: Scenario) -> Sequence[str]:
    """The files of a set of traces that are scored one by one. Several phones each draw theirs by chance."""
    return scenario.channel.files if scenario.num_phones == 1 else ()


def files_of_episodes(scenario: Scenario, count: int) -> Ints:
    """The file that each episode comes from. Those of a set of traces share the episodes evenly."""
    return np.arange(count) * max(len(files_of(scenario)), 1) // count


def draw_batches(scenario: Scenario, count: int, seed: int, with_partners: bool) -> Iterator[Batch]:
    """One phone's recorded periods are each played once before any is played twice."""
    scenario = scenario.phone if scenario.num_phones == 1 else scenario
    rng, partner_rng = np.random.default_rng(seed), np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    by_file, files = scenario.by_file(), files_of_episodes(scenario, count)
    replay = scenario.source if isinstance(scenario.source, RecordedPeriods) and not scenario.is_cell else None
    records = np.arange(count) if replay is None else replay.evenly(rng, count)
    proposal = Proposal(scenario) if with_partners and needs_partners(scenario) else None
    for first in range(0, count, batch_size(scenario)):
        entries, parts = np.arange(first, min(first + batch_size(scenario), count)), []
        for file in np.unique(files[entries]):
            own = entries[files[entries] == file]
            tasks = None if replay is None else replay.recorded(records[own])
            parts.append(draw_episodes(by_file[file], rng, len(own), tasks))
        episodes = Episodes.joined(parts)
        if proposal is None:
            yield Batch(scenario, episodes, entries)
        else:
            partners = Episodes.of_phones([proposal.partners(episodes.of_phone(0), partner_rng)])
            both = Episodes.joined([episodes, partners])
            yield Batch(scenario, both, entries, proposal.weights(both.of_phone(0)))
