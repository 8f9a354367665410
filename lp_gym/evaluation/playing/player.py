"""Whatever a user calls a policy, as a function from episodes to the actions that it takes in them."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from lp_gym.baselines.policies import POLICY_NAMES
from lp_gym.envs import fast
from lp_gym.envs.base import PlainEnv
from lp_gym.envs.single import LivePrefetchEnv
from lp_gym.envs.spaces import Spaces, checked_actions, describe
from lp_gym.envs.stack import PLAYING, chain_of, changing_wrappers, scenarios_of_rows, spaces_of
from lp_gym.evaluation.plans import Plans
from lp_gym.evaluation.playing.calling import Caller, is_built_for_the_plain_env, is_safe_in_batches, owner_of
from lp_gym.evaluation.playing.loading import load_policy
from lp_gym.evaluation.playing.loan import keep_attributes
from lp_gym.evaluation.playing.loop import Loop
from lp_gym.evaluation.playing.wrapping import Wrapping, wrapping_for
from lp_gym.generators import global_generators_kept, seed_global_generators
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes
from lp_gym.model.scenario import Scenario

_REPEATS = 8  # Episodes that are played again, to see whether the past has left a mark.


class Manner(NamedTuple):
    """The keywords of `evaluate` that say how to play."""

    wrappers: bool | None = None
    batched: bool | None = None
    deterministic: bool = True


_USUAL = Manner()


class PolicyError(InputError):
    """A user's policy raised an exception, which is this one's cause."""


class Player:
    """`plain` is a plain environment of the scenario to be played, and `env` the user's own, if there is one.

    A policy that is known to need nothing but its observations plays all episodes at once. Any other plays in an
    ordinary loop over the user's environment.
    """

    def __init__(
        self, name: str, policy: Any, plain: Any, seed: int = 0, manner: Manner = _USUAL, env: Any = None
    ) -> None:
        self.name, self._plain = name, plain.unwrapped
        self.baseline = policy if isinstance(policy, str) and policy in POLICY_NAMES else None
        with global_generators_kept():
            self.policy = owner_of(load_policy(owner_of(policy), plain, seed))
            self._caller = Caller(name, self.policy, manner.deterministic)
            #: The wrappers that it plays through, and what its score must be read with.
            self.wrappers, self.warnings = self._wrapping(plain if env is None else env, manner)
            self._loop = self._loop_for(env, manner)
        #: What its result says of how it was played.
        self.notes: list[str] = []
        self.follows = self.policy.follows if self.baseline else None
        if not manner.deterministic and not self._caller.can_sample:
            self.warnings.append(f"The policy {name} takes no deterministic argument, so it played as it always does.")
        if self._caller.cannot_reset:
            self.warnings.append(f"The reset() of {name} needs arguments, so it is not called between episodes.")
        if self._caller.takes_masks and not (self._loop and self._loop.passes_masks):
            self.warnings.append(f"The policy {name} takes action_masks, but the environment has no action_masks().")
        # Whether one episode's observation gets a leading axis. None until the first episode has shown which works.
        self._needs_axis: bool | None = True if manner.batched else None
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3,)))
        self._is_checked = False

    def play(self, episodes: Episodes, plans: Plans | None = None, has_partners: bool = False) -> Floats:
        """(B, T, L) The plain environment's actions. `plans` spares a baseline its own solves.

        `has_partners` says that some episodes have deepened fades, which must not leave a mark on the others.
        """
        if self.follows is not None and plans is not None:
            return plans.follow(self.follows, self.policy.seen, self._plain.spaces.action_units)
        seed = int(self._rng.integers(2**32))
        with self._generators_kept():
            if self._loop is None:
                self._seed(seed)
                return self._all_at_once(episodes)
            with self._loop.loan.borrowed():
                actions = self._in_a_loop(self._loop, episodes, seed)
                if has_partners and not self._is_checked:
                    self._check_for_memory(self._loop, episodes, seed, actions)
                return actions

    def _wrapping(self, env: Any, manner: Manner) -> Wrapping:
        if not is_built_for_the_plain_env(self.policy):
            return wrapping_for(self.name, self.policy, env, manner.wrappers)
        if self.policy.spaces != self._plain.spaces:
            raise InputError(
                f"The policy {self.name} was built for another environment: build or load it for this one."
            )
        return Wrapping([], [])

    def _loop_for(self, env: Any, manner: Manner) -> Loop | None:
        is_known = is_safe_in_batches(self.policy)
        if is_known and is_built_for_the_plain_env(self.policy):
            return None
        in_batches = is_known if manner.batched is None else manner.batched
        if not self.wrappers:
            has_rows = env is not None and not isinstance(env, gymnasium.Env)
            if in_batches and (is_known or not has_rows):
                return None
            env = self._without_wrappers(env)
        return Loop(env, self._caller, in_batches)

    def _without_wrappers(self, env: Any) -> Any:
        """The user's own plain environment wherever it can be reached, since a policy may look at it."""
        if env is not None and not changing_wrappers(env, PLAYING) and len(scenarios_of_rows(env)) == 1:
            return env
        core = None if env is None else chain_of(env)[-1]
        core = core.envs[0].unwrapped if core is not None and hasattr(core, "envs") else core
        if isinstance(core, PlainEnv) and not changing_wrappers(core):
            return core
        return plain_env(*describe(self._plain))

    def _all_at_once(self, episodes: Episodes) -> Floats:
        (world, outcome, observations), space = (
            fast.begin(self._plain.rules, episodes),
            self._plain.spaces.action_space(),
        )
        count, scenario = len(episodes.periods), self._plain.scenario
        actions = np.zeros((count, scenario.num_slots * scenario.source.max_periods, *space.shape))
        self._caller.reset(count)
        for step in range(actions.shape[1]):
            if outcome.finished.all():
                break
            observations[outcome.finished] = observations[outcome.finished.argmin()]  # Show no terminal observation.
            actions[:, step] = checked_actions(self._caller(observations, count, space), (count, *space.shape))
            world, outcome, observations = fast.step(self._plain.rules, world, actions[:, step])
        return actions

    def _in_a_loop(self, loop: Loop, episodes: Episodes, seed: int) -> Floats:
        """Code for one observation can misread a batch without failing, so it is first offered one alone."""
        errors: list[Exception] = []
        for needs_axis in (False, True) if self._needs_axis is None else (self._needs_axis,):
            self._seed(seed)
            loop.loan.seed(seed)
            try:
                actions = loop.play(episodes, needs_axis)
            except Exception as error:
                if self._needs_axis is not None or loop.has_finished_any:
                    raise
                errors.append(error)
            else:
                self._needs_axis = needs_axis
                return actions
        raise self._failure(*errors)

    def _failure(self, alone: Exception, in_a_batch: Exception) -> InputError:
        causes = dict.fromkeys(
            str(e) if isinstance(e, InputError) else f"{type(e).__name__}: {e}" for e in (alone, in_a_batch)
        )
        text = " On a batch of one: ".join(causes)
        own = next((error for error in (alone, in_a_batch) if not isinstance(error, InputError)), None)
        error = (InputError if own is None else PolicyError)(
            " ".join([f"The policy {self.name} failed: {text}", *self.warnings])
        )
        if own is alone and len(causes) > 1 and not isinstance(in_a_batch, InputError):
            in_a_batch.__context__, own = alone, in_a_batch  # Both tracebacks are then printed.
        error.__cause__ = own or alone
        return error

    def _check_for_memory(self, loop: Loop, episodes: Episodes, seed: int, actions: Floats) -> None:
        """Play the first episodes three times more, from the same seed, and warn if the past shows in the actions.

        A generator of the policy's own also makes them differ. But noise goes to and fro, whereas a memory settles
        or drifts one way.
        """
        count = -(-_REPEATS // loop.width) * loop.width
        if len(actions) <= max(count, 4 * _REPEATS):
            return
        self._is_checked, first = True, episodes.select(np.arange(count))
        repeats = [actions[:count], *(self._in_a_loop(loop, first, seed) for _ in range(3))]
        moves = np.diff(np.clip(repeats, -1e30, 1e30), axis=0).reshape(3, -1)
        before, between, last = np.linalg.norm(moves, axis=1)
        settles, drifts = last < 0.1 * max(before, between), moves[1] @ moves[2] > 0.5 * between * last
        if max(before, between) > 1e-4 * np.linalg.norm(np.clip(repeats[0], -1e30, 1e30)) and (settles or drifts):
            culprits = f"The policy {self.name}" + (
                f" or a wrapper ({', '.join(self.wrappers)})" if self.wrappers else ""
            )
            self.warnings.append(
                f"{culprits} seems to learn from one episode to the next. Scoring draws deep fades more often than "
                "the channel does, which may mislead it: freeze it, clear its memory in reset(), or keep your own "
                "loop and use RecordRegret."
            )

    def _action_spaces(self) -> list[gymnasium.Space[Any]]:
        """Those that a policy may sample from, as DQN does when it explores."""
        env = None if self._loop is None else self._loop.loan.env
        found = (spaces_of(self._caller.model)[1], spaces_of(env)[1], getattr(env, "action_space", None))
        return [space for space in found if isinstance(space, gymnasium.Space)]

    @contextlib.contextmanager
    def _generators_kept(self) -> Iterator[None]:
        with global_generators_kept(), contextlib.ExitStack() as undo:
            for space in self._action_spaces():
                undo.callback(setattr, space.np_random.bit_generator, "state", space.np_random.bit_generator.state)
            if self._caller.noisy_network is not None:
                keep_attributes(self._caller.noisy_network.action_dist, undo)
            yield

    def _seed(self, seed: int) -> None:
        seed_global_generators(seed)
        for space in self._action_spaces():
            generator = space.np_random.bit_generator
            generator.state = type(generator)(seed).state


def plain_env(scenario: Scenario, spaces: Spaces, **changes: Any) -> Any:
    """A new single environment without wrappers, with any changes to its keywords."""
    return LivePrefetchEnv(action_units=spaces.action_units, **scenario.to_dict() | changes)
