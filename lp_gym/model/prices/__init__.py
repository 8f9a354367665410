"""What a slot costs, and what fits in it. A price is a pure function, for NumPy, torch and JAX."""

import numpy as np

from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.prices.airtime import SharedAir
from lp_gym.model.prices.bill import Bill, Price
from lp_gym.model.prices.formulas import Alone, SharedMonomial
from lp_gym.model.scenario import Scenario

__all__ = ["Bill", "Price", "is_missed", "price_for"]

_NEGLIGIBLE = 1e-6  # Of Γ. So few late bits are the rounding of an action.


def price_for(scenario: Scenario) -> Price:
    """`SharedAir` holds for any phones. The other two are its closed forms."""
    if scenario.num_phones == 1 and scenario.processor is None:
        return Alone(scenario.energy)
    return SharedMonomial.of(scenario) if scenario.radio is None else SharedAir.of(scenario)


def is_missed(scenario: Scenario, late: Floats) -> Bools:
    """Whether (..., K) late bits miss the deadline."""
    missed: Bools = late > _NEGLIGIBLE * np.array([phone.total_bits for phone in scenario.phones])
    return missed
