"""Play every policy on the same episodes, and score it."""

from collections.abc import Callable, Iterator

import numpy as np

from lp_gym.baselines.optimum.solvers import solver_for
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.evaluation.playing.actors import Actor
from lp_gym.evaluation.results import Result
from lp_gym.evaluation.scoring.importance import Tilt, Weights, is_worth_tilting
from lp_gym.evaluation.scoring.rollout import Batch
from lp_gym.evaluation.scoring.scores import Scorer
from lp_gym.evaluation.scoring.tally import Tally
from lp_gym.model.arrays import Ints
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, draw_episodes, episode_numbers
from lp_gym.model.scenario import Scenario

_MAX_BATCH = 2000


def score(
    env: LivePrefetchEnv, actors: list[Actor], episodes: int, seed: int, progress: Callable[[int, int], None] | None
) -> list[Result]:
    """A result for each actor, and last one for the bound.

    Where the solver gives only a lower bound, the policy that follows it is scored too, to show how wide the gap is.
    """
    scenario = env.scenario
    planner, is_known = solver_for(scenario), scenario.channel.exact
    has_optimum = is_known and planner.exact

    def baseline(name: str) -> Actor:
        return next((actor for actor in actors if actor.baseline == name), None) or Actor(
            name + "'" * any(actor.name == name for actor in actors), name, env, seed
        )

    waiting = baseline("no-prefetch")
    best = baseline("optimal" if has_optimum else "markov-optimal") if is_known else None
    shown = actors if best is None or has_optimum or best in actors else [*actors, best]
    tallies = {actor: Tally(scenario, episodes) for actor in [*shown, waiting, best] if actor is not None}
    optimum, bound, committed = np.zeros((3, episodes))
    files = _files_of_episodes(scenario, episodes)
    planners = [planner] * is_known + [actor.follows for actor in tallies if actor.follows is not None]
    done, plan_limit = 0, min((each.plan_limit for each in planners), default=episodes)
    for drawn, weights, first, count in _batches(scenario, files, seed):
        for batch in Batch(scenario, env.spaces.action_units, planner, drawn, weights, first, count).within(plan_limit):
            if is_known:
                batch.add_optimum(optimum)
            if has_optimum or not is_known:
                batch.add_bound(bound)
            for actor, tally in tallies.items():
                batch.play(actor, tally, committed if actor is best else None)
                done += batch.count
                if progress:
                    progress(done, episodes * len(tallies))

    floor = optimum if is_known else bound
    if not floor.any():
        raise InputError("Nothing needs sending in these episodes: give some possible task a size above 0.")
    scorer = Scorer(scenario, floor, tallies[waiting], has_optimum, files, seed)
    results = [scorer.policy(actor.name, tallies[actor]) for actor in shown]
    if not has_optimum:
        return [*results, scorer.bound("lower-bound" if is_known else "clairvoyant", np.zeros(episodes), floor)]
    # Measured against the optimum on the same gains, which removes most of the noise.
    has_choice = min(scenario.prefetch_slots, scenario.num_slots - 1) > 0
    return [*results, scorer.bound("non-causal", bound - committed if has_choice else np.zeros(episodes), bound)]


def _files_of_episodes(scenario: Scenario, episodes: int) -> Ints:
    """The file that each episode comes from. Those of a set share the episodes evenly."""
    return np.arange(episodes) * max(len(scenario.channel.files), 1) // episodes


def _batches(scenario: Scenario, files: Ints, seed: int) -> Iterator[tuple[Episodes, Weights, int, int]]:
    """Episodes with their weights, the number of the first, and how many are plain."""
    rng, partner_rng = np.random.default_rng(seed), np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    size = int(np.clip(2**20 // episode_numbers(scenario), 1, _MAX_BATCH))
    tilt, parts = Tilt(scenario) if is_worth_tilting(scenario) else None, scenario.by_file()
    for first in range(0, len(files), size):
        numbers, counts = np.unique(files[first : first + size], return_counts=True)
        plain = Episodes.joined(
            [draw_episodes(parts[file], rng, count) for file, count in zip(numbers, counts, strict=True)]
        )
        count = len(plain.periods)
        if tilt is None:
            yield plain, Weights.even(scenario, count), first, count
        else:
            both = Episodes.joined([plain, tilt.partners(plain, partner_rng)])
            yield both, tilt.weights(both), first, count
