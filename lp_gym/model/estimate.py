"""What a phone is shown in place of the true gain."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError

_MOST_NOISE_DB = 20


@dataclass(frozen=True)
class Estimate:
    """The gain of `delay` slots before, with Gaussian noise in dB. It is falsy if it is the true gain."""

    noise_db: float = 0.0
    delay: int = 0

    def __bool__(self) -> bool:
        return bool(self.noise_db or self.delay)

    def draw_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """The factors by which shown gains are off."""
        return 10 ** (rng.standard_normal(shape) * (self.noise_db / 10))


def make_estimate(spec: Any) -> Estimate:
    if not isinstance(spec, Mapping):
        raise InputError(
            f'estimate must be a mapping such as {{"noise_db": 3}} or {{"delay": 1}}, not {reprlib.repr(spec)}.'
        )
    given = checks.build("estimate", Estimate, spec)
    return Estimate(
        checks.number("estimate.noise_db", given.noise_db, 0, _MOST_NOISE_DB),
        checks.whole("estimate.delay", given.delay, 0, 1),
    )
