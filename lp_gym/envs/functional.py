"""`make_functional`: the rules for users, as pure functions on their own array library."""

import sys
from typing import Any

import array_api_compat
import numpy as np

from lp_gym.envs import rules, view
from lp_gym.envs.rules import Rules, World
from lp_gym.model import checks
from lp_gym.model.cell import make_scenario
from lp_gym.model.checks import InputError
from lp_gym.model.energy.monomial import Monomial
from lp_gym.model.energy.shannon import ShannonRadio
from lp_gym.model.episodes import Episodes, check_batch, draw_episodes
from lp_gym.model.ids import ENV_DEFAULTS, full_id
from lp_gym.model.libraries import Array, is_numpy, is_single_precision, like, namespace
from lp_gym.model.scenario import Scenario


class Functional:
    """An environment as pure functions. `make_functional` builds one.

    A state is a named tuple of arrays that holds a batch of episodes, with all their luck. So `step` is not random,
    and two steps from one state share their future.

    Attributes:
        scenario: The `Scenario`.
        observation_space: That of one episode.
        action_space: That of one episode.
        max_steps: After so many steps, every episode has ended.
    """

    def __init__(self, scenario: Scenario, action_units: str = "share") -> None:
        self.scenario, self.rules = scenario, Rules.of(scenario, action_units)
        self.spaces = self.rules.spaces
        self.observation_space, self.action_space = self.spaces.observation_space(), self.spaces.action_space()
        self.max_steps = scenario.num_slots * scenario.source.max_periods
        self._tried: set[tuple[str, str]] = set()

    def reset(self, *, seed: int | np.random.Generator | None = None, count: int = 1, xp: Any = np) -> World:
        """Draw episodes. NumPy does that, so call it outside `jax.jit`.

        Args:
            seed: The episodes are those of `make_vec(env_id, count).reset(seed=seed)`. A NumPy generator serves too.
            count: How many.
            xp: `numpy`, `torch` or `jax.numpy`. Floats are float64, or in JAX as wide as it is set to allow.

        Returns:
            Their state before the first slot.

        Raises:
            InputError: That library cannot run the scenario's energy law, or its energies overflow float32.
        """
        check_batch(self.scenario, count := checks.whole("count", count, 1))
        if not (seed is None or (isinstance(seed, np.random.Generator | int) and not isinstance(seed, bool))):
            seed = checks.whole("seed", seed, 0)
        if getattr(xp, "__name__", "").removeprefix("array_api_compat.") not in ("numpy", "torch", "jax.numpy"):
            raise InputError(f"xp must be the module numpy, torch or jax.numpy, not {xp!r}.")
        episodes = draw_episodes(self.scenario, np.random.default_rng(seed), count)
        state = rules.begin(self.rules, Episodes._make(map(xp.asarray, episodes)))
        if not is_numpy(state.remaining) and (library := (xp.__name__, str(state.remaining.dtype))) not in self._tried:
            _require_runnable(self.scenario, self.rules, state.remaining, xp.__name__)
            self._tried.add(library)
        return state

    def observe(self, state: World) -> Array:
        """What the policy sees.

        Args:
            state: From `reset` or `step`.

        Returns:
            The environment's observation for each episode, in float32.
        """
        return view.observe(self.rules, state)

    def step(self, state: World, action: Array) -> tuple[World, Array, Array]:
        """Play one slot. An episode that has ended stays as it is, with a reward of 0.

        Args:
            state: From `reset` or `step`. It is not changed.
            action: The environment's action for each episode.

        Returns:
            The next state; the rewards, which have gradients in the actions; and whether each episode has ended.

        Raises:
            InputError: The action has another shape.
        """
        xp, remaining = namespace(state.remaining), state.remaining
        if not array_api_compat.is_array_api_obj(action) or namespace(action) is not xp:
            action = like(remaining, action)
        if tuple(action.shape) != (wanted := (*state.slot.shape, self.spaces.action_size)):
            raise InputError(f"action must have shape {wanted}, not {tuple(action.shape)}.")
        state, outcome = rules.step(self.rules, state, xp.reshape(xp.astype(action, remaining.dtype), remaining.shape))
        return state, 0.0 - outcome.bill.cost, outcome.finished


def make_functional(env_id: str, **keywords: Any) -> Functional:
    """The rules of an environment as pure functions, for NumPy, torch and JAX.

    Args:
        env_id: Such as "LivePrefetch/Fast-v0".
        **keywords: `action_units`, and those of `lp_gym.Scenario`.

    Returns:
        An object with `reset`, `observe` and `step`. The last two work under `jax.jit`, `vmap` and `scan`.

    Raises:
        InputError: The id or a keyword is unusable.

    Example:
        >>> import torch
        >>> env = make_functional("LivePrefetch/Slow-v0", sizes=[10], probabilities=[1])
        >>> action = torch.zeros((1, 1), requires_grad=True)  # Half of the bits.
        >>> state, reward, terminated = env.step(env.reset(seed=0, xp=torch), action)
        >>> reward.item(), torch.autograd.grad(reward.sum(), action)[0].item()
        (-25.0, -50.0)
    """
    sys.audit("lp_gym.model", "make_functional")
    stated = ENV_DEFAULTS[full_id(env_id)] | keywords
    action_units = stated.pop("action_units", "share")
    return Functional(make_scenario(stated), action_units)


def _require_runnable(scenario: Scenario, own: Rules, model: Array, library: str) -> None:
    """Price a few slots in the library of `model`, with a gradient, and compare them with NumPy's."""
    phones = scenario.phones
    asked = np.array([[0.02], [0.3], [1.0]]) * [phone.total_bits / scenario.num_candidates for phone in phones]
    gain = np.broadcast_to([phone.channel.law.typical_gain for phone in phones], asked.shape)
    is_last = np.array([[False], [False], [True]])
    wanted = own.price(asked, gain, is_last, is_last).cost
    if is_single_precision(model) and not 1e-25 < wanted.max() < 1e30:
        raise InputError(
            f"A slot costs about {wanted.max():.0e} here, which float32 cannot hold safely: give the sizes in another "
            'unit, or call jax.config.update("jax_enable_x64", True).'
        )
    if all(isinstance(phone.energy, Monomial | ShannonRadio) for phone in phones):
        return
    last, bits = like(model, is_last) > 0, like(model, asked)

    def cost(bits: Array) -> Array:
        return own.price(bits, like(model, gain), last, last).cost

    try:
        if array_api_compat.is_jax_array(model):
            import jax

            found = np.asarray(jax.jit(cost)(bits))
        else:
            found = cost(bits.requires_grad_()).detach().cpu().numpy()
        if not np.allclose(found, wanted, rtol=2e-2 if is_single_precision(model) else 1e-5, atol=0):
            raise ArithmeticError(f"it gives {found}, where NumPy gives {wanted}")
    except Exception as error:
        raise InputError(
            f"This scenario's energy law runs only on NumPy, not on {library}. Use xp=numpy; or write it with "
            "operators, and with the functions of array_api_compat.array_namespace(gain) in place of NumPy's. "
            f"({type(error).__name__}: {str(error).splitlines()[0]:.200})"
        ) from error
