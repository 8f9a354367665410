"""Whatever a user calls a policy, as a function from episodes to the actions that it takes in them."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from lp_gym.envs.stack import spaces_of
from lp_gym.evaluation.plans import Plans
from lp_gym.evaluation.playing.calling import Caller, is_built_for_the_plain_env, is_safe_in_batches
from lp_gym.evaluation.playing.direct import Direct, Seat
from lp_gym.evaluation.playing.loading import BASELINE_NAMES
from lp_gym.evaluation.playing.loan import keep_attributes
from lp_gym.evaluation.playing.loop import Loop
from lp_gym.evaluation.playing.team import Side, members_of, shown_to, sides_of
from lp_gym.evaluation.playing.wrapping import unwrapped, wrapping_for
from lp_gym.generators import global_generators_kept, seed_global_generators
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes

_REPEATS = 8  # Episodes that are played again, to see whether the past has left a mark.
_ACCEPTED_FORMS = (
    "A policy takes one observation of its environment and returns one action; or with batched=True, takes a batch of "
    "them and returns a batch."
)


class Manner(NamedTuple):
    """The keywords of `evaluate` that say how to play."""

    wrappers: bool | None = None
    batched: bool | None = None
    deterministic: bool = True

    def checked(self) -> "Manner":
        for name, value in self._asdict().items():
            if value not in (True, False, self._field_defaults[name]):
                raise InputError(f"{name} must be True or False, not {value!r}.")
        return self


_USUAL = Manner()


class PolicyError(InputError):
    """A user's policy raised an exception, which is this one's cause."""


class Player:
    """`plain` is a plain environment of the scenario to be played, and `env` the user's own, if there is one.

    A policy that plays through wrappers, or that may look at its environment, plays in an ordinary loop over `env`.
    Any other plays directly on the rollout. So do all unless the player `borrows`, and the only wrappers that they can
    then play through are the aids and discrete actions.
    """

    def __init__(
        self,
        name: str,
        policy: Any,
        plain: Any,
        seed: int = 0,
        manner: Manner = _USUAL,
        env: Any = None,
        borrows: bool = True,
    ) -> None:
        self.name, self._plain, self._env, self.manner = name, plain.unwrapped, env, manner
        self.given, self._borrows = policy, borrows
        self.baseline = policy if isinstance(policy, str) and policy in BASELINE_NAMES else None
        spaces = self._plain.spaces
        with global_generators_kept():
            self._members = members = members_of(policy, self._plain, seed)
        #: The object that plays, or a team's first.
        self.policy, self.is_team = members[0], len(members) > 1
        self.follows = getattr(self.policy, "follows", None) if self.baseline else None
        self._callers = [Caller(name, member, manner.deterministic) for member in members]
        self._sides = (Side.PHONE,) if self.is_team else sides_of(self.policy, spaces, env, manner.wrappers)
        #: The wrappers that it plays through, what its score must be read with, and what its row says of its play.
        self.wrappers, self.warnings, self.notes = wrapping_for(
            name, members, self._sides == (Side.PHONE,), spaces, env, manner.wrappers
        )
        self._is_known = all(map(is_safe_in_batches, members))
        is_ours = self._is_known and all(map(is_built_for_the_plain_env, members))
        self._in_batches = self._is_known if is_ours or manner.batched is None else manner.batched
        self._way = self._way_for(self._sides[0])
        self.warnings += self._ignored_requests()
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(3,)))
        self._has_played, self._is_checked = False, self._in_batches and isinstance(self._way, Direct)

    @property
    def has_memory(self) -> bool:
        return any(caller.has_memory for caller in self._playing_callers())

    def play(self, episodes: Any, plans: Plans | None = None, has_partners: bool = False) -> Floats:
        """(B, T, K × L) The plain environment's actions. `plans` spares a baseline its own solves.

        A player that does not borrow also takes a `World` in place of `Episodes`. `has_partners` says that some
        episodes have deepened fades, which must not leave a mark on the others.
        """
        if self.follows is not None and plans is not None:
            return plans.follow(self.follows, self.policy.seen, self._plain.spaces.action_units)
        seed = int(self._rng.integers(2**32))
        actions = self._play(episodes, seed) if self._has_played or self.baseline else self._play_first(episodes, seed)
        if has_partners and not self._is_checked:
            self._check_for_memory(episodes, seed, actions)
        return actions

    def _way_for(self, side: Side) -> Direct | Loop:
        if side is Side.PHONE:
            are_coupled = self._plain.scenario.radio is not None  # Crowded air cuts what a phone asks for.
            return Direct(self._plain.rules, self._seats_of_phones(), self._in_batches, are_coupled)
        env, seat = self._env, Seat(self._callers[0], [0], self._plain.spaces.observation_size)
        if not self._borrows:
            return Direct(self._plain.rules, [seat], self._in_batches, behind=env if self.wrappers else None)
        if not self.wrappers:
            may_look_at_env = not self._in_batches or not (self._is_known or isinstance(env, gymnasium.Env))
            env = unwrapped(env) if may_look_at_env else None
        if env is None:
            return Direct(self._plain.rules, [seat], self._in_batches)
        return Loop(env, self._callers[0], self._in_batches)

    def _seats_of_phones(self) -> list[Seat]:
        spaces = self._plain.spaces
        phones = list(range(spaces.num_phones))
        members = self._members if self.is_team else self._members * len(phones)
        sizes = [gymnasium.spaces.flatdim(shown_to(members[phone], spaces, phone)[0]) for phone in phones]
        if self._in_batches and not self.is_team:
            return [Seat(self._callers[0], phones, sizes[0])]
        return [Seat(Caller(self.name, members[k], self.manner.deterministic), [k], sizes[k]) for k in phones]

    def _play(self, episodes: Episodes, seed: int) -> Floats:
        with self._generators_seeded(seed):
            return self._way.play(episodes, seed)

    def _play_first(self, episodes: Episodes, seed: int) -> Floats:
        """A bare function does not say whose observation it takes on a cell, or that it needs the axis of a batch.

        So each form is offered in turn. One alone comes first, since code for it can misread a batch without failing.
        """
        errors: dict[tuple[Side, bool], Exception] = {}
        for side, needs_axis in itertools.product(self._sides, (False,) if self._in_batches else (False, True)):
            try:
                self._way = self._way_for(side) if errors else self._way
                for caller in self._playing_callers():
                    caller.needs_axis = needs_axis
                actions = self._play(episodes, seed)
            except Exception as error:
                if self._way.has_finished_any:
                    raise
                errors[side, needs_axis] = error
                continue
            self._has_played = True
            if side is Side.PHONE and len({id(member) for member in self._members}) == 1:
                self.notes.append("This is one phone's policy, played by each, on the plain observations.")
            return actions
        raise self._failure(errors)

    def _failure(self, errors: dict[tuple[Side, bool], Exception]) -> InputError:
        own = [error for error in errors.values() if not isinstance(error, InputError)]
        causes: dict[str, str] = {}
        for (side, needs_axis), error in errors.items():
            cause = f"{type(error).__name__}: {error}." if error in own else str(error).removesuffix(".") + "."
            form = "On a batch of one: " if needs_axis else f"It failed on {side.value} too: " if causes else ""
            causes.setdefault(cause if needs_axis or not causes else form + cause, form + cause)
        failure = (PolicyError if own else InputError)(
            " ".join([f"The policy {self.name} failed:", *causes.values(), _ACCEPTED_FORMS, *self.warnings])
        )
        failure.__cause__ = (own or list(errors.values()))[0]
        return failure

    def _playing_callers(self) -> list[Caller]:
        return [seat.caller for seat in self._way.seats] if isinstance(self._way, Direct) else self._callers

    def _ignored_requests(self) -> list[str]:
        name, callers, way, found = self.name, self._callers, self._way, []
        if not self.manner.deterministic and not all(caller.can_sample for caller in callers):
            found.append(f"The policy {name} takes no deterministic argument, so it played as it always does.")
        if any(caller.cannot_reset for caller in callers):
            found.append(f"The reset() of {name} needs arguments, so it is not called between episodes.")
        if any(caller.takes_masks for caller in callers) and not (isinstance(way, Loop) and way.passes_masks):
            found.append(f"The policy {name} takes action_masks, but the environment has no action_masks().")
        return found

    def _check_for_memory(self, episodes: Episodes, seed: int, actions: Floats) -> None:
        """Play the first episodes three times more, from the same seed, and warn if the past shows in the actions.

        A generator of the policy's own also makes them differ. But noise goes to and fro, whereas a memory settles
        or drifts one way.
        """
        width = self._way.width
        count = -(-_REPEATS // width) * width
        if len(actions) <= max(count, 4 * _REPEATS):
            return
        self._is_checked, first = True, episodes.select(np.arange(count))
        repeats = [actions[:count], *(self._play(first, seed) for _ in range(3))]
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

    @contextlib.contextmanager
    def _generators_seeded(self, seed: int) -> Iterator[None]:
        """All that a policy may draw from are seeded, and put back afterwards. DQN explores by an action space."""
        env = self._way.loan.env if isinstance(self._way, Loop) else None
        found = [spaces_of(caller.model)[1] for caller in self._callers]
        found += [spaces_of(env)[1], getattr(env, "action_space", None)]
        with global_generators_kept(), contextlib.ExitStack() as undo:
            seed_global_generators(seed)
            for space in found:
                if isinstance(space, gymnasium.Space):
                    generator = space.np_random.bit_generator
                    undo.callback(setattr, generator, "state", generator.state)
                    generator.state = type(generator)(seed).state
            for caller in self._callers:
                if caller.noisy_network is not None:
                    keep_attributes(caller.noisy_network.action_dist, undo)
            yield
