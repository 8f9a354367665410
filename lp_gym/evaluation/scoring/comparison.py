"""Play every policy on the same episodes, and score it."""

from collections.abc import Callable

import numpy as np

from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.evaluation.playing.actors import Actor
from lp_gym.evaluation.results import Result
from lp_gym.evaluation.scoring.rollout import Batch, Tally
from lp_gym.evaluation.scoring.scores import Scorer
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import draw_episodes, episode_numbers


def score(
    target: LivePrefetchEnv, actors: list[Actor], episodes: int, seed: int, progress: Callable[[int, int], None] | None
) -> list[Result]:
    """A result for each actor, and then one for each bound."""
    scenario, spaces, exact = target.scenario, target.spaces, target.scenario.channel.exact
    references = [
        next((actor for actor in actors if actor.baseline == name), None) or Actor(name, name, target, seed)
        for name in ["no-prefetch", *["optimal"] * exact]
    ]
    tallies = {actor: Tally(scenario, episodes) for actor in [*actors, *references]}
    optimum, bound = np.zeros(episodes), np.zeros(episodes)

    rng, size = np.random.default_rng(seed), int(np.clip(2**20 // episode_numbers(scenario), 1, 2000))
    for first in range(0, episodes, size):
        count = min(size, episodes - first)
        batch = Batch(scenario, spaces.action_units, draw_episodes(scenario, rng, count), first)
        batch.add_bound(bound)
        if exact:
            batch.add_optimum(optimum)
        for position, (actor, tally) in enumerate(tallies.items(), 1):
            batch.play(actor, tally)
            if progress:
                progress(first * len(tallies) + position * count, episodes * len(tallies))

    floor = optimum if exact else bound
    if not floor.any():
        raise InputError("Nothing needs sending in these episodes: give some possible task a size above 0.")
    waiting = tallies[references[0]]
    scorer = Scorer(scenario, floor, optimum + waiting.waste if exact else waiting.sampled)
    results = [scorer.policy(actor.name, tallies[actor]) for actor in actors]
    if not exact:
        results.append(scorer.row("clairvoyant", np.zeros(episodes), bound, is_bound=True))
    else:  # Measured against the optimum on the same gains, which removes most of the noise.
        committed = tallies[references[1]].committed
        has_choice = min(scenario.prefetch_slots, scenario.num_slots - 1) > 0
        results.append(scorer.row("non-causal", (bound - committed) * has_choice, bound, is_bound=True))
    return results
