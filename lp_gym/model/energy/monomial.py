"""The paper's energy law."""

from dataclasses import dataclass

from lp_gym.model.arrays import Floats
from lp_gym.model.energy.base import EnergyLaw


@dataclass(frozen=True)
class Monomial(EnergyLaw):
    """λ b^m / g. Nothing limits the power, so no bit is ever late."""

    order: float
    coefficient: float

    def energy(self, bits: Floats, gain: Floats) -> Floats:
        power = bits * bits if self.order == 2.0 else bits**self.order
        return (power if self.coefficient == 1.0 else self.coefficient * power) / gain

    def bits_at(self, price: Floats, gain: Floats) -> Floats:
        return (price * gain / (self.order * self.coefficient)) ** (1 / (self.order - 1))
