"""Observations and actions as the environments present them, and back again."""

import math
import reprlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from lp_gym.envs.state import State
from lp_gym.envs.traits import Traits, traits_of
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Floats32
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

MAX_OBSERVED_GAIN = 1e30


@dataclass(frozen=True)
class Spaces:
    """The layout of one environment's observations and the meaning of its actions.

    A cell's are its phones', end to end. A phone's part is its observation alone, and then its traits.
    """

    num_candidates: int
    num_slots: int
    total_bits: float  # On a cell, the largest of the phones'.
    context_size: int
    action_units: str
    gain_history: int = 0
    has_bounded_tasks: bool = True  # False where a task that was not predicted can be larger than Γ.
    num_phones: int = 1
    traits: Traits | None = None
    unequal_phones: tuple["Spaces", ...] | None = None  # Each phone's alone, unless they are all the same.

    @classmethod
    def of(cls, scenario: Scenario, action_units: str = "share") -> "Spaces":
        if scenario.is_cell:
            phones = tuple(cls.of(phone, action_units) for phone in scenario.phones)
            return replace(
                phones[0],
                total_bits=max(phone.total_bits for phone in phones),
                has_bounded_tasks=all(phone.has_bounded_tasks for phone in phones),
                num_phones=len(phones),
                traits=traits_of(scenario) or None,
                unequal_phones=phones if len(set(phones)) > 1 else None,
            )
        if checks.choice("action_units", action_units, ("share", "bits")) == "bits":
            checks.number('total_bits, with action_units="bits",', scenario.total_bits, 1e-30, 1e38)
        sizes = (scenario.num_candidates, scenario.num_slots, scenario.total_bits, scenario.source.context_size)
        return cls(*sizes, action_units, scenario.gain_history, scenario.source.exact)

    def alone(self, phone: int) -> "Spaces":
        """Those of one of the phones, as if it were alone."""
        return self.unequal_phones[phone] if self.unequal_phones else replace(self, num_phones=1, traits=None)

    @property
    def phone(self) -> "Spaces":
        return self.alone(0)

    @cached_property
    def phone_size(self) -> int:
        """Of one phone's part of an observation."""
        return 2 * self.num_candidates + 2 + self.context_size + self.gain_history + len(self.traits or ())

    @cached_property
    def observation_size(self) -> int:
        return self.num_phones * self.phone_size

    @cached_property
    def action_size(self) -> int:
        return self.num_phones * self.num_candidates

    @cached_property
    def phone_bits(self) -> Floats:
        """(K,) Each phone's Γ, the unit of its observation."""
        return np.array([phone.total_bits for phone in self.unequal_phones or [self] * self.num_phones], np.float64)

    @cached_property
    def per_bit(self) -> Floats:
        return 1 / self.phone_bits

    @cached_property
    def trait_table(self) -> Floats:
        """(K, the number of traits)"""
        return np.array([shares for _, shares in self.traits or ()]).reshape(-1, self.num_phones).T.copy()

    def observation_space(self) -> Box:
        high = np.ones((self.num_phones, self.phone_size), dtype=np.float32)
        high[:, self.num_candidates + 1] = high[:, self._history] = MAX_OBSERVED_GAIN
        if not self.has_bounded_tasks:
            high[:, : self.num_candidates] = MAX_OBSERVED_GAIN
        return Box(np.zeros_like(high.ravel()), high.ravel(), dtype=np.float32)

    def action_space(self) -> Box:
        low, high = (-1.0, 1.0) if self.action_units == "share" else (0.0, float(np.float32(self.total_bits)))
        return Box(low, high, (self.action_size,), dtype=np.float32)

    def by_phone(self, observations: Any) -> Any:
        """One observation or a batch of B, as the B × K parts of the phones."""
        shape = np.shape(observations)
        if len(shape) not in (1, 2) or shape[-1] != self.observation_size:
            whose = f", those of all {self.num_phones} phones" if self.num_phones > 1 else ""
            raise InputError(
                f"observation must hold {self.observation_size} numbers{whose} (or be a batch of such rows), not shape "
                f"{shape}: build the policy for the environment that it runs on."
            )
        return np.reshape(observations, (-1, self.phone_size))

    def joined(self, actions: Floats32, observations: Any) -> Floats32:
        """The phones' actions as the environment's: one, or a batch, as its `observations` were."""
        return actions.reshape(*np.shape(observations)[:-1], self.action_size)

    def decode(self, observations: Any) -> State:
        """The state behind one observation or a batch, in a row for each phone."""
        phones, width = self.by_phone(np.asarray(observations, dtype=np.float64)), self.num_candidates
        if not 0 <= phones.min(initial=0.0) <= phones.max(initial=0.0) < np.inf:
            raise InputError("observation must be finite and not negative: pass the plain environment's own.")
        unit = np.resize(self.phone_bits, len(phones))[:, None] if self.unequal_phones else self.total_bits
        return State(
            phones[:, :width] * unit,
            phones[:, width + 2 : 2 * width + 2].copy(),
            np.minimum(np.rint(phones[:, width] * self.num_slots), self.num_slots).astype(np.int64),
            np.maximum(phones[:, width + 1], 1e-37),
            np.maximum(phones[:, self._history], 1e-37),
        )

    @property
    def _history(self) -> slice:
        start = 2 * self.num_candidates + 2 + self.context_size
        return slice(start, start + self.gain_history)

    def encode(self, shares: Floats, remaining: Floats) -> Floats32:
        """The action that sends these shares of the remaining bits, or as much of them as the action space holds."""
        shares = np.clip(shares, 0.0, 1.0)
        if self.action_units == "share":
            return (2 * shares - 1).astype(np.float32)
        # An observation is rounded, so "everything" asks for Γ and lets the environment cap it.
        return np.minimum(np.where(shares == 1, np.inf, shares * remaining), self.total_bits).astype(np.float32)


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """Actions as the rules take them. An array of floats is not copied."""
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
        return env, Spaces.of(env)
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
