"""The tables that depend only on the phone and the channel, built when first needed and shared by all solvers."""

import functools

import numpy as np

from lp_gym.baselines.optimum.convex.curves import Curves
from lp_gym.baselines.optimum.convex.demand import Demand
from lp_gym.baselines.optimum.convex.slots import coarsened, energy_curves
from lp_gym.baselines.optimum.convex.tabulation import Accuracy
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.energy.processor import Processor
from lp_gym.model.energy.shannon import ShannonRadio
from lp_gym.model.scenario import Scenario

# The demand phase meets the rare fades that make bits late, and is solved once, so it gets more gains.
_PREFETCH_GAINS, _PREFETCH_EVEN_SHARE = 128, 0.1
_DEMAND_GAINS, _DEMAND_EVEN_SHARE = (1024, 2048, 4096, 8192), 0.5
_NEGLIGIBLE = 1e-12


class Tables:
    """For up to `most_bits`, and for plans of the given tolerance. Two are equal if they would hold the same."""

    def __init__(
        self, scenario: Scenario, processor: Processor | None, law: GainLaw, most_bits: float, tolerance: float
    ) -> None:
        self.energy = energy = scenario.energy
        self._processor = processor
        self._channel, self._law, self._most_bits, self._tolerance = scenario.channel, law, most_bits, tolerance
        # A user's law may compare equal to one that it differs from.
        self._key = (energy if isinstance(energy, ShannonRadio) else id(energy), processor, law, most_bits, tolerance)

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
        accuracy = Accuracy(self._tolerance / 30, _NEGLIGIBLE)
        return Demand(self.energy, self._processor, self._demand_rule(), self._most_bits, accuracy)

    def _demand_rule(self) -> GainLaw:
        """Enough gains for the mean cost of the last slot, which must send in any fade, however rare."""
        law, amounts = self._law, self._most_bits * np.geomspace(1e-4, 1, 41)[:, None]

        def costs(gains: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return self.energy.last_cost(amounts, gains)

        def means(table: GainLaw) -> Floats:
            return costs(table.gains[table.stationary > 0]) @ table.stationary[table.stationary > 0]

        if law == self._channel.law:
            law = self._channel.law_for_costs(costs) or law
        wanted = means(law)
        for size in _DEMAND_GAINS:
            rule = coarsened(law, size, _DEMAND_EVEN_SHARE)
            if np.allclose(means(rule), wanted, self._tolerance / 2, 0):
                break
        return rule

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tables) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@functools.lru_cache(maxsize=32)
def shared(tables: Tables) -> Tables:
    """The first recent one that equals these, with whatever it has built."""
    return tables
