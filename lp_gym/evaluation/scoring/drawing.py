"""The episodes that an evaluation plays. They depend only on the scenario, the seed and their number."""

from collections.abc import Iterator

import numpy as np

from lp_gym.evaluation.scoring.batch import Batch
from lp_gym.evaluation.scoring.importance import Proposal, needs_partners
from lp_gym.model.arrays import Ints
from lp_gym.model.episodes import Episodes, draw_episodes, episode_numbers
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.recorded import RecordedPeriods

_MAX_BATCH = 2000


def batch_size(scenario: Scenario) -> int:
    return int(np.clip(2**20 // episode_numbers(scenario), 1, _MAX_BATCH))


def files_of_episodes(scenario: Scenario, count: int) -> Ints:
    """The file that each episode comes from. Those of a set of traces share the episodes evenly."""
    return np.arange(count) * max(len(scenario.channel.files), 1) // count


def draw_batches(scenario: Scenario, count: int, seed: int) -> Iterator[Batch]:
    """Recorded periods are each played once before any is played twice."""
    rng, partner_rng = np.random.default_rng(seed), np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    source, by_file, files = scenario.source, scenario.by_file(), files_of_episodes(scenario, count)
    records = source.evenly(rng, count) if isinstance(source, RecordedPeriods) else None
    proposal = Proposal(scenario) if needs_partners(scenario) else None
    for first in range(0, count, batch_size(scenario)):
        entries, parts = np.arange(first, min(first + batch_size(scenario), count)), []
        for file in np.unique(files[entries]):
            own = entries[files[entries] == file]
            tasks = (
                source.recorded(records[own]) if isinstance(source, RecordedPeriods) and records is not None else None
            )
            parts.append(draw_episodes(by_file[file], rng, len(own), tasks))
        episodes = Episodes.joined(parts)
        if proposal is None:
            yield Batch(scenario, episodes, entries)
        else:
            both = Episodes.joined(
                [episodes, Episodes.of_phones([proposal.partners(episodes.of_phone(0), partner_rng)])]
            )
            yield Batch(scenario, both, entries, proposal.weights(both.of_phone(0)))
