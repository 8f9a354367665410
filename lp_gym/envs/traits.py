"""The traits in which the phones of a cell differ, which each phone's observation shows."""

import math

import numpy as np

from lp_gym.model.channels.law import GainLaw
from lp_gym.model.energy.shannon import ShannonRadio
from lp_gym.model.scenario import Scenario

#: Each trait's name, with each phone's value as a share of the largest.
Traits = tuple[tuple[str, tuple[float, ...]], ...]


def traits_of(scenario: Scenario) -> Traits:
    """Only those in which some phones differ. A phone that lacks one, such as a processor's speed, has 0."""
    if not scenario.phones_differ:
        return ()
    bits = min(phone.total_bits for phone in scenario.phones) / (scenario.num_candidates * scenario.num_slots)
    phones = [_described(phone, bits) for phone in scenario.phones]
    names = dict.fromkeys(name for phone in phones for name in phone)
    values = {name: np.array([phone.get(name, 0.0) for phone in phones]) for name in names}
    return tuple(
        (name, tuple((each / each.max()).tolist())) for name, each in values.items() if np.ptp(each) > 1e-9 * each.max()
    )


def _described(phone: Scenario, bits: float) -> dict[str, float]:
    """All of one phone's traits, none of them negative. `bits` are those of a usual slot."""
    law, found = phone.energy, {"total_bits": phone.total_bits}
    if isinstance(law, ShannonRadio):
        found |= {"snr": law.snr, "max_power": law.peak_draw, "circuit_power": law.circuit_power_watts}
    else:
        gain = np.asarray(1.0)
        few, many = (np.minimum(each, law.capacity(gain)) for each in (bits / 10, bits))
        found |= {"energy": float(law.energy(many, gain)), "energy_of_few_bits": float(law.energy(few, gain))}
        found["capacity"] = float(law.capacity(gain))
        if phone.radio is None:  # Under the monomial the two energies say the same.
            del found["energy_of_few_bits"]
    found["late_price"] = law.late_price
    if phone.processor is not None:
        found |= {"cpu_speed": phone.processor.capacity, "cpu_energy": phone.processor.coefficient}
    return {name: value for name, value in (found | _of_gains(phone.channel.law)).items() if value < math.inf}


def _of_gains(law: GainLaw) -> dict[str, float]:
    """Their geometric mean, the spread of their logarithm, and 1 + its correlation from one slot to the next."""
    offsets = np.log(law.gains / law.typical_gain)
    variance = float(law.stationary @ offsets**2) if len(offsets) > 1 else 0.0
    lasting = float((law.stationary * offsets) @ (law.transitions @ offsets)) if law.has_memory else 0.0
    return {"gain": law.typical_gain, "gain_spread": variance**0.5, "gain_memory": 1 + lasting / (variance or 1.0)}
