"""What a slot does to the cost ahead: at each gain, bits are divided between the two in the cheapest way."""

import numpy as np

from lp_gym.baselines.optimum.convex.curves import Curves
from lp_gym.baselines.optimum.convex.tabulation import Accuracy, tabulate
from lp_gym.model.arrays import Floats, Ints, compiled

_BITS, _VALUE, _PRICE, _BEND = range(4)  # As in `Curves`. numba's cache would not notice a change in another file.


def convolve(
    ahead: Curves, which: Ints, slot: Curves, chances: Floats, low: Floats, high: Floats, accuracy: Accuracy
) -> Curves:
    """x ↦ Σ_q chances[row, q] min_b {slot_q(b) + ahead_q(x − b)} on [low, high], for each of B problems and each row.

    `slot` has a function for each of Q gains, and `which` (B, Q) numbers the functions ahead. The result for a problem
    and a row is numbered problem × rows + row.
    """
    which, arrivals = np.ascontiguousarray(which), chances.T.copy()
    firsts, lasts = slot.starts[:-1], slot.starts[1:] - 1
    first_prices = np.where(slot.pieces[_BITS, lasts] > 0, slot.pieces[_PRICE, firsts], np.inf)
    cheapest_so_far, chance_below = np.minimum.accumulate(first_prices), np.append(0.0, np.cumsum(chances[0]))
    reach = ahead.pieces[_BITS, ahead.starts[which[:, 0] + 1] - 1]

    def nodes_at(problems: Ints, totals: Floats) -> Floats:
        nodes, first_ahead = np.zeros((len(totals), len(chances), 3)), which[problems, 0]
        waiting, idle = ahead.at(first_ahead, totals), np.zeros(len(totals), dtype=np.int64)
        nodes[..., _BITS] = totals[:, None]
        if len(chances) == 1:
            # Without memory one function lies ahead. Most gains send nothing, as even their first bit is dearer.
            idle = np.searchsorted(-cheapest_so_far, -waiting.price, side="right") * (totals < reach[problems])
            nodes[:, 0, _VALUE] = chance_below[idle] * waiting.value
            nodes[:, 0, _PRICE] = chance_below[idle] * waiting.price
        _add_divisions(nodes, problems, idle, waiting.piece - ahead.starts[first_ahead], *ahead, which, *slot, arrivals)
        return nodes

    everyone = np.arange(len(low))
    ends = nodes_at(everyone, low), nodes_at(everyone, high)
    return tabulate(*ends, lambda problems, gaps: nodes_at(problems, gaps.bits), accuracy)


@compiled()
def _add_divisions(
    nodes: Floats,
    problems: Ints,
    first_gains: Ints,
    guesses: Ints,
    ahead: Floats,
    ahead_starts: Ints,
    which: Ints,
    slot: Floats,
    slot_starts: Ints,
    arrivals: Floats,
) -> None:
    """Add to each node the value and the price of the cheapest division of its bits, at each gain from its first on.

    A division lies in a piece i of the function ahead and a piece j of the slot's. The search starts from the pair
    that served the gain before. It walks on for as long as the slot is the cheaper of the two, or the dearer.
    """
    for node in range(len(problems)):
        total, piece, slot_piece = nodes[node, 0, _BITS], guesses[node], 0
        for gain in range(first_gains[node], len(arrivals)):
            curve = which[problems[node], gain]
            first, last = ahead_starts[curve], ahead_starts[curve + 1] - 2
            slot_first, slot_last = slot_starts[gain], slot_starts[gain + 1] - 2
            i, j = min(first + piece, last), min(slot_first + slot_piece, slot_last)
            direction, at_slot_knot = 0, False
            while True:
                at, slot_at = np.uint64(i), np.uint64(j)  # Unsigned, so that the compiler checks for no negative index.
                least, most = total - ahead[_BITS, np.uint64(i + 1)], total - ahead[_BITS, at]
                start, stop = slot[_BITS, slot_at], slot[_BITS, np.uint64(j + 1)]
                if direction == 0 and most < start and (j > slot_first or i > first):  # The pair exceeds the total.
                    i, j = (i, j - 1) if j > slot_first else (i - 1, j)
                    continue
                if direction == 0 and least > stop and (j < slot_last or i < last):  # It falls short.
                    i, j = (i, j + 1) if j < slot_last else (i + 1, j)
                    continue
                price, bend = slot[_PRICE, slot_at], slot[_BEND, slot_at]
                ahead_price, ahead_bend = ahead[_PRICE, at], ahead[_BEND, at]
                low, high = max(start, least), min(stop, most)
                above = price + bend * (high - start) - ahead_price - ahead_bend * (most - high)
                below = price + bend * (low - start) - ahead_price - ahead_bend * (most - low)
                if above < 0:
                    bits, at_slot_knot = high, at_slot_knot if direction < 0 else stop <= most
                    if direction < 0 or (j == slot_last if at_slot_knot else i == first):
                        break
                    direction = 1
                elif below > 0:
                    bits, at_slot_knot = low, at_slot_knot if direction > 0 else start >= least
                    if direction > 0 or (j == slot_first if at_slot_knot else i == last):
                        break
                    direction = -1
                else:
                    bits = low + (high - low) * below / (below - above) if above > below else low
                    break
                i, j = (i, j + direction) if at_slot_knot else (i - direction, j)
            piece, slot_piece = i - first, j - slot_first
            own, rest = max(bits - start, 0.0), max(most - bits, 0.0)
            value = slot[_VALUE, slot_at] + own * (price + 0.5 * bend * own)
            value += ahead[_VALUE, at] + rest * (ahead_price + 0.5 * ahead_bend * rest)
            if stop == start or least == most:  # A single point has every slope, so the other function sets the price.
                at_slot_knot = stop == start
            price = ahead_price + ahead_bend * rest if at_slot_knot else price + bend * own
            for row in range(arrivals.shape[1]):
                nodes[node, row, _VALUE] += arrivals[gain, row] * value
                nodes[node, row, _PRICE] += arrivals[gain, row] * price
