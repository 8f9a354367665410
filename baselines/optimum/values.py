"""V* and Q*, from any state."""

import sys
from typing import Any

import numpy as np

from lp_gym.baselines.optimum.selection import require_optimum, solver_for
from lp_gym.envs import fast
from lp_gym.envs.rules import Rules, World
from lp_gym.envs.state import State
from lp_gym.envs.through import Through
from lp_gym.model.arrays import Floats
from lp_gym.model.belief import belief_of
from lp_gym.model.episodes import draw_episodes
from lp_gym.model.scenario import Scenario


class Optimum:
    """V* and Q* of an environment or a scenario, as expected energies to the end of the current fetch period.

    Their difference, the advantage, is the energy that an action wastes. No action changes a program's later periods,
    so the advantage is that of the whole program too. With a radio they are costs, which include the fine for late
    bits. Under an estimate they are expectations over the true gain too.

    Observations and actions are those of `env`, behind `TrainingAids` and `DiscreteActions` too. They may have any
    leading shapes that broadcast, as one state has against many actions. What another wrapper changes is refused.

    Args:
        env: A single or vector environment, or a scenario.

    Raises:
        InputError: The scenario has no known optimum: it has several phones, a measured trace, a radio on a channel
            with memory, or an estimate that the optimum does not cover.

    Example:
        >>> import gymnasium
        >>> env = gymnasium.make("LivePrefetch/Slow-v0", sizes=[10], probabilities=[1])
        >>> observation, _ = env.reset(seed=0)
        >>> optimum = Optimum(env)
        >>> print(f"{optimum.value(observation):.1f}, {optimum.action_value(observation, [-1]):.1f}")
        20.0, 25.0
    """

    def __init__(self, env: Any) -> None:
        sys.audit("lp_gym.model", "Optimum")  # The challenge listens for this.
        self._through = Through(env)
        self._scenario, self._spaces = self._through.scenario, self._through.spaces
        require_optimum(self._scenario)
        self._solver = solver_for(self._scenario)

    def value(self, observation: Any) -> Floats:
        """V*: the least expected energy from here, this slot included.

        Args:
            observation: One of the environment's, or an array of them.

        Returns:
            An energy for each.

        Raises:
            InputError: The observation is not this environment's.
        """
        plain, shape = self._through.observations(observation)
        state = self._state(plain)
        result = np.zeros(len(state.slot))
        for slot, rows in state.by_slot(self._scenario.num_slots):
            result[rows] = self._solver.solve(state.select(rows), slot).value
        return result.reshape(shape)[()]

    def action_value(self, observation: Any, action: Any) -> Floats:
        """Q*: the expected energy of taking `action` and acting optimally from then on.

        Args:
            observation: One of the environment's, or an array of them.
            action: One of the environment's, or an array of them.

        Returns:
            An energy for each.

        Raises:
            InputError: The observation or the action is not this environment's.
        """
        plain, actions, shape = self._through.pairs(observation, action)
        state, scenario = self._state(plain), self._scenario
        bits, result = _sent_bits(scenario, self._spaces.action_units, state, actions)
        for slot, rows in state.by_slot(scenario.num_slots):
            left = state.remaining[rows] - bits[rows]
            result[rows] += self._solver.expected(left, state.probabilities[rows], slot + 1, state.gain[rows])
        return result.reshape(shape)[()]

    def _state(self, observations: Floats) -> State:
        """Under an estimate, bits are expected to cost what they would at the planned gain."""
        state = self._spaces.decode(observations)
        return state._replace(gain=belief_of(self._scenario.phone).planned(state.gain))


def _sent_bits(scenario: Scenario, action_units: str, state: State, actions: Floats) -> tuple[Floats, Floats]:
    """The bits (B, L) that these actions would send from these states, and their cost (B,)."""
    stand_ins = draw_episodes(scenario, np.random.default_rng(0), len(actions))  # What follows the slot is not used.
    stand_ins.gains[:] = state.gain[:, None, None]
    world = World(stand_ins, state.remaining[:, None], state.probabilities[:, None], state.slot, 0 * state.slot)
    outcome = fast.step(Rules.of(scenario, action_units), world, actions).outcome
    return outcome.bits[:, 0], outcome.bill.cost
