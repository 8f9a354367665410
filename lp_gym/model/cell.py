"""A cell: K phones with their own tasks and gains, which share one uplink by time.

Phone k sends b_k bits in the airtime τ_k at a cost of λ b_k^m / (g_k τ_k^(m−1)). A slot has K units of airtime, so
equal shares would be K copies of the single phone. The access point gives out the airtime that makes the sum least.
With the weights w_k = g_k^(−1/m) and the load S = mean(b_k w_k), that is τ_k = b_k w_k / S. Phone k then spends
λ S^m τ_k, and the mean over the phones is λ S^m.
"""

import pkgutil
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

MAX_PHONES = 64

# What stands in for the single phone's functions. They lie in later layers, so they are named by entry points.
_SIBLINGS = {
    "make_policy": "lp_gym.baselines.cell.policies:make_policy",
    "tuned_settings": "lp_gym.agents.cell.settings:tuned_settings",
    "learner": "lp_gym.agents.cell.learner:CellLearner",
    "spaces": "lp_gym.envs.cell.spaces:CellSpaces.of",
    "player": "lp_gym.evaluation.cell.player:CellPlayer",
    "scorer": "lp_gym.evaluation.cell.scorer:CellScorer",
    "env": "lp_gym.envs.cell.central:CellEnv",
    "policy_names": "lp_gym.baselines.cell.policies:policy_names",
}


class Price(NamedTuple):
    """What one slot costs in each of some cells."""

    energy: Floats  # (...) the mean over the phones
    airtime: Floats  # (..., K) in slots. It sums to K, or to 0 if nobody sends.

    @property
    def phone_energy(self) -> Floats:
        """(..., K) What each phone spends."""
        return self.energy[..., None] * self.airtime


class Cell(Scenario):
    """An immutable description of several phones on one uplink.

    Args:
        num_phones: K, from 1 to 64.
        **scenario: The keywords of `Scenario`, which hold for every phone. Each draws its own tasks and gains.

    Raises:
        InputError: A value is impossible, or the keywords give a radio, a program, a trace or a replay.

    Example:
        >>> price = Cell(num_phones=2).price(np.array([3.0, 2.0]), np.array([1.0, 4.0]))
        >>> float(price.energy), price.airtime.tolist()
        (4.0, [1.5, 0.5])
    """

    def __init__(self, *, num_phones: int = 4, **scenario: Any) -> None:
        self.num_phones = checks.whole("num_phones", num_phones, 1, MAX_PHONES)
        for name in ("radio", "program", "replay"):
            if scenario.get(name) is not None:
                raise _unsupported(f"a {name}")
        if isinstance(channel := scenario.get("channel"), Mapping) and channel.get("kind") == "trace":
            raise _unsupported("a trace")  # Before its files are read.
        super().__init__(**scenario)
        if not self.channel.exact:
            raise _unsupported("a channel whose law is unknown")

    @cached_property
    def phone(self) -> Scenario:
        """The scenario of one of the phones, alone on its uplink."""
        return Scenario(**super().to_dict())

    def to_dict(self) -> dict[str, Any]:
        """The cell as data.

        Returns:
            Plain JSON keywords that build it again, here or through `gymnasium.make`.
        """
        return super().to_dict() | {"num_phones": self.num_phones}

    def weights(self, gains: Floats) -> Floats:
        """What one bit adds to a slot's load, times K.

        Args:
            gains: Of any shape.

        Returns:
            w = g^(−1/m), in that shape.
        """
        if self.monomial_order == 2:
            return 1 / np.sqrt(gains)  # Several times quicker than the power.
        return gains ** (-1 / self.monomial_order)

    def price(self, bits: Floats, gains: Floats) -> Price:
        """Share out a slot's airtime.

        Args:
            bits: (..., K) What each phone sends.
            gains: (..., K) Each phone's gain.

        Returns:
            The mean `energy` a phone, and each phone's `airtime` and `phone_energy`.
        """
        if self.num_phones == 1:  # The same as below, but rounded exactly as the single phone's.
            return Price(self.energy.energy(bits, gains)[..., 0], np.sign(bits))
        loads = bits * self.weights(gains)
        load = loads @ np.full(self.num_phones, 1 / self.num_phones)
        loads /= np.maximum(load, 1e-300)[..., None]
        return Price(self.energy_coefficient * load**self.monomial_order, loads)

    def sibling(self, name: str) -> Callable[..., Any]:
        function: Callable[..., Any] = pkgutil.resolve_name(_SIBLINGS[name])
        return function

    def require_one_phone(self, user: str) -> None:
        raise InputError(
            f"{user} is for a single phone, and this is a cell: use Fast-v0, or the cell's `phone` for one of its "
            "phones alone. evaluate scores a cell against its own bound."
        )


def make_scenario(keywords: Mapping[str, Any]) -> Scenario:
    """A `Cell` if the keywords give a number of phones, and else the single phone's `Scenario`."""
    return Cell(**keywords) if "num_phones" in keywords else Scenario(**keywords)


def _unsupported(what: str) -> InputError:
    return InputError(
        f"A cell cannot have {what}: its phones have the monomial energy, a synthetic channel and one fetch period. "
        "Leave it out, or use an environment of one phone."
    )
