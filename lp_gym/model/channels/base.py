"""What a channel is, and the registry of channel kinds."""

import pkgutil
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.law import GainLaw

SPLITS = ("train", "validation", "test")


class Channel(ABC):
    """A source of gains. Subclass it and call `register_channel` to add a kind.

    Attributes:
        exact: Whether `law` is the true law of `sample`. If it is only a fit, no exact optimum is claimed.
        level_db: The SNR in dB that a gain of 1 stands for, if the channel knows it. A radio takes it as `snr_db`.
        files: For a set of traces, the names of the files in the split that it serves.
        notices: What results on this channel must say of it, such as which files were skipped.
    """

    exact: bool = True
    level_db: float | None = None
    files: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int, length: int) -> Floats:
        """Draw the gains of some episodes.

        Args:
            rng: The only source of randomness to use.
            count: The number of episodes.
            length: The number of slots in each.

        Returns:
            Positive gains, of shape (count, length).
        """

    @property
    @abstractmethod
    def law(self) -> GainLaw:
        """What the analytic policies know about the gains. Cache it: it is read often."""

    def for_split(self, split: str, length: int) -> "Channel":
        """The channel that serves one part of the data. A synthetic channel serves all three itself.

        Args:
            split: "train", "validation" or "test".
            length: The number of slots that `sample` will be asked for.

        Returns:
            That channel.
        """
        return self

    def require_finite_inverse(self) -> None:
        """Called where the last slot must transmit whatever its gain. By default it accepts that.

        Raises:
            InputError: E[1/g] is infinite.
        """
        return


# Entry points are strings so that a kind is imported only when a scenario names it.
_KINDS: dict[str, str | Callable[..., Channel]] = {
    "constant": "lp_gym.model.channels.fading:ConstantChannel",
    "gamma": "lp_gym.model.channels.fading:GammaChannel",
    "rayleigh": "lp_gym.model.channels.fading:rayleigh_channel",
    "rician": "lp_gym.model.channels.fading:RicianChannel",
    "lognormal": "lp_gym.model.channels.fading:LogNormalChannel",
    "markov": "lp_gym.model.channels.markov:markov_channel",
    "trace": "lp_gym.inputs.traces.channel:trace_channel",
}


def register_channel(kind: str, factory: Callable[..., Channel]) -> None:
    """Make `channel={"kind": kind, **options}` build `factory(**options)`.

    Args:
        kind: The name that scenarios use.
        factory: A subclass of `Channel`, or a function that returns an instance of one.

    Raises:
        InputError: The name is built in.
    """
    if isinstance(_KINDS.get(kind), str):
        raise checks.InputError(f"The channel kind {kind!r} is built in: choose another name.")
    _KINDS[kind] = factory


def make_channel(spec: Any, field: str = "channel") -> Channel:
    """Build the channel that a mapping such as {"kind": "gamma", "shape": 2} describes."""
    if not isinstance(spec, Mapping):
        raise checks.InputError(
            f'{field} must be a mapping such as {{"kind": "gamma", "shape": 2}}, not {reprlib.repr(spec)}.'
        )
    options = dict(spec)
    kind = checks.choice(f"{field}.kind", options.pop("kind", None), _KINDS)
    entry = _KINDS[kind]
    factory: Callable[..., Channel] = pkgutil.resolve_name(entry) if isinstance(entry, str) else entry
    return checks.build(f"{field} of kind {kind}", factory, options)
