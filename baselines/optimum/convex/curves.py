"""Increasing convex functions of bits, as quadratic pieces, and the one operation that a slot applies to them.

A *node* is a point of a function with a slope there, its price. Two nodes are joined by two parabolas that meet where
the nodes' tangents cross. That keeps the function convex, and is exact for a line, a parabola and a single kink.
"""

from typing import Any, NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats, Ints, borrows, compiled
from lp_gym.model.checks import InputError

BITS, VALUE, PRICE, BEND = range(4)
_MAX_NODES = 20_000
_MAX_DEPTH = 300
_NARROWEST = 1e-12  # As a share of the domain: below this, an interval's chord is rounding noise.


class Curves(NamedTuple):
    """Many functions in one array. Each has a row for every piece, and a last row for its right end."""

    pieces: Floats  # (P, 4) bits, value, price and second derivative at the piece's left end
    starts: Ints  # (count + 1,) function k has the rows from starts[k] up to starts[k + 1]

    @classmethod
    def through(cls, nodes: Floats, starts: Ints) -> "Curves":
        """Functions through nodes (bits, value, price), which `starts` divides as it does pieces."""
        return cls(*_through(nodes, starts))

    @classmethod
    def line(cls, price: float, length: float) -> "Curves":
        """One function: price × bits, for up to `length` bits."""
        return cls(np.array([[0.0, 0.0, price, 0.0], [length, price * length, price, 0.0]]), np.array([0, 2]))

    def value(self, which: Ints, bits: Floats) -> Floats:
        """The functions numbered `which`, each at its bits. The arguments broadcast."""
        return self._read(which, bits, VALUE)

    def price(self, which: Ints, bits: Floats) -> Floats:
        """Their slopes; at a kink, the higher one."""
        return self._read(which, bits, PRICE)

    def bits_at(self, which: Ints, price: Floats) -> Floats:
        """The most bits at which each function's slope is at most `price`; its left end if there are none."""
        return self._read(which, price, BITS)

    def _read(self, which: Ints, keys: Floats, wanted: int) -> Floats:
        shape = np.broadcast_shapes(np.shape(which), np.shape(keys))
        flat = np.broadcast_to(which, shape).flatten(), np.broadcast_to(keys, shape).flatten()
        return _read(*self, *flat, wanted).reshape(shape)


class Options(NamedTuple):
    """Q other ways to place bits in each of B problems: b bits cost weight × curve(b), up to a limit."""

    curves: Curves
    which: Ints  # (B, Q)
    weight: Floats  # (B,)
    limit: Floats  # (B,)
    shift: Floats  # (B,) the result at x places x + shift bits


class Accuracy(NamedTuple):
    """When an interval is split no further."""

    tolerance: float  # The error at a new node, relative to its value, before that node is added.
    negligible: float  # The share of the domain, next to the function's zero, that needs no relative accuracy.


def convolve(
    ahead: Curves, which: Ints, options: Options, chances: Floats, low: Floats, high: Floats, accuracy: Accuracy
) -> Curves:
    """x ↦ Σ_q chances[row, q] min_b {option_q(b) + ahead_q(x − b)} on [low, high], for each problem and row.

    `which` (B, Q) numbers the functions ahead. The result for a problem and row is numbered problem × rows + row.
    """
    whole = [np.array(each, order="C") for each in (which, options.which)]
    numbers = [np.array(each, dtype=np.float64, order="C") for each in (*options[2:], chances, low, high)]
    arguments: list[Any] = [*ahead, *options.curves, *whole, *numbers, *accuracy]
    nodes, starts = _convolve(*arguments)
    if not len(nodes) or not np.isfinite(nodes).all():
        raise InputError(
            "The optimum for this radio cannot reach its accuracy: narrow the range of the sizes or of the gains."
        )
    return Curves.through(nodes, starts)


def crossing(width: Any, rise: Any, left_price: Any, right_price: Any) -> tuple[Any, Any, Any, Any]:
    """Where two nodes' tangents cross, as a share of the width; and the prices at the left, there and at the right.

    This and the next two functions serve both compiled loops and whole arrays.
    """
    chord = rise / width
    left, right = np.minimum(left_price, chord), np.maximum(right_price, chord)
    return (right - chord) / np.maximum(right - left, 1e-300), left, chord, right


def doubt(width: Any, value: Any, share: Any, left: Any, chord: Any) -> Any:
    """The relative distance from the tangents to the chord, between which every convex function lies."""
    return share * width * (chord - left) / np.maximum(value + share * width * left, 1e-300)


def miss(width: Any, shape: tuple[Any, Any, Any, Any], offset: Any, rise: Any, price: Any) -> Any:
    """How far a new node lies from the two parabolas of this `shape`, in value or through its slope."""
    share, left, chord, right = shape
    first, second = np.minimum(offset, share * width), np.maximum(offset - share * width, 0.0)
    early = (chord - left) * first / np.maximum(share * width, 1e-300)
    late = (right - chord) * second / np.maximum((1.0 - share) * width, second + 1e-300)
    expected = first * (left + 0.5 * early) + second * (chord + 0.5 * late)
    return np.abs(rise - expected) + 0.25 * np.abs(price - left - early - late) * np.minimum(offset, width - offset)


@borrows
def _copy(source: Floats, target: Floats) -> None:
    """target[:] = source, for rows of nodes. That statement would take numba seconds to compile."""
    for row in range(len(source)):
        for field in range(BEND):
            target[row, field] = source[row, field]


@compiled(crossing, _copy)
def _through(nodes: Floats, node_starts: Ints) -> tuple[Floats, Ints]:
    pieces, starts, count = np.empty((2 * len(nodes), 4)), np.zeros(len(node_starts), dtype=np.int64), 0
    for curve in range(len(node_starts) - 1):
        last = node_starts[curve + 1] - 1
        for node in range(node_starts[curve], last):
            bits, value, end = nodes[node, BITS], nodes[node, VALUE], nodes[node + 1, BITS]
            if end <= bits:
                continue
            rise = nodes[node + 1, VALUE] - value
            share, left, chord, right = crossing(end - bits, rise, nodes[node, PRICE], nodes[node + 1, PRICE])
            knot = min(bits + share * (end - bits), end)
            for start, stop, low, high in ((bits, knot, left, chord), (knot, end, chord, right)):
                if stop > start:
                    pieces[count, BITS], pieces[count, VALUE], pieces[count, PRICE] = start, value, low
                    pieces[count, BEND] = (high - low) / (stop - start)
                    value += 0.5 * (low + high) * (stop - start)
                    count += 1
        for _ in range(1 if count > starts[curve] else 2):  # A single point is a piece without width.
            _copy(nodes[last : last + 1], pieces[count:])
            pieces[count, BEND] = 0.0
            count += 1
        starts[curve + 1] = count
    return pieces[:count], starts


@compiled()
def _read(pieces: Floats, starts: Ints, which: Ints, keys: Floats, wanted: int) -> Floats:
    result, column = np.empty(len(keys)), PRICE if wanted == BITS else BITS
    for row in range(len(keys)):
        key, piece = keys[row], starts[which[row]]
        span = starts[which[row] + 1] - 1 - piece
        while span > 1:
            half = span >> 1
            piece += half * (pieces[np.uint64(piece + half), column] <= key)
            span -= half
        bits, price, bend = pieces[piece, BITS], pieces[piece, PRICE], pieces[piece, BEND]
        offset = max(key - bits, 0.0)
        if wanted == VALUE:
            result[row] = pieces[piece, VALUE] + offset * (price + 0.5 * bend * offset)
        elif wanted == PRICE:
            result[row] = price + bend * offset
        elif key >= price + bend * (pieces[piece + 1, BITS] - bits):
            result[row] = pieces[piece + 1, BITS]
        else:
            result[row] = bits + (key - price) / bend if key > price else bits
    return result


@borrows
def _divide(
    total: float,
    ahead: Floats,
    ahead_rows: tuple[int, int, int],
    option: Floats,
    option_rows: tuple[int, int, int],
    weight: float,
    limit: float,
) -> tuple[float, float, int, int]:
    """The cheapest division of `total` between two functions: its value, its price, and the two pieces.

    Each function comes with its first piece, a guess and its last piece. The walk goes from one pair of pieces to the
    next for as long as the option is cheaper, or for as long as it is dearer.
    """
    (first, i, last), (option_first, j, option_last) = ahead_rows, option_rows
    while j > option_first and option[j, BITS] >= limit:
        j -= 1
    direction, at_option_knot = 0, False
    while True:
        at, option_at = np.uint64(i), np.uint64(j)  # Unsigned, so that the compiler checks for no negative index.
        least, most = total - ahead[np.uint64(i + 1), BITS], total - ahead[at, BITS]
        start, stop = option[option_at, BITS], min(option[np.uint64(j + 1), BITS], limit)
        more = j < option_last and stop < limit
        if direction == 0 and most < start and (j > option_first or i > first):  # The pieces cannot make the total.
            i, j = (i, j - 1) if j > option_first else (i - 1, j)
            continue
        if direction == 0 and least > stop and (more or i < last):
            i, j = (i, j + 1) if more else (i + 1, j)
            continue
        price, bend = weight * option[option_at, PRICE], weight * option[option_at, BEND]
        ahead_price, ahead_bend = ahead[at, PRICE], ahead[at, BEND]
        low, high = max(start, least), min(stop, most)
        above = price + bend * (high - start) - ahead_price - ahead_bend * (most - high)
        below = price + bend * (low - start) - ahead_price - ahead_bend * (most - low)
        if above < 0:
            bits, at_option_knot = high, at_option_knot if direction < 0 else stop <= most
            if direction < 0 or not (more if at_option_knot else i > first):
                break
            direction = 1
        elif below > 0:
            bits, at_option_knot = low, at_option_knot if direction > 0 else start >= least
            if direction > 0 or not (j > option_first if at_option_knot else i < last):
                break
            direction = -1
        else:
            bits = low + (high - low) * below / (below - above) if above > below else low
            break
        i, j = (i, j + direction) if at_option_knot else (i - direction, j)
    own, rest = max(bits - start, 0.0), max(most - bits, 0.0)
    value = weight * option[option_at, VALUE] + own * (price + 0.5 * bend * own)
    value += ahead[at, VALUE] + rest * (ahead_price + 0.5 * ahead_bend * rest)
    if stop == start or least == most:  # A single point has every slope, so the other function sets the price.
        at_option_knot = stop == start
    return value, ahead_price + ahead_bend * rest if at_option_knot else price + bend * own, i, j


@compiled(crossing, doubt, miss, _divide, _copy)
def _convolve(
    ahead: Floats,
    ahead_starts: Ints,
    option: Floats,
    option_starts: Ints,
    ahead_which: Ints,
    option_which: Ints,
    weight: Floats,
    limit: Floats,
    shift: Floats,
    chances: Floats,
    low: Floats,
    high: Floats,
    tolerance: float,
    negligible: float,
) -> tuple[Floats, Ints]:
    """The nodes of `convolve`. Intervals are settled from left to right, while their right ends wait on a stack."""
    rows, width = chances.shape
    nodes, starts = np.empty((64 * rows * len(low), 3)), np.zeros(rows * len(low) + 1, dtype=np.int64)
    settled, waiting = np.empty((_MAX_NODES, rows, 3)), np.empty((_MAX_DEPTH, rows, 3))
    values, prices, found = np.empty(width), np.empty(width), np.empty((rows, 3))
    for problem in range(len(low)):
        span, count, depth, piece, option_piece = high[problem] - low[problem], 0, 0, 0, 0
        bits = low[problem]
        while True:
            for q in range(width):
                curve, other = ahead_which[problem, q], option_which[problem, q]
                first, last = ahead_starts[curve], ahead_starts[curve + 1] - 2
                option_first, option_last = option_starts[other], option_starts[other + 1] - 2
                values[q], prices[q], piece, option_piece = _divide(
                    bits + shift[problem],
                    ahead,
                    (first, min(first + piece, last), last),
                    option,
                    (option_first, min(option_first + option_piece, option_last), option_last),
                    weight[problem],
                    limit[problem],
                )
                piece, option_piece = piece - first, option_piece - option_first
            good = depth > 0
            for row in range(rows):
                value, price = 0.0, 0.0
                for q in range(width):
                    value += chances[row, q] * values[q]
                    price += chances[row, q] * prices[q]
                found[row, BITS], found[row, VALUE], found[row, PRICE] = bits, value, price
                if good:
                    left, right = settled[count - 1, row], waiting[depth - 1, row]
                    length = right[BITS] - left[BITS]
                    shape = crossing(length, right[VALUE] - left[VALUE], left[PRICE], right[PRICE])
                    good = miss(length, shape, bits - left[BITS], value - left[VALUE], price) <= tolerance * value
            if count == 0:
                _copy(found, settled[0])
                count, bits = 1, high[problem]
                continue
            if count + depth + 2 > _MAX_NODES:
                return nodes[:0], starts[:1]
            if good:
                _copy(found, settled[count])
                _copy(waiting[depth - 1], settled[count + 1])
                count, depth = count + 2, depth - 1
            else:
                _copy(found, waiting[depth])
                depth += 1
            while depth > 0:
                start, stop = settled[count - 1, 0, BITS], waiting[depth - 1, 0, BITS]
                worst, length = 0.0, stop - start
                if length > _NARROWEST * span and stop - low[problem] > negligible * span and depth < _MAX_DEPTH:
                    for row in range(rows):
                        left, right = settled[count - 1, row], waiting[depth - 1, row]
                        share, slope, chord, _ = crossing(length, right[VALUE] - left[VALUE], left[PRICE], right[PRICE])
                        unsure = doubt(length, left[VALUE], share, slope, chord)
                        if unsure > worst:
                            worst, bits = unsure, start + share * length
                if worst > 0.25 * tolerance and start < bits < stop:
                    break
                _copy(waiting[depth - 1], settled[count])
                count, depth = count + 1, depth - 1
            if depth == 0:
                break
        used = starts[problem * rows]
        if used + rows * count > len(nodes):
            full, nodes = nodes, np.empty((2 * len(nodes) + rows * count, 3))
            _copy(full, nodes)
        for row in range(rows):
            _copy(settled[:count, row], nodes[used:])
            used += count
            starts[problem * rows + row + 1] = used
    return nodes[: starts[-1]], starts
