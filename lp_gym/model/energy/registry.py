"""The kinds of radio, and the checks that a user's law must pass."""

import inspect
import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import Channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.shannon import shannon_radio

_BUILT_IN = "shannon"
_KINDS: dict[str, Callable[..., EnergyLaw]] = {_BUILT_IN: shannon_radio}


def register_radio(kind: str, factory: Callable[..., EnergyLaw]) -> None:
    """Make `radio={"kind": kind, **options}` build `factory(**options)`.

    The law is checked here if it needs no options, and again for each scenario, over its own bits and gains.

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
    if kind == _BUILT_IN:
        raise InputError(f"The radio kind {kind!r} is built in: choose another name.")
    try:
        inspect.signature(factory).bind()
    except TypeError:
        pass
    else:
        law = factory()
        for most_bits in (1.0, 1e3, 1e6):
            _check(kind, law, most_bits, np.array([0.1, 1.0, 10.0]), must_be_finite=False)
    _KINDS[kind] = factory


def make_radio(spec: Any, channel: Channel, total_bits: float) -> EnergyLaw:
    """Build the law that a mapping such as {"snr_db": 12} describes, for jobs of up to `total_bits` on a channel."""
    if not isinstance(spec, Mapping):
        raise InputError(f'radio must be a mapping such as {{}} or {{"snr_db": 12}}, not {reprlib.repr(spec)}.')
    options = dict(spec)
    kind = checks.choice("radio.kind", options.pop("kind", _BUILT_IN), _KINDS)
    if kind == _BUILT_IN:
        if all(options.get(key) is None for key in ("snr_db", "path_loss_db", "noise_dbm_per_hz", "noise_figure_db")):
            options["snr_db"] = channel.level_db
        return checks.build("radio", shannon_radio, options)
    law, gains = checks.build(f"radio of kind {kind}", _KINDS[kind], options), channel.law
    rows = np.searchsorted(np.cumsum(gains.stationary), np.linspace(0.001, 0.999, 17)).clip(max=len(gains.gains) - 1)
    _check(kind, law, total_bits, gains.gains[rows], must_be_finite=True)
    return law


def _check(kind: str, law: Any, most_bits: float, gains: Floats, must_be_finite: bool) -> None:
    what = f"The radio of kind {kind}"
    if not isinstance(law, EnergyLaw):
        raise InputError(f"{what} must be an instance of lp_gym.EnergyLaw, not {reprlib.repr(law)}.")
    capacities = np.broadcast_to(law.capacity(gains), gains.shape)
    if not law.late_price > 0 or not (capacities >= 0).all():
        raise InputError(f"{what} needs a late_price above 0, and a capacity that is not negative.")
    if law.late_price == math.inf and np.isfinite(capacities).any():
        raise InputError(f"{what} has a capacity, so bits can be late: give it a finite late_price.")
    for span in (1e-3, 1.0):  # A fixed cost for switching on shows only near 0.
        bits = np.minimum(capacities, most_bits)[:, None] * np.linspace(0, span, 513)
        with np.errstate(all="ignore"):
            energy = np.broadcast_to(law.energy(bits, gains[:, None]), bits.shape)
            steps = np.diff(energy)
            concave = np.diff(steps) < -1e-6 * np.abs(steps[:, 1:]) - 1e-12 * np.abs(energy[:, 2:])
        if must_be_finite and not np.isfinite(energy).all():
            raise InputError(f"{what} has no finite energy for some of these bits: give it a capacity.")
        if concave.any():
            row, column = np.argwhere(concave)[0]
            raise InputError(
                f"{what} is not convex in bits: at gain {gains[row]:.3g} the cost of a bit falls near "
                f"{bits[row, column + 1]:.3g} bits. The exact optimum needs a convex law; use its convex envelope."
            )
        if (np.abs(energy[:, 0]) > 0).any() or (steps < 0).any():
            raise InputError(f"{what} must cost nothing for no bits, and never less for more bits.")
