"""Turning convex functions into `Curves`, with as few nodes as the accuracy allows.

A *node* is a point of a function with its price there. Two nodes are joined by two parabolas that meet where the nodes'
tangents cross. That keeps the function convex, and is exact for a line, a parabola and a single kink.

Arrays of nodes have the shape (n, R, 3): the bits, value and price of n nodes, for R functions that share their bits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lp_gym.baselines.optimum.convex.curves import Curves
from lp_gym.model.arrays import Floats, Ints, compiled
from lp_gym.model.checks import InputError

_BITS, _VALUE, _PRICE, _BEND = range(4)  # As in `Curves`. numba's cache would not notice a change in another file.
_MAX_ROUNDS, _MAX_NODES = 300, 20_000  # The nodes are for each problem, on average.
_NARROWEST = 1e-12  # As a share of the domain: below this, a gap's chord is rounding noise.


class Accuracy(NamedTuple):
    """When a gap between two nodes is split no further."""

    tolerance: float  # The error at a new node, relative to its value, before that node is added.
    negligible: float  # The share of the domain, next to the function's zero, that needs no relative accuracy.


class Gaps(NamedTuple):
    """Gaps that need a new node, each as the first of its R functions has it."""

    bits: Floats  # Where the node would help most.
    start: Floats  # The bits at the two ends.
    stop: Floats
    value: Floats  # At the start.
    chord: Floats  # The mean price.


def tabulate(
    lower: Floats, upper: Floats, split: Callable[[Ints, Gaps], Floats], accuracy: Accuracy, noise: Floats | float = 0.0
) -> Curves:
    """The R functions of each of B problems, from the nodes at their two ends.

    In each round, `split` gets the coarse gaps with their problems' numbers, and gives a node inside each. Errors below
    a problem's `noise` do not count. The result for a problem and a row is numbered problem × R + row.
    """
    count, low, span = len(lower), lower[:, 0, _BITS], upper[:, 0, _BITS] - lower[:, 0, _BITS]
    limits = np.column_stack([_NARROWEST * span, low + accuracy.negligible * span, noise + np.zeros(count)])
    # Nodes stay in the order in which they were found. `following` links each to its right neighbour.
    nodes, following = np.concatenate([lower, upper]), np.append(np.arange(count, 2 * count), np.full(count, -1))
    coarse, newest, used = np.tile(np.arange(count), (2, 1)), -1, 2 * count
    for _ in range(_MAX_ROUNDS):
        lefts, problems = coarse
        coarse, gaps = np.empty((2, 2 * len(lefts)), dtype=np.int64), np.empty((len(Gaps._fields), 2 * len(lefts)))
        found = _find_coarse(nodes, following, lefts, problems, newest, limits, accuracy.tolerance, coarse, gaps)
        coarse, newest, used = coarse[:, :found], used, used + found
        if found == 0 or used > _MAX_NODES * count:
            break
        if used > len(nodes):
            nodes, following = (_enlarged(each[:newest], max(2 * used, 96 * count)) for each in (nodes, following))
        nodes[newest:used] = split(coarse[1], Gaps(*gaps[:, :found]))
    if found or not np.isfinite(nodes[:used]).all():
        raise InputError(
            "The optimum for this radio cannot reach its accuracy: narrow the range of the sizes or of the gains. A "
            "law of your own must be finite, computed in float64, and free of random noise."
        )
    rows = nodes.shape[1]
    curves = Curves(np.empty((4, 2 * used * rows)), np.zeros(count * rows + 1, dtype=np.int64))
    _join(nodes, following, *curves)
    return curves


def _enlarged(array: NDArray[Any], length: int) -> NDArray[Any]:
    larger = np.empty((length, *array.shape[1:]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger


def _crossing(width: float, rise: float, left_price: float, right_price: float) -> tuple[float, float, float, float]:
    """The bits from a gap's start to where the tangents cross; and the prices at the left, there and at the right."""
    chord = rise / width
    left, right = min(left_price, chord), max(right_price, chord)
    return width * ((right - chord) / (right - left + 1e-300)), left, chord, right


@compiled(_crossing)
def _find_coarse(
    nodes: Floats,
    following: Ints,
    lefts: Ints,
    problems: Ints,
    newest: int,
    limits: Floats,
    tolerance: float,
    coarse: Ints,
    gaps: Floats,
) -> int:
    """Link in a new node after each of `lefts`, and list the gaps beside it that need another. Return their number.

    The new nodes are those from `newest` on; at first there are none. `coarse` gets each gap's left node and problem.
    """
    count = 0
    for index in range(len(lefts)):
        node, end, problem, is_surprise = lefts[index], following[lefts[index]], problems[index], newest < 0
        if newest >= 0:
            # The gap was fine if its parabolas foretold the new node, in value and in slope.
            new = newest + index
            following[node], following[new] = new, end
            width, offset = nodes[end, 0, _BITS] - nodes[node, 0, _BITS], nodes[new, 0, _BITS] - nodes[node, 0, _BITS]
            for row in range(nodes.shape[1]):
                value, found = nodes[node, row, _VALUE], nodes[new, row, _VALUE]
                rise = nodes[end, row, _VALUE] - value
                knot, left, chord, right = _crossing(width, rise, nodes[node, row, _PRICE], nodes[end, row, _PRICE])
                first, second = min(offset, knot), max(offset - knot, 0.0)
                early = (chord - left) * first / (knot + 1e-300)
                late = (right - chord) * second / max(width - knot, second + 1e-300)
                miss = abs(found - value - first * (left + 0.5 * early) - second * (chord + 0.5 * late))
                miss += 0.25 * abs(nodes[new, row, _PRICE] - left - early - late) * min(offset, width - offset)
                is_surprise |= miss > tolerance * found
        while is_surprise and node != end:
            # Every convex function lies between the tangents and the chord. A gap is fine if those are close.
            after, worst, bits = following[node], 0.25 * tolerance, -np.inf
            start, stop = nodes[node, 0, _BITS], nodes[after, 0, _BITS]
            for row in range(nodes.shape[1] - 1, -1, -1):
                value = nodes[node, row, _VALUE]
                rise = nodes[after, row, _VALUE] - value
                knot, left, chord, _ = _crossing(
                    stop - start, rise, nodes[node, row, _PRICE], nodes[after, row, _PRICE]
                )
                doubt = (knot * (chord - left) - limits[problem, 2]) / (value + knot * left + 1e-300)
                if doubt > worst:
                    worst, bits = doubt, start + knot
            if start < bits < stop and stop - start > limits[problem, 0] and stop > limits[problem, 1]:
                coarse[0, count], coarse[1, count] = node, problem
                gaps[0, count], gaps[1, count], gaps[2, count] = bits, start, stop
                gaps[3, count], gaps[4, count] = value, chord
                count += 1
            node = after
    return count


@compiled(_crossing)
def _join(nodes: Floats, following: Ints, pieces: Floats, starts: Ints) -> None:
    """Write the parabolas between neighbouring nodes. Node k is the left end of problem k."""
    count, rows = 0, nodes.shape[1]
    for curve in range(len(starts) - 1):
        node, row = divmod(curve, rows)
        while following[node] >= 0:
            start, value, price = nodes[node, row, _BITS], nodes[node, row, _VALUE], nodes[node, row, _PRICE]
            node = following[node]
            end, rise = nodes[node, row, _BITS], nodes[node, row, _VALUE] - value
            knot, price, chord, right = _crossing(end - start, rise, price, nodes[node, row, _PRICE])
            for half in range(2):
                stop, higher = (end, right) if half else (min(start + knot, end), chord)
                if stop > start:
                    pieces[_BITS, count], pieces[_VALUE, count], pieces[_PRICE, count] = start, value, price
                    pieces[_BEND, count] = (higher - price) / (stop - start)
                    value, start, count = value + 0.5 * (price + higher) * (stop - start), stop, count + 1
                price = higher
        for _ in range(1 if count > starts[curve] else 2):  # The right end. A single point is a piece without width.
            for field in range(_BEND):
                pieces[field, count] = nodes[node, row, field]
            pieces[_BEND, count], count = 0.0, count + 1
        starts[curve + 1] = count
