"""`evaluate`: play policies on the same unseen episodes, and then score them."""

import contextlib
import dataclasses
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any

import gymnasium

from lp_gym.baselines import policy_names
from lp_gym.envs.spaces import describe, env_id_of
from lp_gym.envs.stack import changing_wrappers, scenarios_of_rows
from lp_gym.evaluation.playing.calling import needs_arguments, owner_of
from lp_gym.evaluation.playing.lineup import Lineup, agent_fields, agent_warnings
from lp_gym.evaluation.playing.loading import plain_env
from lp_gym.evaluation.playing.player import Manner, Player
from lp_gym.evaluation.playing.wrapping import fill_statistics, trained_statistics
from lp_gym.evaluation.reports.evaluation import Evaluation
from lp_gym.evaluation.results import Result, library_versions
from lp_gym.evaluation.scoring.drawing import files_of
from lp_gym.evaluation.scoring.scorer import Scorer
from lp_gym.evaluation.scoring.summary import across_runs
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

MAX_EPISODES = 10_000_000
_TURN = threading.RLock()  # An environment and the global generators can each serve one thread at a time.


def evaluate(
    env: Any,
    policies: Any = None,
    *,
    episodes: int = 10_000,
    seed: int = 0,
    split: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    wrappers: bool | None = None,
    batched: bool | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Score policies against the exact optimum, or where none is known against a bound.

    Your policy plays in an ordinary loop over the environment and its wrappers, or you are told why it cannot. Energy
    always comes from the plain environment. To keep a loop of your own, use `RecordRegret`.

    Args:
        env: A function that builds an environment, which is closed afterwards; an id; or a `Scenario`. Or an
            environment itself, which is borrowed and left as it was. It may be single, vector or SB3's, with any
            wrappers, or a `parallel_env`.
        policies: One policy, a list, or a dict by name, in which a list is a group of training seeds. A policy is a
            baseline's name, "ppo", a saved run or a pattern of them, "module:attribute", an object with SB3's
            `predict`, or a function from an observation to an action. The default is every baseline. On a cell it
            is central; or one phone's policy, which each phone then plays; or a team, which is a dict with a policy
            for each of "phone_0", "phone_1" and so on.
        episodes: How many to draw. Each file of a set gets at least two.
        seed: Fixes the episodes, and any sampled actions.
        split: The part of measured data to score on. The default is "test", or "validation" if `env` has that split.
        progress: Called as `progress(done, total)` while the work advances.
        wrappers: True plays your own policies through the wrappers of `env`, with running statistics frozen. False
            shows them the plain environment. By default a model that carries its spaces plays through them unless
            only the plain environment fits it, and any other policy sees the plain one, with a warning. Baselines,
            saved agents and `AidedPolicy` always see the plain one. A result's notes name any that it skipped.
        batched: True promises that your policies take batches and keep no state on themselves, which is much quicker.
            By default only SB3's models and lp-gym's own get batches. Others play one episode after another, and
            their `reset()` is called before each.
        deterministic: False scores the actions that policies sample.

    Returns:
        A result for each policy and for the bound. Its `notes` repeat every warning.

    Raises:
        InputError: An argument is unusable, or a policy does not fit the environment or fails in its first episode.

    Example:
        >>> evaluation = evaluate("LivePrefetch/Fast-v0", ["most-likely", "optimal"], episodes=500)
        >>> result = evaluation["most-likely"]
        >>> result.regret > 0.4, list(result.regret_by_cause)
        (True, ['timing', 'choice', 'demand'])
    """
    episodes, seed = checks.whole("episodes", episodes, 2, MAX_EPISODES), checks.whole("seed", seed, 0)
    manner = Manner(wrappers, batched, deterministic).checked()
    with _TURN, contextlib.ExitStack() as built:
        if not callable(env) or hasattr(env, "observation_space"):
            lent = None if isinstance(env, str | Scenario) else env
            env = gymnasium.make(env) if isinstance(env, str) else env
            return _compared(env, lambda policy: lent, policies, episodes, seed, split, progress, manner)
        first = _built(env, built)

        def env_for(policy: Any) -> Any:
            """A model that was trained behind a normaliser gets an environment of its own, with its statistics."""
            if not (statistics := trained_statistics(owner_of(policy))):
                return first
            fill_statistics(own := _built(env, built), statistics)
            return own

        return _compared(first, env_for, policies, episodes, seed, split, progress, manner)


def _built(build: Callable[[], Any], built: contextlib.ExitStack) -> Any:
    env: Any = None if needs_arguments(build) else build()
    if not hasattr(env, "step"):
        raise InputError("If env is a function, it must take no arguments and return an environment.")
    built.callback(env.close)
    return env


def _compared(
    env: Any,
    env_for: Callable[[Any], Any],
    policies: Any,
    episodes: int,
    seed: int,
    split: str | None,
    progress: Callable[[int, int], None] | None,
    manner: Manner,
) -> Evaluation:
    scenario, spaces = describe(env)
    if split is None:
        split = "test" if scenario.split == "train" else scenario.split
    plain = plain_env(scenario, spaces, split=split)
    scenario = plain.scenario
    episodes = max(episodes, 2 * len(files_of(scenario)))
    scorer = Scorer(scenario, spaces.action_units, episodes, seed)
    policies = policy_names(plain) if policies is None else policies
    lineup = Lineup(
        policies, scenario.is_cell, lambda name, given: Player(name, given, plain, seed, manner, env_for(given))
    )
    for player in lineup.players:
        player.warnings += agent_warnings(player, scenario)
    early = [
        *_doubts_about(env, lineup.players, manner),
        *(warning for player in lineup.players for warning in player.warnings),
    ]
    _warn(early)

    own = sum(player.baseline is None for player in lineup.players)
    sys.audit("lp_gym.evaluate", own * episodes * scenario.num_slots)  # The challenge counts these steps.
    waiting = lineup.baseline("no-prefetch")
    best = None if scorer.best_baseline is None else lineup.baseline(scorer.best_baseline, scorer.shows_best)
    if progress and scenario.num_phones > 1:  # A cell's bound takes a while, before any policy has played.
        progress(0, episodes * len([*lineup.players, *lineup.unshown]))
    _play_and_score([*lineup.players, *lineup.unshown], scorer, episodes, progress)
    late = [warning for player in lineup.players for warning in player.warnings if warning not in early]
    _warn(late)

    summary, results = scorer.summary(waiting, best), []
    for player in lineup.players:
        result = summary.policy(player.name)
        fields: dict[str, Any] = {
            "wrappers": player.wrappers or None,
            "notes": [*player.notes, *(result.notes or [])] or None,
        }
        results.append(dataclasses.replace(result, **fields, **agent_fields(player, scenario)))
    groups = [across_runs(name, [r for r in results if r.policy in runs], seed) for name, runs in lineup.groups.items()]
    notes = [*getattr(env, "metadata", {}).get("notices", ()), *scenario.notices, *early, *late, *summary.notes]
    notes += _notes_of(results)
    if not manner.deterministic:
        notes.append("Policies played sampled actions.")
    about = env_id_of(env), scenario.to_dict(), spaces.action_units, episodes, seed, library_versions()
    return Evaluation(*about, [*results, *summary.bounds()], groups, notes, summary.predictions)


def _play_and_score(
    players: list[Player], scorer: Scorer, episodes: int, progress: Callable[[int, int], None] | None
) -> None:
    done, plan_limit = 0, min((each.follows.plan_limit for each in players if each.follows), default=2**62)
    for batch in scorer.drawn_batches(plan_limit):
        for player in players:
            scorer.add(player.name, batch, player.play(batch.episodes, batch.plans, batch.has_partners))
            done += batch.count
            if progress:
                progress(done, episodes * len(players))


def _doubts_about(env: Any, players: list[Player], manner: Manner) -> list[str]:
    """Why the episodes that are scored may not be those that `env` plays."""
    found = []
    if len(scenarios_of_rows(env)) > 1:
        found.append("The rows of this vector environment have different scenarios. Only the first one's is scored.")
    # A policy that plays through such wrappers shows whether they do, and is then refused.
    suspects = changing_wrappers(env, ["episodes"])
    if suspects and manner.wrappers is not False and not any(player.wrappers for player in players):
        found.append(
            f"{', '.join(suspects)} may change the episodes, and no policy played through that. These figures are for "
            "the episodes of the plain environment: pass wrappers=False if that is meant. Otherwise put the change "
            "into the scenario's keywords, or keep your own loop."
        )
    return found


def _notes_of(results: list[Result]) -> list[str]:
    """Each note once, after the names of the rows that have it."""
    names: dict[str, list[str]] = {}
    for result in results:
        for note in result.notes or []:
            names.setdefault(note, []).append(result.policy)
    return [f"{', '.join(rows)}: {note}" for note, rows in names.items()]


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=4)
