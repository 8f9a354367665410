"""One slot as the tables see it: a few gains that stand for the channel, and the energy at each as a curve."""

import numpy as np

from lp_gym.baselines.optimum.convex.curves import Curves
from lp_gym.baselines.optimum.convex.tabulation import Accuracy, Gaps, tabulate
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.checking import rounding_noise
from lp_gym.model.energy.processor import Processor

_STEP = 1e-4  # Of an interval, for a slope by differences.


def coarsened(law: GainLaw, size: int, even_share: float) -> GainLaw:
    """An i.i.d. law with about `size` gains: two Gauss nodes in each panel of log gain.

    Costs have kinks in the gain, whose error is least when the panels' density is the cube root of the law's.
    `even_share` of the panels are spread evenly instead, for the rare fades that cost a great deal.
    """
    if law.has_memory or len(law.gains) <= size:
        return law
    gains, chances = law.gains[law.stationary > 0], law.stationary[law.stationary > 0]
    levels = np.log(gains)
    widths = np.diff(levels, prepend=levels[0])
    widths[:2] = 0.0  # The lowest gain stands for a floor or a whole tail, and gets a panel of its own.
    need = np.cbrt(chances * widths**2)
    position = np.cumsum(
        (1 - even_share) * need / max(need.sum(), 1e-300) + even_share * widths / max(widths.sum(), 1e-300)
    )
    position = np.minimum(position * (size // 2), size // 2 - 1).astype(np.int64)
    position[0] = -1
    panel = np.unique(position, return_inverse=True)[1]
    mass = np.bincount(panel, chances)
    mean = np.bincount(panel, chances * levels) / mass
    spread = np.sqrt(np.bincount(panel, chances * (levels - mean[panel]) ** 2) / mass)
    skew = np.bincount(panel, chances * ((levels - mean[panel]) / np.maximum(spread, 1e-9)[panel]) ** 3) / mass
    upper = np.exp(np.arcsinh(skew / 2))  # The nodes lie at −1/upper and at upper standard deviations.
    nodes = np.concatenate([mean - spread / upper, mean + spread * upper])
    return GainLaw.independent(np.exp(nodes), np.concatenate([mass * upper**2, mass]) / np.tile(1 + upper**2, 2))


def energy_curves(energy: EnergyLaw, gains: Floats, most_bits: float, accuracy: Accuracy) -> Curves:
    """The energy of a slot at each gain, up to `most_bits` or to where a bit is cheaper late.

    Only the law's values are needed: slopes are differences over a small part of the interval that is being split.
    """
    tops = np.minimum(energy.capacity(gains), most_bits)
    if np.isfinite(energy.late_price):
        tops = np.minimum(tops, energy.bits_at(np.full(len(gains), energy.late_price), gains))

    def nodes_at(which: Ints, bits: Floats, step: Floats) -> Floats:
        points = np.stack([np.maximum(bits - step, 0.0), bits, np.minimum(bits + step, tops[which])], axis=1)
        below, value, above = energy.energy(points, gains[which, None]).T
        if not np.isfinite(above).all():
            raise InputError(
                f"The radio's energy is not finite for up to {most_bits:g} bits in a slot: give it a capacity and a "
                "late price, or lower the sizes."
            )
        return np.column_stack([bits, value, (above - below) / np.maximum(points[:, 2] - points[:, 0], 1e-300)])[
            :, None
        ]

    def split(which: Ints, gaps: Gaps) -> Floats:
        return nodes_at(which, gaps.bits, _STEP * np.minimum(gaps.bits - gaps.start, gaps.stop - gaps.bits))

    lower, upper = (nodes_at(np.arange(len(gains)), bits, 1e-7 * tops) for bits in (0 * tops, tops))
    return tabulate(lower, upper, split, accuracy, 10 / _STEP * rounding_noise(energy, 1e-4 * tops, gains))


def processor_curve(processor: Processor, most_bits: float, accuracy: Accuracy) -> Curves:
    """The energy of computing bits in one slot, up to `most_bits` or the processor's capacity."""

    def nodes_at(bits: Floats) -> Floats:
        return np.column_stack([bits, processor.energy(bits), processor.marginal(bits)])[:, None]

    ends = nodes_at(np.zeros(1)), nodes_at(np.full(1, min(processor.capacity, most_bits)))
    return tabulate(*ends, lambda _, gaps: nodes_at(gaps.bits), accuracy)
