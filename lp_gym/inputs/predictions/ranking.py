"""From a list of candidates to a row of the likeliest for each period."""

from typing import NamedTuple

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.checks import InputError


class Candidates(NamedTuple):
    """Flat lists of candidates, or (rows, W) arrays padded with -1, 0 and 0."""

    tasks: Ints
    sizes: Floats
    probabilities: Floats


def likeliest(rows: Ints, listed: Candidates, num_rows: int, limit: int) -> Candidates:
    """For each row, up to `limit` of the candidates that are listed for it, the likeliest first.

    Ties go by the task's number and never by the order of the list, which may tell what ran.
    """
    order = np.lexsort((listed.tasks, -listed.probabilities, rows))
    counts = np.bincount(rows, minlength=num_rows)
    ranks = np.arange(len(order)) - (np.cumsum(counts) - counts)[rows[order]]
    order, ranks = order[ranks < limit], ranks[ranks < limit]
    shape = (num_rows, int(ranks.max(initial=0)) + 1)
    check_size(*shape)
    table = Candidates(np.full(shape, -1, dtype=np.int64), np.zeros(shape), np.zeros(shape))
    for column, values in zip(table, listed, strict=True):
        column[rows[order], ranks] = values[order]
    return table


def check_size(periods: int, width: int) -> None:
    if periods * width > checks.MAX_BATCH_NUMBERS // 2:
        raise InputError(
            f"{periods:,} periods with up to {width:,} candidates need too much memory: lower replay.max_candidates."
        )
