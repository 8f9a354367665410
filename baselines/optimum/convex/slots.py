"""One slot as the tables see it: a few gains that stand for the channel, and the energy at each as a curve."""

import numpy as np

from lp_gym.baselines.optimum.convex.curves import BITS, PRICE, VALUE, Accuracy, Curves, crossing, doubt, miss
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw

_MAX_ROUNDS = 200
_MAX_NODES = 5_000_000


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
        return np.stack([bits, value, (above - below) / np.maximum(points[:, 2] - points[:, 0], 1e-300)], axis=1)

    which = np.arange(len(gains))
    left, right = nodes_at(which, 0 * tops, 1e-7 * tops), nodes_at(which, tops, 1e-7 * tops)
    owners, nodes = [which, which], [left, right]
    for _ in range(_MAX_ROUNDS):
        width = np.maximum(right[:, BITS] - left[:, BITS], 1e-300)
        shape = crossing(width, right[:, VALUE] - left[:, VALUE], left[:, PRICE], right[:, PRICE])
        split = doubt(width, left[:, VALUE], *shape[:3]) > 0.25 * accuracy.tolerance
        split &= (right[:, BITS] > accuracy.negligible * tops[which]) & (width > 1e-10 * right[:, BITS])
        if not split.any():
            owner, found = np.concatenate(owners), np.concatenate(nodes)
            order = np.lexsort((found[:, BITS], owner))
            return Curves.through(found[order], np.searchsorted(owner[order], np.arange(len(gains) + 1)))
        which, left, right, width = which[split], left[split], right[split], width[split]
        shape = shape[0][split], shape[1][split], shape[2][split], shape[3][split]
        offset = shape[0] * width
        middle = nodes_at(which, left[:, BITS] + offset, 1e-4 * np.minimum(offset, width - offset))
        owners.append(which)
        nodes.append(middle)
        if sum(map(len, nodes)) > _MAX_NODES:
            break
        error = miss(width, shape, offset, middle[:, VALUE] - left[:, VALUE], middle[:, PRICE])
        again = error > accuracy.tolerance * middle[:, VALUE]
        which = np.tile(which[again], 2)
        left, right = np.concatenate([left[again], middle[again]]), np.concatenate([middle[again], right[again]])
    raise InputError("The radio's energy is too rough to tabulate: compute it in float64, without random noise.")
