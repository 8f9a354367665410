"""Seeded draws among all the ways in which a scenario's parts combine."""

import numpy as np

import lp_gym


class Cubic(lp_gym.EnergyLaw):
    """A user's law in operators alone, so that any array library can run it."""

    slot_seconds = 0.01

    def __init__(self, late_price=np.inf, reach=None):
        self.late_price, self.reach = float(late_price), reach

    def energy(self, bits, gain):
        return (1e-8 * bits + 1e-17 * bits**3) / gain

    def capacity(self, gain):
        return super().capacity(gain) if self.reach is None else self.reach * gain**0.5


CHAIN = {"kind": "markov", "gains": [0.3, 1, 2.5], "transitions": [[0.6, 0.3, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]]}
CHANNELS = [{"kind": "gamma", "shape": 2}, {"kind": "constant", "gain": 0.7}, CHAIN, {"kind": "trace"}]
SHANNON = [{}, {"snr_db": 9}, {"circuit_power_watts": 0}, {"snr_db": 30, "late_joules_per_bit": 2e-8}]
OWN_LAWS = [{"kind": "combinations:Cubic"}, {"kind": "combinations:Cubic", "late_price": 2e-7, "reach": 4e4}]


def combination(seed, own_laws=False):
    """Keywords for any id that has no defaults but a channel."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    price, tasks = one_of("monomial", "radio", "cpu"), one_of("drawn", "drawn", "fixed", "replay", "program")
    phones, slots = 1 if tasks == "program" else one_of(1, 1, 2, 3), int(rng.integers(2, 6))

    def of_phone():
        own = {"channel": one_of(*CHANNELS)}
        if price == "monomial":
            own["energy_coefficient"] = one_of(1, 0.5)
        else:
            own["radio"] = one_of(*SHANNON, *(OWN_LAWS * 2 if own_laws else []))
        if price == "cpu":
            own["cpu"] = one_of({}, {"cycles_per_bit": 40, "max_hz": 1e9}, {"capacitance": 1e-28})
        if tasks == "fixed":
            unit = 1 if price == "monomial" else 10_000
            own |= {
                "sizes": (unit * rng.integers(1, 12, 3)).tolist(),
                "probabilities": one_of([0.5, 0.3, 0.2], [0, 1, 0]),
            }
        elif tasks != "drawn":
            own[tasks] = {}
        return own

    keywords = {
        "num_slots": slots,
        "prefetch_slots": int(rng.integers(0, slots + (tasks != "replay"))),
        "monomial_order": one_of(2, 2, 2.5),
        "gain_history": one_of(0, 0, 2),
        "estimate": one_of(None, None, {"noise_db": 3}, {"delay": 1}, {"noise_db": 1, "delay": 1}),
    }
    if phones == 1:
        return keywords | of_phone()
    if one_of(True, False):
        return keywords | of_phone() | {"num_phones": phones}
    return keywords | {"phones": [of_phone() for _ in range(phones)]}
