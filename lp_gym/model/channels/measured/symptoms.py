"""Statistics that show when a series of gains is not what one link would give, whatever the cause."""

from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Bools, Floats, Ints

_HANDFUL, _MOST_TURNS = 5, 16


class Division(NamedTuple):
    """What dividing the samples by a label shows. What chance alone may give is taken off the last three."""

    switches: int  # How often the label changes from one sample to the next.
    mixing: float  # The same, over what a random order would give.
    correlation: float  # Of each level with the next, before the division.
    untangles: bool  # Whether samples share their times, and each label has one at a time and seldom skips a time.
    restarts: bool  # Whether time goes back where the label changes, and only there.
    regularity: float  # 1 if each label comes back after a fixed number of samples, 0 in a random order.
    explained: (
        float  # The share of the levels' variance, and of their jumps at switches, that the labels' means explain.
    )
    memory: float  # How much the correlation rises when each label is a series of its own.


def divide(levels: Floats, times: Floats, links: Ints, parts: Ints) -> Division:
    """Divide `links` further into `parts`. Both count from 0, and the samples, in dB, come link by link."""
    count, added, by_part = len(levels), parts.max() - links.max(), np.argsort(parts, kind="stable")
    in_link, in_part = np.diff(links) == 0, np.diff(parts[by_part]) == 0
    switches, shares = in_link & (np.diff(parts) != 0), np.bincount(parts)[parts] / np.bincount(links)[links]
    mixing, chance = switches.sum() / in_link.sum() / (1 - shares).mean(), 2 / np.sqrt(count)

    steps, own_steps = np.diff(times), np.diff(times[by_part])[in_part]
    instant = np.median(np.abs(own_steps)) / (parts.max() + 1) / 10  # A tenth of the step of an even clock.
    ticks = np.unique(times)
    own_ticks = np.diff(np.searchsorted(ticks[1:][np.diff(ticks) > instant], times[by_part], side="right"))[in_part]
    shared = (np.abs(steps[in_link]) <= instant).sum()
    untangles = (
        shared > max(count / 20, 5) and (own_ticks == 0).sum() < shared / 20 and (abs(own_ticks) == 1).mean() > 0.5
    )
    restarts = (steps[switches] < 0).mean() > 0.5 and (own_steps < 0).mean() < 0.05

    # In a random order, a label with the share p comes back after 1/p samples, with a variance of (1 − p)/p².
    share, returns = shares[by_part][1:][in_part], np.diff(by_part)[in_part]
    regularity = 1 - np.square(returns * share - 1).sum() / (1 - share).sum() - chance if mixing > 0.5 else 0.0

    before, after = _centred(levels, links), _centred(levels, parts)
    # A label that seldom changes follows any drift, so it must also explain the jumps where it does change.
    explained = min(_share_gone(before, after), _share_gone(np.diff(before)[switches], np.diff(after)[switches]))
    if regularity < 0.4 and _cuts_into_slices(levels, parts):
        explained = 0.0
    explained -= (1 - explained) * (2 * added + 6) / count
    correlation = _correlation(before, in_link)
    memory = _correlation(after[by_part], in_part) - max(correlation, 0) - chance
    return Division(switches.sum(), mixing, correlation, untangles, restarts, regularity, explained, memory)


def count_turns(levels: Floats) -> int:
    """How many links seem to take turns in these dB values, or 0. Values that repeat exactly are a test pattern."""
    if len(levels) < 16 or _correlation(levels - levels.mean(), np.ones(len(levels) - 1, dtype=bool)) >= 0.3:
        return 0
    jump = float(np.abs(np.diff(levels)).mean())
    for count in range(2, min(_MOST_TURNS, len(levels) // 8) + 1):
        if jump > 3 and np.abs(levels[count:] - levels[:-count]).mean() < 0.4 * jump:
            lags = range(count, min(len(levels) // 2, 200))
            repeats = len(np.unique(levels)) <= count or any(np.allclose(levels[lag:], levels[:-lag]) for lag in lags)
            return 0 if repeats else count
    return 0


def strays(gains: Floats, power: int) -> Ints:
    """The positions of the few samples, if any, that carry most of the mean of g to the `power` 1 or −1.

    They carry half, and lie 15 dB from the others or far out from the middle half of all samples. Deep fades, which
    decide the energy, also count if they carry three quarters and are a handful or lie 6 dB from the others.
    """
    if len(gains) < 4:
        return np.zeros(0, dtype=np.int64)
    order = np.argsort(-power * gains, kind="stable")
    levels = power * 10 * np.log10(gains[order])  # The most extreme first.
    shares, holes = np.cumsum(gains[order] ** power) / (gains**power).sum(), -np.diff(levels[: len(gains) // 10 + 2])
    carried = shares[: len(holes)]
    apart = np.flatnonzero(((carried > 0.5) & (holes > 15)) | ((power < 0) & (carried > 0.75) & (holes >= 6)))
    # Rows that were interpolated towards a logger's code leave no hole. The whole slope counts, if its top is far out.
    inner, outer = np.quantile(levels, [0.25, 0.75])
    top, slope = ((levels > outer + max(3 * (outer - inner), least)).sum() for least in (30, 6))
    handful = np.flatnonzero(shares[: min(_HANDFUL, len(gains) // 20)] > 0.75)
    if top and shares[top - 1] > 0.5:
        return order[:slope]
    if len(apart):
        return order[: apart[-1] + 1]
    return order[: handful[0] + 1 if power < 0 and len(handful) else 0]


def _centred(levels: Floats, groups: Ints) -> Floats:
    centred: Floats = np.round(levels - (np.bincount(groups, levels) / np.bincount(groups))[groups], 9)
    return centred


def _share_gone(before: Floats, after: Floats) -> float:
    """Of a sum of squares."""
    return float(1 - after @ after / (before @ before)) if before.any() else 0.0


def _correlation(centred: Floats, follows: Bools) -> float:
    earlier, later = centred[:-1][follows], centred[1:][follows]
    return float(2 * earlier @ later / (earlier @ earlier + later @ later)) if earlier.any() else 0.0


def _cuts_into_slices(levels: Floats, labels: Ints) -> bool:
    """Whether labels only grade the signal, as "good" and "bad" do: their ranges touch and do not overlap."""
    order = np.lexsort((labels, levels))
    borders = np.diff(labels[order]) != 0
    return bool(borders.sum() == labels.max() and np.median(np.diff(levels[order])[borders]) <= 1)
