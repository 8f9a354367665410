"""The tables that depend only on the radio and the channel, built when first needed and shared by all solvers."""

import functools

from lp_gym.baselines.optimum.convex.curves import Accuracy, Curves
from lp_gym.baselines.optimum.convex.demand import Demand
from lp_gym.baselines.optimum.convex.slots import coarsened, energy_curves
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.shannon import ShannonRadio

# The demand phase meets the rare fades that make bits late, and is solved once, so it gets more gains.
_PREFETCH_GAINS, _PREFETCH_EVEN_SHARE = 128, 0.1
_DEMAND_GAINS, _DEMAND_EVEN_SHARE = 1024, 0.5
_NEGLIGIBLE = 1e-12


class Tables:
    """For up to `most_bits`, and for plans of the given tolerance. Two are equal if they would hold the same."""

    def __init__(self, energy: EnergyLaw, law: GainLaw, most_bits: float, tolerance: float) -> None:
        self.energy, self._law, self._most_bits, self._tolerance = energy, law, most_bits, tolerance
        # A user's law may be neither hashable nor comparable.
        self._key = (energy if isinstance(energy, ShannonRadio) else id(energy), law, most_bits, tolerance)

    @functools.cached_property
    def rule(self) -> GainLaw:
        """The gains that stand for the channel in a prefetch slot."""
        return coarsened(self._law, _PREFETCH_GAINS, _PREFETCH_EVEN_SHARE)

    @functools.cached_property
    def slot(self) -> Curves:
        """A slot's energy at each of those gains."""
        return energy_curves(self.energy, self.rule.gains, self._most_bits, Accuracy(self._tolerance / 10, _NEGLIGIBLE))

    @functools.cached_property
    def demand(self) -> Demand:
        rule = coarsened(self._law, _DEMAND_GAINS, _DEMAND_EVEN_SHARE)
        return Demand(self.energy, rule, self._most_bits, Accuracy(self._tolerance / 30, _NEGLIGIBLE))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tables) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@functools.lru_cache(maxsize=32)
def shared(tables: Tables) -> Tables:
    """The first recent one that equals these, with whatever it has built."""
    return tables
