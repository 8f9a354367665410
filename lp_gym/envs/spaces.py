"""Observations and actions as the environments present them, and back again."""

import math
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from lp_gym.envs.rules import MAX_OBSERVED_GAIN
from lp_gym.envs.state import State
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


@dataclass(frozen=True)
class Spaces:
    """The layout of one environment's observations and the meaning of its actions."""

    num_candidates: int
    num_slots: int
    total_bits: float
    context_size: int
    action_units: str
    gain_history: int = 0
    has_bounded_tasks: bool = True  # False where a task that was not predicted can be larger than Γ.

    @classmethod
    def of(cls, scenario: Scenario, action_units: str = "share") -> "Spaces":
        if checks.choice("action_units", action_units, ("share", "bits")) == "bits":
            checks.number('total_bits, with action_units="bits",', scenario.total_bits, 1e-30, 1e38)
        sizes = (scenario.num_candidates, scenario.num_slots, scenario.total_bits, scenario.source.context_size)
        return cls(*sizes, action_units, scenario.gain_history, scenario.source.exact)

    @property
    def observation_size(self) -> int:
        return 2 * self.num_candidates + 2 + self.context_size + self.gain_history

    @property
    def action_size(self) -> int:
        return self.num_candidates

    def observation_space(self) -> Space[Any]:
        high = np.ones(self.observation_size, dtype=np.float32)
        high[self.num_candidates + 1] = high[self.observation_size - self.gain_history :] = MAX_OBSERVED_GAIN
        if not self.has_bounded_tasks:
            high[: self.num_candidates] = MAX_OBSERVED_GAIN
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def action_space(self) -> Space[Any]:
        low, high = (-1.0, 1.0) if self.action_units == "share" else (0.0, float(np.float32(self.total_bits)))
        return Box(low, high, (self.action_size,), dtype=np.float32)

    def decode(self, observations: Any) -> State:
        """The state behind one observation or a batch; always as a batch."""
        batch = np.asarray(observations, dtype=np.float64)
        if batch.ndim not in (1, 2) or batch.shape[-1] != self.observation_size:
            raise InputError(
                f"observation must hold {self.observation_size} numbers (or be a batch of such rows), not shape "
                f"{batch.shape}: build the policy for the environment that it runs on."
            )
        if not 0 <= batch.min(initial=0.0) <= batch.max(initial=0.0) < np.inf:
            raise InputError("observation must be finite and not negative: pass the plain environment's own.")
        batch, width = batch.reshape(-1, self.observation_size), self.num_candidates
        return State(
            batch[:, :width] * self.total_bits,
            batch[:, width + 2 : 2 * width + 2].copy(),
            np.minimum(np.rint(batch[:, width] * self.num_slots), self.num_slots).astype(np.int64),
            np.maximum(batch[:, width + 1], 1e-37),
            np.maximum(batch[:, self.observation_size - self.gain_history :], 1e-37),
        )

    def encode(self, shares: Floats, remaining: Floats) -> Floats32:
        """The action that sends these shares of the remaining bits."""
        shares = np.clip(shares, 0.0, 1.0)
        if self.action_units == "share":
            return (2 * shares - 1).astype(np.float32)
        # An observation is rounded, so "everything" asks for Γ and lets the environment cap it.
        everything = self.total_bits if self.has_bounded_tasks else np.maximum(self.total_bits, 2 * remaining)
        return np.where(shares == 1, everything, shares * remaining).astype(np.float32)


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """Actions as the simulator takes them. An array of floats is not copied."""
    try:
        is_usable = type(actions) is np.ndarray and actions.dtype.char in "fd"
        result: Floats = actions if is_usable else np.array(as_array(actions), np.float64)
    except (TypeError, ValueError):
        raise InputError(f"action must be an array of numbers of shape {shape}, not {reprlib.repr(actions)}.") from None
    if result.shape != shape:
        raise InputError(f"action must have shape {shape}, one number for each candidate, not {result.shape}.")
    if result.size and math.isnan(result.item(result.argmax())):  # argmax finds any NaN.
        raise InputError("action contains NaN: give numbers (those out of range are clipped), and check the policy.")
    return result


def as_array(values: Any) -> Any:
    """Tensors as arrays, whatever their device and whether or not they carry gradients. Anything else as it is."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        return (values.double() if values.is_floating_point() else values).numpy()
    return [as_array(each) for each in values] if isinstance(values, list | tuple) else values


def describe(env: Any) -> tuple[Scenario, Spaces]:
    """The scenario and spaces of a single, vector or SB3 environment, through any wrappers; or of a scenario."""
    if isinstance(env, Scenario):
        return env, (env.sibling("spaces") or Spaces.of)(env)
    core = getattr(env, "unwrapped", env)
    if hasattr(core, "spaces"):
        return core.scenario, core.spaces
    if hasattr(core, "get_attr"):
        return descriptions(core)[0]
    raise InputError(f"env must be a LivePrefetch environment or a Scenario, not {reprlib.repr(env)}.")


def descriptions(vector: Any) -> list[tuple[Scenario, Spaces]]:
    """The scenario and spaces of each row. They are asked of the plain environments, whatever a wrapper holds."""
    call = vector.env_method if hasattr(vector, "env_method") else vector.call
    return list(call("scenario_and_spaces"))


def env_id_of(env: Any) -> str | None:
    """The id that an environment was made from, if it was."""
    core = getattr(env, "unwrapped", None)
    spec = core.get_attr("spec")[0] if core is not None and hasattr(core, "get_attr") else getattr(core, "spec", None)
    return None if spec is None else str(spec.id)
