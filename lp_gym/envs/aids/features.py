"""The features that every aided observation holds. Saved agents rely on their order and their scale.

A row is: each candidate's features, `Shared`, any optional blocks, and last the size of the job.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats, Floats32, Ints, compiled

BOUND = 8.0
JOB_SIZE = -1  # (Σ p ρ^m)^(1/m) ÷ Γ. Under the monomial it is the only feature that depends on the size of the job.


class Candidate(IntEnum):
    """A candidate's features, most of them stretched to about ±2. All are 0 if it needs no bits."""

    SHARE = 0  # Of the bits that may be needed; not stretched.
    PRIORITY = 1  # Its priority δ over the highest.
    LOG_PRIORITY = 2  # The logarithm of that, from -4, plus 1.
    PROBABILITY = 3
    COST_SHARE = 4  # Its part of the cost of waiting.
    STRETCHED_SHARE = 5


class Shared(IntEnum):
    """The features that follow the candidates'."""

    LOG_GAIN = 0  # Relative to the usual gain.
    SQUASHED_GAIN = 1
    PREFETCHING = 2
    CLOCK = 3
    URGENCY = 4  # Grows as the phase runs out.
    SPREAD = 5  # The logarithm of Σρ over the highest δ.
    TOP_PROBABILITY = 6


class Batch(NamedTuple):
    """What the features are computed from."""

    remaining: Floats  # (B, L)
    probabilities: Floats  # (B, L)
    priority: Floats  # (B, L) δ^(m−1), which orders the candidates as δ does
    ranks: Ints  # (B, L) the candidate shown at each position
    slots: Ints  # (B,)
    log_gains: Floats  # (B,) relative to the usual gain


class Frame(NamedTuple):
    """What all rows share."""

    num_slots: int
    prefetch_slots: int
    order: float
    total_bits: float
    candidate_size: int  # Columns from one candidate to the next.


@compiled()
def fill_features(batch: Batch, frame: Frame, shown: Floats32) -> None:
    """Write the `Candidate` and `Shared` features and the job's size into `shown`, which holds zeros."""
    remaining, probabilities, priority, ranks, slots, log_gains = batch
    num_slots, prefetch_slots, order, total_bits, candidate_size = frame
    width, exponent = remaining.shape[1], 1.0 / (order - 1.0)
    for row in range(len(ranks)):
        bits, cost, top = 0.0, 0.0, 0
        for column in range(width):
            bits += remaining[row, column] if priority[row, column] > 0 else 0.0
            cost += priority[row, column] * remaining[row, column]
            top = column if priority[row, column] > priority[row, top] else top

        for position in range(width):
            column, at = ranks[row, position], candidate_size * position
            if priority[row, column] > 0 and cost > 0:
                log_ratio = max(exponent * np.log(priority[row, column] / priority[row, top]), -4.0)
                shown[row, at + Candidate.SHARE] = remaining[row, column] / bits
                shown[row, at + Candidate.PRIORITY] = 4.0 * np.exp(log_ratio) - 2.5
                shown[row, at + Candidate.LOG_PRIORITY] = log_ratio + 1.0
                shown[row, at + Candidate.PROBABILITY] = 4.0 * probabilities[row, column] - 1.5
                shown[row, at + Candidate.COST_SHARE] = (
                    4.0 * priority[row, column] * remaining[row, column] / cost - 1.5
                )
                shown[row, at + Candidate.STRETCHED_SHARE] = 4.0 * remaining[row, column] / bits - 1.5

        at, slot, log_gain = candidate_size * width, slots[row], log_gains[row]
        phase_end = prefetch_slots if slot < prefetch_slots else num_slots
        shown[row, at + Shared.LOG_GAIN] = min(max(log_gain, -BOUND), BOUND)
        shown[row, at + Shared.SQUASHED_GAIN] = 2.0 * np.tanh(0.5 * exponent * log_gain)
        shown[row, at + Shared.PREFETCHING] = 1.0 if slot < prefetch_slots else -1.0
        shown[row, at + Shared.CLOCK] = 2.0 * slot / num_slots - 1.0
        shown[row, at + Shared.URGENCY] = 2.0 / max(phase_end - slot, 1) - 1.0
        if cost > 0:
            spread = np.log(bits) - exponent * np.log(priority[row, top])
            shown[row, at + Shared.SPREAD] = min(max(spread * min(order - 1.0, 1.0) - 1.5, -BOUND), BOUND)
            shown[row, at + Shared.TOP_PROBABILITY] = 4.0 * probabilities[row, top] - 1.5
        shown[row, JOB_SIZE] = min(cost ** (1.0 / order) / total_bits, BOUND)
