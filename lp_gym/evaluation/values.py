"""V and Q of any policy, as means over futures that are drawn afresh from a state.

Where the optimum is known, what is averaged is the waste Q*(s, a) − V*(s) of the actions that the policy takes:

    V(s) = V*(s) + E[the waste from s on]        Q(s, a) = Q*(s, a) + E[the waste after this slot]

That has the same mean as the energy itself, and far less noise.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.baselines.optimum.values import Optimum
from lp_gym.envs import fast
from lp_gym.envs.branching import branch, require_whole_state
from lp_gym.envs.rollout import replaying, rollout
from lp_gym.envs.rules import World
from lp_gym.envs.through import Through
from lp_gym.evaluation.playing.direct import rows_of
from lp_gym.evaluation.playing.loading import plain_env
from lp_gym.evaluation.playing.player import Manner, Player
from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.episodes import check_batch, episode_numbers
from lp_gym.model.scenario import Scenario

_NUMBERS_AT_ONCE = 2**19  # In the futures that are played together.


class Estimate(NamedTuple):
    mean: Floats
    standard_error: Floats


class PolicyValues:
    """V and Q of a policy, as expected energies to the end of the current fetch period.

    They are in the terms of `Optimum`, so a critic's target without discount is minus these. With a radio they are
    costs, and on a cell they are a phone's on average. Each is a mean over futures that are drawn from the observation.
    Where the optimum is known, only the policy's waste is averaged.

    Observations and actions are those of `env`, behind `TrainingAids` and `DiscreteActions` too. They may have any
    leading shapes that broadcast. What another wrapper changes is refused. `env` is never stepped.

    Args:
        env: A single or vector environment, or a scenario.
        policy: Anything that `evaluate` takes. Your own acts on the observations of `env`. It is asked anew at each
            call, so a model may train in between. One with a memory begins with none.
        deterministic: False gives the values of the actions that the policy samples.
        batched: True promises that the policy takes batches and keeps no state on itself, which is much quicker.
        futures: How many to draw for each observation. Its actions all meet the same ones.
        seed: Fixes the futures, and any sampled actions.

    Raises:
        InputError: The policy does not fit, or an observation is not the whole state, as on a trace or a replay.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("LivePrefetch/Slow-v0", sizes=[10], probabilities=[1])
        >>> observation, _ = env.reset(seed=0)
        >>> values = PolicyValues(env, "no-prefetch")
        >>> print(f"{values.value(observation):.1f}, {values.action_value(observation, [0]):.1f}")
        100.0, 50.0
    """

    def __init__(
        self,
        env: Any,
        policy: Any,
        *,
        deterministic: bool = True,
        batched: bool | None = None,
        futures: int = 1000,
        seed: int = 0,
    ) -> None:
        sys.audit("lp_gym.model", "PolicyValues")  # The challenge listens for this.
        self._futures, self._seed = checks.whole("futures", futures, 2), checks.whole("seed", seed, 0)
        self._env, self._through = None if isinstance(env, Scenario) else env, Through(env)
        self._plain = plain_env(self._through.scenario, self._through.spaces)
        require_whole_state(self._plain.scenario, may_hide_gain=True)
        check_batch(self._plain.scenario, self._futures)
        self._optimum = Optimum(self._plain) if has_optimum(self._plain.scenario) else None
        self._policy, self._manner = policy, Manner(True, batched, deterministic).checked()
        for warning in self._new_player().warnings:
            warnings.warn(warning, stacklevel=2)

    def value(self, observation: Any) -> Floats:
        """V: the policy's expected energy from here, this slot included.

        Args:
            observation: One of the environment's, or an array of them.

        Returns:
            An energy for each.

        Raises:
            InputError: The observation is not this environment's.
        """
        return self.estimate(observation).mean

    def action_value(self, observation: Any, action: Any) -> Floats:
        """Q: the expected energy of taking `action` and following the policy from then on.

        Args:
            observation: One of the environment's, or an array of them.
            action: One of the environment's, or an array of them.

        Returns:
            An energy for each.

        Raises:
            InputError: The observation or the action is not this environment's.
        """
        return self.estimate(observation, action).mean

    def estimate(self, observation: Any, action: Any = None) -> Estimate:
        """V, or with an action Q, and its standard error.

        Args:
            observation: One of the environment's, or an array of them.
            action: One of the environment's, or an array of them.

        Returns:
            The pair `(mean, standard_error)`, each with an energy for each observation and action.

        Raises:
            InputError: The observation or the action is not this environment's.
        """
        if action is None:
            (observations, shape), actions = self._through.observations(observation), None
        else:
            observations, actions, shape = self._through.pairs(observation, action)
        rules, scenario, futures = self._plain.rules, self._plain.scenario, self._futures
        player, rng = self._new_player(), np.random.default_rng(self._seed)
        size = max(_NUMBERS_AT_ONCE // (futures * episode_numbers(scenario)), 1)

        # An episode that has ended has the value 0. Each other distinct observation gets futures of its own.
        mean, error = np.zeros((2, len(observations)))
        live = np.flatnonzero(rules.spaces.decode(observations).slot[:: scenario.num_phones] < scenario.num_slots)
        distinct, numbers = np.unique(observations[live], axis=0, return_inverse=True)
        for first in range(0, len(distinct), size):
            world = branch(
                rules, scenario, np.repeat(distinct[first : first + size], futures, axis=0), rng, goes_on=False
            )
            asked = np.flatnonzero((first <= numbers) & (numbers < first + size))
            for some in np.array_split(asked, -(-len(asked) // size)):
                rows, places = live[some], (numbers[some, None] - first) * futures + np.arange(futures)
                taken = None if actions is None else actions[rows]
                energies = self._energies(player, rows_of(world, places.ravel()), observations[rows], taken)
                mean[rows], error[rows] = energies.mean(axis=1), energies.std(axis=1, ddof=1) / np.sqrt(futures)
        if player.has_memory and (actions is not None or rules.spaces.decode(observations[live]).slot.any()):
            warnings.warn(
                "This policy has a memory, which an observation does not hold. These are its values if it begins to "
                "play there, without one.",
                stacklevel=2,
            )
        return Estimate(mean.reshape(shape)[()], error.reshape(shape)[()])

    def _new_player(self) -> Player:
        return Player("given", self._policy, self._plain, self._seed, self._manner, self._env, borrows=False)

    def _energies(self, player: Player, world: World, observations: Floats, actions: Floats | None) -> Floats:
        """(B, futures) Samples whose mean is the value of each of B observations, or that of its action."""
        rules, optimum, first = self._plain.rules, self._optimum, np.zeros(len(world.slot))
        if actions is not None:
            world, outcome, _ = fast.step(rules, world, np.repeat(actions, self._futures, axis=0))
            first = outcome.bill.cost
        later = rollout(rules, world, replaying(player.play(world)))
        if optimum is None:
            return np.reshape(first + sum(each.outcome.bill.cost for each in later), (-1, self._futures))

        waste = np.zeros(len(world.slot))
        for each in later:
            if (deciding := each.before.slot < rules.num_slots - 1).any():  # The last slot leaves no choice.
                seen, taken = each.observations[deciding], each.actions[deciding]
                waste[deciding] += optimum.action_value(seen, taken) - optimum.value(seen)
        least = optimum.value(observations) if actions is None else optimum.action_value(observations, actions)
        return least[:, None] + waste.reshape(-1, self._futures)
