"""The kinds of radio."""

import inspect
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.channels.base import Channel
from lp_gym.model.channels.registry import make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.checking import checked_form, checked_on
from lp_gym.model.energy.shannon import shannon_radio
from lp_gym.model.kinds import Kinds, import_kinds

_KINDS = Kinds[EnergyLaw]("radio", EnergyLaw, {"shannon": shannon_radio})


def register_radio(kind: str, factory: Callable[..., EnergyLaw]) -> None:
    """Make `radio={"kind": kind, **options}` build `factory(**options)`.

    The law is checked here if it needs no options, and again for each scenario, over its own bits and gains. The name
    holds in this process. A kind such as "my_module:Modem" needs no registering, and holds in every process.

    Args:
        kind: The name that scenarios use.
        factory: A subclass of `EnergyLaw`, or a function that returns an instance of one.

    Raises:
        InputError: The name is built in, or the law is not convex in bits.

    Example:
        >>> import lp_gym
        >>> class Cubic(lp_gym.EnergyLaw):
        ...     def energy(self, bits, gain):
        ...         return (bits + bits**3) / gain
        >>> lp_gym.register_radio("cubic", Cubic)
        >>> lp_gym.Scenario(radio={"kind": "cubic"}).energy.energy(2.0, 5.0)
        2.0
    """
    try:
        inspect.signature(factory).bind()
    except TypeError:
        pass
    else:
        checked_form(f"The radio of kind {kind}", factory(), 1e6, np.array([0.1, 1.0, 10.0]))
    _KINDS.register(kind, factory)


def check_energy_law(
    law: EnergyLaw, channel: Channel | Mapping[str, Any] | None = None, total_bits: float = 160_000.0
) -> None:
    """Check that the optimum can rely on an energy law. Every scenario does this for its own channel and bits.

    The law must cost nothing for no bits and be convex from there. A `capacity` needs a finite `late_price`, a
    `bits_at` must agree with `energy`, and the expected energy of the last slot must be finite.

    Args:
        law: An instance of your subclass of `EnergyLaw`.
        channel: A `Channel`, or a mapping such as `{"kind": "rayleigh"}`. The default is Radio-v0's Gamma(2) gains.
        total_bits: The most bits that a slot may be asked to send.

    Raises:
        InputError: It fails. The message says where.

    Example:
        >>> import lp_gym
        >>> class Textbook(lp_gym.EnergyLaw):
        ...     def energy(self, bits, gain):
        ...         return 1e-5 * (2 ** (bits / 1e4) - 1) / gain
        >>> lp_gym.check_energy_law(Textbook())
    """
    if not isinstance(channel, Channel):
        spec = {"kind": "gamma", "shape": 2} if channel is None else channel
        import_kinds({"channel": spec})
        channel = make_channel(spec)
    name = type(law).__name__ if isinstance(law, EnergyLaw) else "law"
    checked_on(name, law, channel, checks.positive("total_bits", total_bits))


def lacks_snr(spec: Any) -> bool:
    """Whether a mapping describes the built-in radio, and says nothing of its SNR."""
    keys = ("snr_db", "path_loss_db", "noise_dbm_per_hz", "noise_figure_db")
    return (
        isinstance(spec, Mapping)
        and spec.get("kind", "shannon") == "shannon"
        and all(spec.get(key) is None for key in keys)
    )


def make_radio(spec: Any, channel: Channel, total_bits: float) -> EnergyLaw:
    """Build the law that a mapping such as {"snr_db": 12} describes, for jobs of up to `total_bits` on a channel."""
    if not isinstance(spec, Mapping):
        raise InputError(f'radio must be a mapping such as {{}} or {{"snr_db": 12}}, not {reprlib.repr(spec)}.')
    options = dict(spec)
    kind = options.pop("kind", "shannon")
    factory = _KINDS.find("radio.kind", kind)
    if kind == "shannon":
        if lacks_snr(spec):
            options["snr_db"] = channel.level_db
        return checks.build("radio", factory, options)
    law = checks.build(f"radio of kind {kind}", factory, options)
    return checked_on(f"The radio of kind {kind}", law, channel, total_bits)
