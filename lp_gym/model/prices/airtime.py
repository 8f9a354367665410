"""Radios that share the air, each perhaps beside a processor.

Phone k sends b_k bits in the airtime τ_k, and pays τ_k E(b_k ÷ τ_k, g_k). The airtimes sum to at most K. Give airtime
a price ν. Each phone then picks its rate alone, and has one cost c_k for every bit that it sends. It computes the bits
that its processor does more cheaply, and in the last slot it leaves the rest late if that is cheaper still. The higher
ν is, the less air the phones use. The slot's cost is least at the lowest ν at which they fit.
"""

from typing import NamedTuple

import numpy as np

from lp_gym.model.energy.processor import Processor
from lp_gym.model.libraries import (
    Array,
    at_least,
    at_most,
    is_numpy,
    is_single_precision,
    like,
    namespace,
    repeat,
    without_gradient,
)
from lp_gym.model.prices.bill import Bill
from lp_gym.model.prices.radios import Radios, radios_of
from lp_gym.model.scenario import Scenario

_LOG_SPAN, _HALVINGS = 50.0, 40  # The prices searched lie within e^±50 of a joule.
_TINY = 1e-30


class _Split(NamedTuple):
    """What each phone does at one price of airtime."""

    local: Array
    late: Array
    airtime: Array
    battery: Array
    marginal: Array  # What one bit more would cost all the phones together.


class SharedAir(NamedTuple):
    radios: Radios
    processors: Processor  # A phone that has none has a capacity of 0.

    @classmethod
    def of(cls, scenario: Scenario) -> "SharedAir":
        processors = [phone.processor or Processor(1.0, 0.0) for phone in scenario.phones]
        return cls(radios_of(scenario), Processor._make(np.array(processors).T.copy()))

    def __call__(self, asked: Array, gain: Array, is_demand: Array, is_last: Array) -> Bill:
        xp = namespace(asked)
        local_room = xp.where(is_demand, like(asked, self.processors.capacity), xp.zeros_like(asked))
        due = xp.where(is_last, asked, asked * _share_that_fits(asked, local_room, self.radios.capacity(gain)))

        # Nothing is differentiated through the search, since the gradient in a phone's bits is its marginal cost.
        fixed = without_gradient(due)
        split = self._best_split(fixed, gain, xp.minimum(local_room, fixed), is_last)
        fine = split.late * like(asked, np.nan_to_num(self.radios.late_price, posinf=0.0))
        cost = xp.mean(split.battery + fine + split.marginal * (due - fixed), axis=-1)
        return Bill(cost, split.battery, fine, due - split.late, split.local, split.late, split.airtime)

    def _best_split(self, due: Array, gain: Array, most_local: Array, is_last: Array) -> _Split:
        xp = namespace(due)
        room = due.shape[-1] * (1 + (1e-5 if is_single_precision(due) else 1e-12))  # What was cut to fit, fits.

        def split_at(log_price: Array) -> tuple[_Split, Array]:
            split = self._split(xp.exp(log_price), due, gain, most_local, is_last)
            return split, xp.sum(split.airtime, axis=-1, keepdims=True)

        def narrowed(bracket: tuple[Array, ...]) -> tuple[Array, ...]:
            low, high = bracket
            middle = (low + high) / 2
            fits = split_at(middle)[1] <= room
            return xp.where(fits, low, middle), xp.where(fits, middle, high)

        span = xp.full_like(due[..., :1], _LOG_SPAN)
        if is_numpy(due) and ((free := split_at(-span))[1] <= room).all():  # The search would find the same.
            return free[0]
        (crowded, too_much), (fitting, used) = map(split_at, repeat(_HALVINGS, narrowed, (-span, span)))

        # The air used jumps at the price at which a phone gives up and is late. That phone gets what air is left.
        is_crowded = too_much > room
        weight = xp.where(is_crowded, at_least(room - used, 0.0) / at_least(too_much - used, _TINY), 0.0)
        return _Split._make(own + weight * (other - own) for own, other in zip(fitting, crowded, strict=True))

    def _split(self, airtime_price: Array, due: Array, gain: Array, most_local: Array, is_last: Array) -> _Split:
        xp, late_price = namespace(due), like(due, self.radios.late_price)
        rate, slot_energy = self.radios.cheapest(airtime_price, gain)
        rate = at_least(rate, _TINY)
        bit_cost = at_most((slot_energy + airtime_price) / rate, 1 / _TINY)
        gives_up = is_last & (bit_cost > late_price)
        marginal = xp.where(gives_up, late_price, bit_cost)
        local = xp.minimum(self.processors.bits_at(marginal), most_local)
        late = xp.where(gives_up, due - local, 0.0)
        airtime = (due - local - late) / rate
        is_all_local = (local == due) & (due > 0)
        marginal = xp.where(is_all_local, self.processors.marginal(local), marginal)
        return _Split(local, late, airtime, airtime * slot_energy + self.processors.energy(local), marginal)


def _share_that_fits(asked: Array, local_room: Array, capacity: Array) -> Array:
    """(..., 1) The largest f up to 1 with Σ max(f × asked − local_room, 0) ÷ capacity ≤ K.

    As f rises, one phone after another fills its processor and goes on the air. So f is the least of the solutions
    that take the first phone to be on the air, the first two, and so on.
    """
    xp, capacity = namespace(asked), at_least(capacity, _TINY)
    order = xp.argsort(local_room / at_least(without_gradient(asked), _TINY), axis=-1)
    needed, spared = (
        xp.cumulative_sum(xp.take_along_axis(bits / capacity, order, axis=-1), axis=-1) for bits in (asked, local_room)
    )
    shares = (asked.shape[-1] + spared) / at_least(needed, 0.5)  # A need below 1 fits in any case.
    return at_most(xp.min(shares, axis=-1, keepdims=True), 1.0)
