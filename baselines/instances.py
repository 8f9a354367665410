"""The sizes and probabilities that a batched function is asked about."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lp_gym.model import checks
from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario


class Instances(NamedTuple):
    """Flattened to B rows, with the batch shape that the caller used."""

    sizes: Floats  # (B, L)
    probabilities: Floats  # (B, L)
    extra: Floats  # (B, X) per-instance values that were broadcast along, such as gains
    shape: tuple[int, ...]

    def restore(self, results: Floats) -> Floats:
        """Give per-row results the caller's batch shape; one number comes back as a scalar."""
        return results.reshape(self.shape + results.shape[1:])[()]


def instances(
    scenario: Scenario, sizes: ArrayLike | None, probabilities: ArrayLike | None, extra: Floats | None = None
) -> Instances:
    """The given values, or else the scenario's fixed ones, checked and broadcast against each other."""
    arrays = []
    for name, given in (("sizes", sizes), ("probabilities", probabilities)):
        values = getattr(scenario, name) if given is None else given
        if values is None:
            raise InputError(f"This scenario draws its {name} anew each episode: fix them in it, or pass {name}=.")
        arrays.append(checks.array(name, values))
    if arrays[0].shape[-1] != arrays[1].shape[-1] or not arrays[0].size * arrays[1].size:
        raise InputError(
            f"sizes and probabilities need one value for each candidate, not shapes {arrays[0].shape} and "
            f"{arrays[1].shape}."
        )
    arrays = [
        arrays[0],
        checks.summing_to_one("probabilities", arrays[1]),
        np.zeros(0) if extra is None else extra,
    ]
    try:
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in arrays))
    except ValueError:
        shapes = ", ".join(str(each.shape) for each in arrays if each.size)
        raise InputError(f"The batch shapes of {shapes} differ: give one row for each instance.") from None
    count = int(np.prod(shape))
    flat = [np.broadcast_to(each, shape + each.shape[-1:]).reshape(count, each.shape[-1]).copy() for each in arrays]
    return Instances(flat[0], flat[1], flat[2], shape)


def gains_row(field: str, gains: ArrayLike, length: int) -> Floats:
    """`length` positive gains along the last axis."""
    result = checks.array(field, gains, 1e-37)
    if result.shape[-1] != length:
        raise InputError(f"{field} must hold {length} gains, one for each slot, not shape {result.shape}.")
    return result
