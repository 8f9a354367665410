"""The compiled dynamic programme behind the monomial's optimum. docs/reference/optimum.md derives it.

The state is A, the bits sent so far along the water-filling curve, and the channel's row. A table holds, at nodes
of A, the cost-to-go V, its marginal W = −V′/m and the rate u = W^e. Between nodes u is linear, and V is the
integral of that plus a smooth step that closes the gap D to the next node. D measures the interpolation error, so
an interval is halved until D is below `TOLERANCE` times V. That finds the water-filling kinks, and those that a
discrete channel adds, without being told where they are.

Bits are shares of all that an instance may need, and λ = 1.
"""

from typing import NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats, Ints, borrows, compiled

TOLERANCE = 1e-5
_MAX_NODES = 16_384
_FIRST_INTERVALS = 4
_MAX_DEPTH = 400
_QUERIES_AT_ONCE = 128
_RATE, _MARGINAL, _VALUE, _GAP = range(4)


class Problem(NamedTuple):
    """What all instances share."""

    order: float  # m
    weights: Floats  # (Q,) g^e at the law's gains, ascending
    arrivals: Floats  # (Q, rows) the chance of each gain after each row of the law
    xi: Floats  # (rows,) the demand phase's coefficient after each row


class Table(NamedTuple):
    """Room for one table. How many of its nodes are in use travels beside it, as `count`."""

    nodes: Floats  # (capacity,) values of A, ascending
    entries: Floats  # (capacity, rows, 4) u, W, V and D


class Tables(NamedTuple):
    """Many tables, end to end."""

    nodes: Floats
    entries: Floats
    starts: Ints  # Table t has the nodes from starts[t] up to starts[t + 1]. An empty one overflowed.


class Work(NamedTuple):
    """Scratch space for averaging over the gains."""

    cursors: Ints  # (depth, Q) the interval of each gain's decision, for each node that waits
    columns: Floats  # (7, Q) the fields of those intervals


# Its end and width; u at its end, and u's rise towards its start; W and V at its end; and D.
Interval = tuple[float, float, float, float, float, float, float]


def _power(base: float, exponent: float) -> float:
    if exponent == 1.0:
        return base
    if exponent == 2.0:
        return base * base
    return float(np.sqrt(base) if exponent == 0.5 else base**exponent)


def _mean_slope(low: float, low_marginal: float, high: float, high_marginal: float, order: float) -> float:
    """The mean of m u^(m−1) as u runs linearly from `low` to `high`."""
    if order != 2.0 and abs(high - low) > 1e-5 * high:
        return (high * high_marginal - low * low_marginal) / (high - low)
    return 0.5 * order * (low_marginal + high_marginal)


@borrows
def _narrowed(table: Table, row: int, node: int, half: int, sent: float, weight: float) -> int:
    """One step of a binary search for the interval in which b = g^e u(A + b) holds; `weight` is g^e."""
    middle = np.uint64(node + half)
    start = table.nodes[middle] - weight * table.entries[middle, np.uint64(row), _RATE]
    return node + (half & -int(start <= sent))


@borrows
def _interval(table: Table, row: int, node: int) -> Interval:
    """What is known of the interval after a node."""
    nodes, entries = table
    left, right, line = np.uint64(node), np.uint64(node + 1), np.uint64(row)  # These need no check for a sign.
    low, width = entries[right, line, _RATE], nodes[right] - nodes[left]
    rise, gap = entries[left, line, _RATE] - low, entries[left, line, _GAP]
    return nodes[right], width, low, rise, entries[right, line, _MARGINAL], entries[right, line, _VALUE], gap


def _within(interval: Interval, sent: float, weight: float, order: float) -> tuple[float, float, float]:
    """b, V and W of a decision that lies in this interval."""
    end, width, low, rise, end_marginal, end_value, gap = interval
    scale = 1.0 / (width + weight * rise)
    back = min(max((end - sent - weight * low) * scale, 0.0), 1.0)
    rate = low + back * rise
    marginal, bits = _power(rate, order - 1.0), weight * rate
    ahead = back * width * _mean_slope(low, end_marginal, rate, marginal, order)
    value = bits * marginal + end_value + ahead + gap * back * back * (3.0 - 2.0 * back)
    return bits, value, max(marginal + gap * back * (1.0 - back) * scale * 6.0 * (1.0 / order), 0.0)


def _kinks(sizes: Floats, chances: Floats, order: float, nodes: Floats, levels: Floats) -> tuple[int, float]:
    """The totals at which a candidate joins the water-filling, and the level at each. They join in the order given.

    Return their number, and Σ p γ^m over the candidates that are never worth prefetching.
    """
    priorities, fixed = np.zeros(len(sizes) + 1), 0.0
    for candidate in range(len(sizes)):
        priority = sizes[candidate] * _power(chances[candidate], 1.0 / (order - 1.0))
        if priority > 1e-250:
            priorities[candidate] = priority
        elif chances[candidate] > 0:
            fixed += chances[candidate] * sizes[candidate] ** order
    count, spread = 1, 0.0
    nodes[0], levels[0] = 0.0, priorities[0]
    for position in range(len(sizes)):
        level, following = priorities[position], priorities[position + 1]
        if level == 0:
            break
        spread += sizes[position] / level
        nodes[count] = nodes[count - 1] + (level - following) * spread
        if nodes[count] > nodes[count - 1]:
            count += 1
        levels[count - 1] = following
    if count == 1:
        nodes[1], levels[1], count = 1.0, 0.0, 2
    return count, fixed


def _demand_table(sizes: Floats, chances: Floats, problem: Problem, table: Table) -> int:
    """The exact table after the last prefetch slot, with a node at each kink."""
    order, levels = problem.order, np.empty(len(sizes) + 2)
    count, value = _kinks(sizes, chances, order, table.nodes, levels)
    lower_marginal = 0.0
    for node in range(count - 1, -1, -1):
        marginal = _power(levels[node], order - 1.0)
        if node < count - 1:
            slope = _mean_slope(levels[node + 1], lower_marginal, levels[node], marginal, order)
            value += (table.nodes[node + 1] - table.nodes[node]) * slope
        for row, xi in enumerate(problem.xi):
            table.entries[node, row, _RATE] = _power(xi, 1.0 / (order - 1.0)) * levels[node]
            table.entries[node, row, _MARGINAL], table.entries[node, row, _VALUE] = xi * marginal, xi * value
            table.entries[node, row, _GAP] = 0.0
        lower_marginal = marginal
    return count


@borrows
def _locate(later: Table, count: int, problem: Problem, sent: float, cursors: Ints, at: int) -> None:
    """Put the interval of the decision at each gain in row `at` of `cursors`.

    Intervals move right with `sent`. So they lie between those of the last settled node, in the last row, and those of
    the waiting node in the row before.
    """
    weights, has_memory, span = problem.weights, len(problem.xi) > 1, 1
    for gain in range(len(weights)):
        span = max(span, (cursors[at - 1, gain] if at else count - 2) - cursors[-1, gain] + 1)
    found = cursors[at]
    for gain in range(len(weights)):
        found[gain] = min(cursors[-1, gain], count - 1 - span)
    while span > 1:
        for gain in range(len(weights)):
            found[gain] = _narrowed(later, gain * has_memory, found[gain], span >> 1, sent, weights[gain])
        span -= span >> 1


@borrows
def _decide_all(columns: Floats, sent: float, weights: Floats, order: float) -> None:
    """Replace the first two fields of each gain's interval by V and W. In columns, they are computed as vectors."""
    end, width, low, rise, marginal, value, gap = (
        columns[0],
        columns[1],
        columns[2],
        columns[3],
        columns[4],
        columns[5],
        columns[6],
    )
    for at in range(len(weights)):
        interval = end[at], width[at], low[at], rise[at], marginal[at], value[at], gap[at]
        _, end[at], width[at] = _within(interval, sent, weights[at], order)


@borrows
def _average(later: Table, count: int, problem: Problem, sent: float, work: Work, into: Table, at: int) -> None:
    """Write the node A = `sent`: the best decision at each gain, averaged over the gain after each row."""
    (order, weights, arrivals, _), (cursors, columns) = problem, work
    entries, rows = into.entries, arrivals.shape[1]
    _locate(later, count, problem, sent, cursors, at)
    for gain in range(len(weights)):
        for field, number in enumerate(_interval(later, gain * (rows > 1), cursors[at, gain])):
            columns[field, gain] = number
    if order == 2.0:  # Spelled out, the usual order lets the compiler drop the powers.
        _decide_all(columns, sent, weights, 2.0)
    else:
        _decide_all(columns, sent, weights, order)
    for row in range(rows):
        value, marginal = 0.0, 0.0
        for gain in range(len(weights)):
            value += arrivals[gain, row] * columns[0, gain]
            marginal += arrivals[gain, row] * columns[1, gain]
        entries[at, row, _VALUE], entries[at, row, _MARGINAL] = value, marginal
    into.nodes[at] = sent
    for row in range(rows):
        entries[at, row, _RATE] = _power(entries[at, row, _MARGINAL], 1.0 / (order - 1.0))


@borrows
def _is_coarse(table: Table, left: int, waiting: Table, right: int, order: float) -> bool:
    """Record the gaps between a settled node and a waiting one, and say whether any is too large."""
    # Near m = 1, W is almost a staircase, and errors of opposite sign can cancel in D: hold those tables tighter.
    tolerance, coarse = TOLERANCE * min(max((order - 1.0) ** 2, 0.01), 1.0), False
    ours, theirs, end = table.entries, waiting.entries, waiting.nodes[right]
    for row in range(ours.shape[1]):
        value, marginal, rate = ours[left, row, _VALUE], ours[left, row, _MARGINAL], ours[left, row, _RATE]
        slope = _mean_slope(theirs[right, row, _RATE], theirs[right, row, _MARGINAL], rate, marginal, order)
        gap = value - theirs[right, row, _VALUE] - (end - table.nodes[left]) * slope
        rounding = 1e-11 * value + 1e-14 * order * marginal * end
        ours[left, row, _GAP] = gap if abs(gap) > rounding else 0.0
        coarse |= abs(ours[left, row, _GAP]) > tolerance * theirs[right, row, _VALUE]
    return coarse


@borrows
def _earlier_table(later: Table, count: int, problem: Problem, waiting: Table, work: Work, table: Table) -> int:
    """The table one slot before `later`; or 0 nodes if it outgrows its room.

    Nodes are settled from left to right. Those to the right wait on a stack, nearest on top.
    """
    end, cursors, settled, depth = later.nodes[count - 1], work.cursors, 0, 0
    for gain in range(cursors.shape[1]):
        cursors[-1, gain] = 0
    for part in range(_FIRST_INTERVALS, -1, -1):
        _average(later, count, problem, end * part / _FIRST_INTERVALS, work, waiting, depth)
        depth += 1
    while depth > 0 and settled < len(table.nodes):
        top = depth - 1
        if settled > 0 and _is_coarse(table, settled - 1, waiting, top, problem.order) and depth < _MAX_DEPTH:
            middle = 0.5 * (table.nodes[settled - 1] + waiting.nodes[top])
            _average(later, count, problem, middle, work, waiting, depth)
            depth += 1
        else:
            table.nodes[settled] = waiting.nodes[top]
            for gain in range(cursors.shape[1]):
                cursors[-1, gain] = cursors[top, gain]
            for row in range(table.entries.shape[1]):
                for field in range(_GAP):
                    table.entries[settled, row, field] = waiting.entries[top, row, field]
            settled, depth = settled + 1, top
    return settled if depth == 0 else 0


@borrows
def _shift_table(table: Table, count: int, weight: float) -> None:
    """Turn a table into the one a slot before, for a constant gain: exactly, by moving each node back by its bits."""
    for node in range(count):
        bits = weight * table.entries[node, 0, _RATE]
        table.nodes[node] -= bits
        table.entries[node, 0, _VALUE] += bits * table.entries[node, 0, _MARGINAL]


def _room(capacity: int, rows: int) -> Table:
    return Table(np.empty(capacity), np.empty((capacity, rows, 4)))


def _appended(store: Table, used: int, table: Table, count: int) -> Table:
    """`store`, or a larger copy of it, with `table` after its first `used` nodes."""
    if used + count > len(store.nodes):
        larger = _room(2 * (used + count), table.entries.shape[1])
        _copy(store, used, larger, 0)
        store = larger
    _copy(table, count, store, used)
    return store


@borrows
def _copy(source: Table, count: int, target: Table, start: int) -> None:
    for node in range(count):
        target.nodes[start + node] = source.nodes[node]
        for row in range(source.entries.shape[1]):
            for field in range(4):
                target.entries[start + node, row, field] = source.entries[node, row, field]


_PARTS = (
    _kinks,
    _demand_table,
    _locate,
    _decide_all,
    _average,
    _is_coarse,
    _earlier_table,
    _shift_table,
    _room,
    _appended,
    _copy,
)


def solve(sizes: Floats, chances: Floats, problem: Problem, slots: int, kept: int) -> Tables:
    """Solve B instances backwards through `slots` prefetch slots, and keep the tables of the first `kept`.

    Each holds the cost-to-go after its slot. That of an instance and a slot is number (instance + 1) × kept − 1 − slot.
    """
    ranks = np.argsort(-sizes * chances ** (1 / (problem.order - 1)), axis=1)
    return _solve(np.take_along_axis(sizes, ranks, 1), np.take_along_axis(chances, ranks, 1), problem, slots, kept)


@compiled(_power, _mean_slope, _interval, _within, _narrowed, *_PARTS)
def _solve(sizes: Floats, chances: Floats, problem: Problem, slots: int, kept: int) -> Tables:
    rows, capacity = len(problem.xi), _MAX_NODES + sizes.shape[1]
    table, spare, waiting = _room(capacity, rows), _room(capacity, rows), _room(_MAX_DEPTH, rows)
    store, starts = _room(32 * kept * len(sizes), rows), np.zeros(kept * len(sizes) + 1, dtype=np.int64)
    gains, stored = len(problem.weights), 0
    work = Work(np.zeros((_MAX_DEPTH + 1, gains), dtype=np.int64), np.empty((7, gains)))
    for instance in range(len(sizes)):
        count = _demand_table(sizes[instance], chances[instance], problem, table)
        for slot in range(slots - 1, -1, -1):
            if slot < kept:
                store = _appended(store, starts[stored], table, count)
                starts[stored + 1], stored = starts[stored] + count, stored + 1
            if slot > 0 and len(problem.weights) == 1:
                _shift_table(table, count, problem.weights[0])
            elif slot > 0 and count > 0:
                count = _earlier_table(table, count, problem, waiting, work, spare)
                table, spare = spare, table
    return Tables(store.nodes, store.entries, starts)


@compiled(_power, _mean_slope, _interval, _within, _narrowed)
def read(tables: Tables, which: Ints, rows: Ints, sent: Floats, weights: Floats, order: float) -> tuple[Floats, Floats]:
    """The best bits and the cost-to-go of B decisions, each in front of a table. A weight of 0 reads the table."""
    bits, values, everything = np.empty(len(which)), np.empty(len(which)), Table(tables.nodes, tables.entries)
    nodes, stops = tables.starts[which], tables.starts[which + 1]
    totals, spans = np.minimum(sent, tables.nodes[stops - 1]), stops - 1 - nodes
    for first in range(0, len(which), _QUERIES_AT_ONCE):
        last = min(first + _QUERIES_AT_ONCE, len(which))
        for _ in range(int(np.log2(spans[first:last].max())) + 1):  # Side by side, searches wait for memory together.
            for query in range(first, last):
                half = spans[query] >> 1
                nodes[query] = _narrowed(everything, rows[query], nodes[query], half, totals[query], weights[query])
                spans[query] -= half
        for query in range(first, last):
            found = _within(_interval(everything, rows[query], nodes[query]), totals[query], weights[query], order)
            bits[query], values[query], _ = found
    return bits, values
