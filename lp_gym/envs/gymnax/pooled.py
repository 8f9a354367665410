"""The rules behind gymnax's interface. Nothing is drawn in JAX but the number of an episode in the pool."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnasium.spaces import Box
from gymnax.environments import environment, spaces

from lp_gym.envs import rules
from lp_gym.envs.functional import Functional
from lp_gym.envs.rules import World
from lp_gym.model import checks
from lp_gym.model.checks import InputError
from lp_gym.model.episodes import Episodes, episode_numbers
from lp_gym.model.libraries import Array

_MOST_EPISODES, _MOST_NUMBERS = 2**16, 2**22  # Of a default pool.


@struct.dataclass
class EnvState(environment.EnvState):  # type: ignore[misc]
    world: World  # It holds its own episode, so a new pool leaves it as it is.


@struct.dataclass
class EnvParams(environment.EnvParams):  # type: ignore[misc]
    pool: Episodes = struct.field(kw_only=True)


class PooledEnv(environment.Environment):  # type: ignore[misc]
    """`make_gymnax` builds one."""

    supports_transition_gradients = True

    def __init__(
        self, env_id: str, functional: Functional, pool_size: int | None, pool_seed: int, five_values: bool
    ) -> None:
        self._id, self._functional = env_id, functional
        self._five_values = five_values  # gymnax's wrapper for that cannot be copied, and rejax copies its environment.
        self.scenario, self.spaces = functional.scenario, functional.spaces
        if pool_size is None:
            pool_size = min(max(_MOST_NUMBERS // episode_numbers(self.scenario), 1), _MOST_EPISODES)
        self.pool_size = checks.whole("pool_size", pool_size, 1)
        self._first_params = self.draw_params(pool_seed)

    @property
    def name(self) -> str:
        return self._id

    @property
    def default_params(self) -> EnvParams:
        return self._first_params

    def draw_params(self, seed: int) -> EnvParams:
        """Parameters with the pool of this seed. NumPy draws it, so call this outside `jax.jit`."""
        stream = np.random.SeedSequence(checks.whole("The pool's seed", seed, 0), spawn_key=tuple(b"pool"))
        drawn = self._functional.reset(seed=np.random.default_rng(stream), count=self.pool_size, xp=jnp)
        return EnvParams(max_steps_in_episode=self._functional.max_steps, pool=drawn.episodes)

    def reset_env(self, key: Array, params: EnvParams) -> tuple[Array, EnvState]:
        state = self._begin(_pick(key, params.pool))
        return self.get_obs(state), state

    @partial(jax.jit, static_argnames=("self",))
    def step(self, key: Array, state: EnvState, action: Array, params: EnvParams | None = None) -> tuple[Any, ...]:
        """What gymnax's own does, but that picks an episode for every row at every step, and is half as quick."""
        params = self.default_params if params is None else params
        final_observation, state, reward, terminated, info = self.step_env(key, state, action, params)
        truncated = self.is_truncated(state, params)
        done = terminated | truncated

        # This loop runs once or not at all. Under `vmap` it is skipped unless some row is done, which `cond` is not.
        # The key depends on what it carries, or XLA would move the picking out of it.
        _, episode = jax.lax.while_loop(
            lambda carried: carried[0],
            lambda carried: (False, _pick(jax.random.fold_in(key, carried[0]), params.pool)),
            (done, jax.lax.stop_gradient(state.world.episodes)),
        )
        going_on = state.replace(world=state.world._replace(episodes=episode))
        state = jax.tree.map(partial(jnp.where, done), self._begin(episode), going_on)

        info |= {"terminated": terminated, "truncated": truncated, "final_observation": final_observation}
        ends = [done] if self._five_values else [terminated, truncated]
        return self.get_obs(state), state, reward, *ends, info

    def step_env(
        self, key: Array, state: EnvState, action: Array, params: EnvParams
    ) -> tuple[Array, EnvState, Array, Array, dict[str, Array]]:
        action = jnp.asarray(action)
        if action.size != self.num_actions:
            raise InputError(f"action must hold {self.num_actions} numbers, not shape {action.shape}: use jax.vmap.")
        world, reward, terminated = self._functional.step(state.world, action.reshape(-1))
        if not getattr(self, "transition_gradients_enabled", False):  # gymnax 1.0.0 lacks it.
            world = jax.lax.stop_gradient(world)
        state = state.replace(time=state.time + 1, world=world)
        return self.get_obs(state), state, reward, terminated, {"discount": self.discount(state, params)}

    def get_obs(self, state: EnvState, params: EnvParams | None = None, key: Array = None) -> Array:
        return self._functional.observe(state.world)

    def is_terminated(self, state: EnvState, params: EnvParams) -> Array:
        return state.world.slot == self.scenario.num_slots

    def is_truncated(self, state: EnvState, params: EnvParams) -> Array:
        """Never at an episode's own end, where a learner would add the value of a future that does not exist."""
        return (state.time >= params.max_steps_in_episode) & ~self.is_terminated(state, params)

    @property
    def num_actions(self) -> int:
        return self.spaces.action_size

    def action_space(self, params: EnvParams | None = None) -> Any:
        return _box(self._functional.action_space)

    def observation_space(self, params: EnvParams | None = None) -> Any:
        return _box(self._functional.observation_space)

    def _begin(self, episode: Episodes) -> EnvState:
        world = rules.begin(self._functional.rules, episode)
        return EnvState(time=jnp.zeros_like(world.slot), world=world)


def _pick(key: Array, pool: Episodes) -> Episodes:
    number = jax.random.bits(key, dtype=jnp.uint32) % pool.count  # `randint` would hash the key three times.
    return Episodes._make(jnp.asarray(field)[number] for field in pool)


def _box(space: Box) -> Any:
    """Bounds that are all alike become one number, which learners can hash."""
    low, high = (float(bound.flat[0]) if (bound == bound.flat[0]).all() else bound for bound in (space.low, space.high))
    return spaces.Box(low, high, space.shape, jnp.float32)
