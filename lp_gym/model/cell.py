"""`Cell`, the name under which a scenario of several phones was released. A `Scenario` now does all that it does."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.phones import USUAL_PHONES
from lp_gym.model.prices import price_for
from lp_gym.model.scenario import Scenario


class Price(NamedTuple):
    """What one slot costs in each of some cells."""

    energy: Floats  # (...) the mean over the phones
    airtime: Floats  # (..., K) in slots
    phone_energy: Floats  # (..., K)


class Cell(Scenario):
    """A `Scenario` that has 4 phones unless it is given their number.

    Example:
        >>> price = Cell(num_phones=2).price(np.array([3.0, 2.0]), np.array([1.0, 4.0]))
        >>> float(price.energy), price.airtime.tolist()
        (4.0, [1.5, 0.5])
    """

    def __init__(self, *, num_phones: int = USUAL_PHONES, **scenario: Any) -> None:
        super().__init__(num_phones=num_phones, **scenario)

    def weights(self, gains: Floats) -> Floats:
        """g^(−1/m): under the monomial, what one bit adds to a slot's load, times K."""
        return 1 / np.sqrt(gains) if self.monomial_order == 2 else gains ** (-1 / self.monomial_order)

    def price(self, bits: Floats, gains: Floats) -> Price:
        """What it costs to send (..., K) bits at these gains in a prefetch slot."""
        never = np.zeros(1, dtype=np.bool_)
        bill = price_for(self)(np.asarray(bits, np.float64), np.asarray(gains, np.float64), never, never)
        return Price(bill.cost, bill.airtime, bill.battery)

    def sibling(self, name: str) -> Callable[..., Any] | None:
        return pkgutil.resolve_name("lp_gym.baselines.policies:make_policy") if name == "make_policy" else None


def make_scenario(keywords: Mapping[str, Any]) -> Scenario:
    """A `Cell` if the keywords give phones, and else the single phone's `Scenario`."""
    stated = {name: value for name, value in keywords.items() if value is not None or "phones" not in name}
    return Cell(**stated) if stated.keys() & {"num_phones", "phones"} else Scenario(**stated)
