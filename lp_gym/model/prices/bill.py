"""What a price is."""

from typing import NamedTuple, Protocol

from lp_gym.model.libraries import Array


class Bill(NamedTuple):
    """What one slot did for K phones. "..." stands for any leading axes."""

    cost: Array  # (...) the mean a phone of `battery` plus `fine`. It alone is meant to be differentiated.
    battery: Array  # (..., K) the energy that each phone drew
    fine: Array  # (..., K) the price of its late bits
    handled: Array  # (..., K) the bits that it sent or computed
    local: Array  # (..., K) those of them that it computed
    late: Array  # (..., K) the bits that missed the deadline
    airtime: Array  # (..., K) in slots, of which the phones have K between them


class Price(Protocol):
    def __call__(self, asked: Array, gain: Array, is_demand: Array, is_last: Array) -> Bill:
        """Handle what fits of the bits that each phone asks for, at the least cost.

        `asked` and `gain` are (..., K), and the two conditions (..., 1). A processor works only in a demand slot. In
        the last slot all that is asked for is due, and what is not handled is late.
        """
