"""The kinds of channel."""

import reprlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lp_gym.model import checks, readers
from lp_gym.model.channels import checking, fading, markov
from lp_gym.model.channels.base import Channel
from lp_gym.model.kinds import Kinds

_KINDS = Kinds[Channel](
    "channel",
    Channel,
    {
        "constant": fading.ConstantChannel,
        "gamma": fading.GammaChannel,
        "rayleigh": fading.rayleigh_channel,
        "rician": fading.RicianChannel,
        "lognormal": fading.LogNormalChannel,
        "markov": markov.markov_channel,
        "trace": readers.trace,
    },
)
# The uses of users' kinds that have passed the check. Each keeps its factory alive, so that no other gets its id.
_PASSED: dict[tuple[int, str, str, int], Callable[..., Channel]] = {}


def register_channel(kind: str, factory: Callable[..., Channel]) -> None:
    """Make `channel={"kind": kind, **options}` build `factory(**options)`.

    The channel must pass `check_channel` when a scenario first uses it. The name holds in this process. A kind such as
    "my_module:Blockage" needs no registering, and holds in every process.

    Args:
        kind: The name that scenarios use.
        factory: A subclass of `Channel`, or a function that returns an instance of one.

    Raises:
        InputError: The name is built in.
    """
    _KINDS.register(kind, factory)


def check_channel(channel: Channel, num_slots: int = 5) -> None:
    """Check that a channel's `law` is well formed and, if it is `exact`, that `sample` follows it.

    It draws about 200,000 gains from a seed of its own, and compares how often each gain comes, how episodes start,
    and what follows what. That finds a chance that is off by about 0.01, and means that are off by a few percent in a
    table of a continuous distribution. It cannot see a fade that is too rare to be drawn.

    Args:
        channel: An instance of your subclass of `Channel`.
        num_slots: The length of the episodes to draw.

    Raises:
        InputError: It fails. The message says where.

    Example:
        >>> import lp_gym
        >>> class Blockage(lp_gym.Channel):
        ...     law = lp_gym.GainLaw.independent([1.0, 0.1], [0.8, 0.2])
        ...     def sample(self, rng, count, length):
        ...         return rng.choice([1.0, 0.1], (count, length), p=[0.8, 0.2])
        >>> lp_gym.check_channel(Blockage())
    """
    if not isinstance(channel, Channel):
        raise checks.InputError(f"A channel must be an instance of lp_gym.Channel, not {reprlib.repr(channel)}.")
    name, length = type(channel).__name__, checks.whole("num_slots", num_slots, 1)
    checking.check_law(name, channel.law)
    checking.check_sampler(name, channel.sample, length)
    if channel.exact:
        checking.check_agreement(name, channel.sample, channel.law, length)


def make_channel(spec: Any, field: str = "channel", split: str = "train", length: int = 5) -> Channel:
    """Build the channel that a mapping such as {"kind": "gamma", "shape": 2} describes.

    A user's own is checked first, on episodes of `length` slots from `split`.
    """
    if not isinstance(spec, Mapping):
        raise checks.InputError(
            f'{field} must be a mapping such as {{"kind": "gamma", "shape": 2}}, not {reprlib.repr(spec)}.'
        )
    options = dict(spec)
    kind = options.pop("kind", None)
    factory, what = _KINDS.find(f"{field}.kind", kind), f"{field} of kind {kind}"
    if kind not in _KINDS.built_in:
        with np.printoptions(threshold=sys.maxsize, precision=17):
            use = id(factory), repr(options), split, length
        if use not in _PASSED:
            trial = checks.build(what, factory, options)  # The instance that is played must have drawn nothing.
            check_channel(trial.for_split(split, length) if isinstance(trial, Channel) else trial, min(length, 200))
            _PASSED[use] = factory
    return checks.build(what, factory, options)
