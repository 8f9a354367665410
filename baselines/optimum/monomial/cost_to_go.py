"""The dynamic programme behind the monomial's optimum. docs/reference/optimum.md derives it.

The state is A, the bits sent so far along the water-filling curve, and the channel's row. A table holds, at nodes
of A, the cost-to-go V, its marginal −V′/m and the rate u, which is that marginal to the power e. Between nodes u is
linear, and V is the integral of that plus a smooth step that closes the gap to the next node. The gap measures the
interpolation error, so an interval is halved until its gap is below `TOLERANCE` times V. That finds the water-filling
kinks, and those that a discrete channel adds, without being told where they are.

Bits are shares of all that an instance may need, and λ = 1. The compiled loop is written flat, and gets its arrays
from NumPy, because numba compiles that several times sooner.
"""

from typing import Any, NamedTuple

import numpy as np

from lp_gym.model.arrays import Floats, Ints, compiled

TOLERANCE = 1e-5
_MAX_NODES = 16_384
_USUAL_NODES = 64
_FIRST_INTERVALS = 4
_MAX_DEPTH = 400
_RATE, _MARGINAL, _VALUE, _GAP = range(4)


class Problem(NamedTuple):
    """What all instances share."""

    order: float  # m
    weights: Floats  # (Q,) g^e at the law's gains, ascending
    arrivals: Floats  # (Q, rows) the chance of each gain after each row of the law
    xi: Floats  # (rows,) the demand phase's coefficient after each row


class Tables(NamedTuple):
    """The cost-to-go after one slot: a table for each instance, end to end."""

    starts: Ints  # Instance k has the nodes from starts[k] up to starts[k + 1].
    nodes: Floats  # (n,) values of A, ascending in each table
    entries: Floats  # (n, rows, 4) u, the marginal, V and the gap


def solve(sizes: Floats, chances: Floats, problem: Problem, slots: int, kept: int) -> list[Tables] | None:
    """Solve B instances backwards through `slots` prefetch slots. Return the tables of the first `kept`, in order.

    It is None if a table outgrows its room.
    """
    found = [_demand_tables(sizes, chances, problem)]
    for slot in range(slots - 1, 0, -1):
        later = found[-1] if slot < kept else found.pop()
        earlier = _shifted(later, problem) if len(problem.weights) == 1 else _earlier(later, problem, sizes.shape[1])
        if earlier is None:
            return None
        found.append(earlier)
    return found[::-1]


def read(tables: Tables, which: Ints, rows: Ints, sent: Floats, weights: Floats, order: float) -> tuple[Floats, Floats]:
    """The best bits and the cost-to-go of B decisions, each in front of a table. A weight g^e of 0 reads the table."""
    nodes, entries, stride = tables.nodes, tables.entries.reshape(-1, 4), tables.entries.shape[1]
    found, last = tables.starts[which], tables.starts[which + 1] - 2
    sent, span = np.minimum(sent, nodes[last + 1]), int((last - found).max(initial=0))
    rate_cells, is_decision = 4 * rows + _RATE, weights.any()
    while span > 0:  # A binary search for the interval in which A + b lies.
        probe, span = np.minimum(found + (span + 1) // 2, last), span // 2
        start = nodes.take(probe)
        if is_decision:
            start -= weights * entries.take(4 * stride * probe + rate_cells)
        found += (probe - found) * (start <= sent)
    high, _, _, gap = entries.take(found * stride + rows, axis=0).T
    low, marginal, value, _ = entries.take((found + 1) * stride + rows, axis=0).T
    end, rise = nodes[found + 1], high - low
    width = end - nodes[found]
    back = ((end - sent - weights * low) / (width + weights * rise)).clip(0.0, 1.0)
    bits, value, _ = _decide(back, width, low, rise, marginal, value, gap, weights, order)
    return bits, value


def _demand_tables(sizes: Floats, chances: Floats, problem: Problem) -> Tables:
    """The exact tables after the last prefetch slot, with a node wherever a candidate joins the water-filling."""
    order, count = problem.order, len(sizes)
    priorities = sizes * chances ** (1 / (order - 1))
    priorities[priorities <= 1e-250] = 0.0  # These candidates are never worth prefetching.
    fixed = np.where(priorities > 0, 0.0, chances * sizes**order).sum(axis=1, keepdims=True)
    ranks = np.argsort(-priorities, axis=1)
    sizes, priorities = np.take_along_axis(sizes, ranks, 1), np.take_along_axis(priorities, ranks, 1)
    spreads = np.divide(sizes, priorities, out=np.zeros(sizes.shape), where=priorities > 0).cumsum(axis=1)
    levels, zeros = np.column_stack([priorities, np.zeros(count)]), np.zeros((count, 1))
    widths = -np.diff(levels) * spreads
    widths[priorities[:, 0] == 0, 0] = 1.0  # With nothing to prefetch, the table is flat.
    nodes, marginals = np.hstack([zeros, widths.cumsum(axis=1)]), levels ** (order - 1)
    drops = widths * _mean_slope(levels[:, 1:], marginals[:, 1:], levels[:, :-1], marginals[:, :-1], order)
    values = fixed + np.hstack([drops[:, ::-1].cumsum(axis=1)[:, ::-1], zeros])
    is_node = np.diff(nodes, append=np.inf) > 0  # Candidates that join together share a node.
    entries = np.zeros((is_node.sum(), len(problem.xi), 4))
    entries[..., _RATE] = np.outer(levels[is_node], problem.xi ** (1 / (order - 1)))
    entries[..., _MARGINAL] = np.outer(marginals[is_node], problem.xi)
    entries[..., _VALUE] = np.outer(values[is_node], problem.xi)
    return Tables(np.append(0, is_node.sum(axis=1).cumsum()), nodes[is_node], entries)


def _shifted(later: Tables, problem: Problem) -> Tables:
    """The tables one slot earlier, for a constant gain: exactly, by moving each node back by its bits."""
    bits, entries = problem.weights[0] * later.entries[:, 0, _RATE], later.entries.copy()
    entries[:, 0, _VALUE] += bits * entries[:, 0, _MARGINAL]
    return Tables(later.starts, later.nodes - bits, entries)


def _earlier(later: Tables, problem: Problem, num_candidates: int) -> Tables | None:
    """The tables one slot earlier; or None if one outgrows its room."""
    order, weights, arrivals, _ = problem
    (gains, rows), starts, done = arrivals.shape, np.zeros_like(later.starts), 0
    # Near m = 1 the marginal is almost a staircase, and errors of opposite sign can cancel: hold those tables tighter.
    tolerance = TOLERANCE * min(max((order - 1.0) ** 2, 0.01), 1.0)
    stack = np.empty(_MAX_DEPTH), np.empty((_MAX_DEPTH, rows, 4)), np.empty((_MAX_DEPTH + 1, gains), dtype=np.int64)
    nodes, entries, columns = np.empty(0), np.empty((0, rows, 4)), np.empty((7, gains))
    room = max(_USUAL_NODES * len(starts), 5 * len(later.nodes) // 4)
    while done < len(starts) - 1:
        used = starts[done]
        if len(nodes) - used > _MAX_NODES + num_candidates:
            return None
        old, nodes, entries = (nodes, entries), np.empty(room), np.empty((room, rows, 4))
        nodes[:used], entries[:used], room = old[0][:used], old[1][:used], 2 * room
        with np.errstate(all="ignore"):
            done = _fill(weights, arrivals, order, tolerance, done, *later, starts, nodes, entries, *stack, columns)
    return Tables(starts, nodes[: starts[-1]], entries[: starts[-1]])


# The next three functions serve both whole arrays and single numbers.


def _power(base: Any, exponent: float) -> Any:
    if exponent == 1.0:
        return base
    if exponent == 2.0:
        return base * base
    return np.sqrt(base) if exponent == 0.5 else base**exponent


def _mean_slope(low: Any, low_marginal: Any, high: Any, high_marginal: Any, order: float) -> Any:
    """The mean of m u^(m−1) as u runs linearly from `low` to `high`. If those are too close to divide by, the ends'."""
    of_ends = 0.5 * order * (low_marginal + high_marginal)
    if order == 2.0:
        return of_ends
    are_close = 1.0 * (abs(high - low) <= 1e-5 * high)
    integral = (high * high_marginal - low * low_marginal) / (high - low + are_close * (high + 1.0))
    return are_close * of_ends + (1.0 - are_close) * integral


def _decide(
    back: Any, width: Any, low: Any, rise: Any, marginal: Any, value: Any, gap: Any, weight: Any, order: float
) -> tuple[Any, Any, Any]:
    """b, V and u^(m−1) of the decision b = g^e u(A + b), where A + b lies the share `back` before an interval's end.

    At that end the table has the rate `low`, the `marginal` and the `value`. At its start the rate is `rise` higher.
    """
    rate = low + back * rise
    own, bits = _power(rate, order - 1.0), weight * rate
    ahead = value + back * width * _mean_slope(low, marginal, rate, own, order) + gap * back * back * (3.0 - 2.0 * back)
    return bits, bits * own + ahead, own


def _decide_all(columns: Floats, weights: Floats, order: float) -> None:
    """Replace the first two fields of each gain's interval by V and the marginal. Columns are computed as vectors."""
    for at in range(len(weights)):
        width, low, rise, gap = columns[1, at], columns[2, at], columns[3, at], columns[6, at]
        scale = 1.0 / (width + weights[at] * rise)
        back = min(max((columns[0, at] - weights[at] * low) * scale, 0.0), 1.0)
        _, value, own = _decide(back, width, low, rise, columns[4, at], columns[5, at], gap, weights[at], order)
        columns[0, at], columns[1, at] = value, max(own + gap * back * (1.0 - back) * scale * 6.0 * (1.0 / order), 0.0)


def _tables_to_fill(weights: Floats, arrivals: Floats, _: float, __: float, first: int, starts: Ints, *___: Any) -> int:
    """The work of `_fill`, in gains to be averaged."""
    return (len(starts) - 1 - first) * len(weights) * (1 + len(arrivals.T) // 8)


@compiled(_power, _mean_slope, _decide, _decide_all, after_rows=700, count_rows=_tables_to_fill)
def _fill(
    weights: Floats,
    arrivals: Floats,
    order: float,
    tolerance: float,
    first: int,
    later_starts: Ints,
    later_nodes: Floats,
    later: Floats,
    starts: Ints,
    nodes: Floats,
    entries: Floats,
    waiting_nodes: Floats,
    waiting: Floats,
    cursors: Ints,
    columns: Floats,
) -> int:
    """Write the tables one slot before `later`, from instance `first` on. Return how many fit into `nodes`.

    Nodes are settled from left to right. Those to the right wait on a stack, nearest on top. `cursors` holds the
    interval of each gain's decision: for each waiting node, and in its last row for the last settled one.
    """
    gains, rows = arrivals.shape
    for instance in range(first, len(starts) - 1):
        last, count, depth, quarter = later_starts[instance + 1] - 2, starts[instance], 0, _FIRST_INTERVALS
        for gain in range(gains):
            cursors[_MAX_DEPTH, gain] = later_starts[instance]
        while quarter >= 0 or depth > 0:
            if quarter >= 0:
                sent, quarter = later_nodes[last + 1] * quarter / _FIRST_INTERVALS, quarter - 1
            else:
                # Settle the node on top, unless the interval before it is too coarse.
                top, before, is_coarse = depth - 1, count - 1, False
                for row in range(rows if count > starts[instance] else 0):
                    value, marginal = entries[before, row, _VALUE], entries[before, row, _MARGINAL]
                    low, low_marginal = waiting[top, row, _RATE], waiting[top, row, _MARGINAL]
                    slope = _mean_slope(low, low_marginal, entries[before, row, _RATE], marginal, order)
                    gap = value - waiting[top, row, _VALUE] - (waiting_nodes[top] - nodes[before]) * slope
                    rounding = 1e-11 * value + 1e-14 * order * marginal * waiting_nodes[top]
                    entries[before, row, _GAP] = gap = gap if abs(gap) > rounding else 0.0
                    is_coarse |= abs(gap) > tolerance * waiting[top, row, _VALUE]
                if not is_coarse or depth == _MAX_DEPTH:
                    if count == len(nodes):
                        return instance
                    nodes[count] = waiting_nodes[top]
                    for gain in range(gains):
                        cursors[_MAX_DEPTH, gain] = cursors[top, gain]
                    for row in range(rows):
                        for field in range(_GAP):
                            entries[count, row, field] = waiting[top, row, field]
                    count, depth = count + 1, top
                    continue
                sent = 0.5 * (nodes[before] + waiting_nodes[top])

            # Find each gain's interval. They move right with `sent`, so they lie between the two neighbours' own.
            span = 1
            for gain in range(gains):
                span = max(span, (cursors[depth - 1, gain] if depth else last) - cursors[_MAX_DEPTH, gain] + 1)
            for gain in range(gains):
                cursors[depth, gain] = min(cursors[_MAX_DEPTH, gain], last + 1 - span)
            while span > 1:
                half, span = span >> 1, span - (span >> 1)
                for gain in range(gains):
                    at, line = (
                        np.uint64(cursors[depth, gain] + half),
                        np.uint64(gain * (rows > 1)),
                    )  # No check for a sign.
                    cursors[depth, gain] += half * (later_nodes[at] - weights[gain] * later[at, line, _RATE] <= sent)

            # Decide at each gain.
            for gain in range(gains):
                at, end = np.uint64(cursors[depth, gain]), np.uint64(cursors[depth, gain] + 1)
                line = np.uint64(gain * (rows > 1))
                columns[0, gain], columns[1, gain] = later_nodes[end] - sent, later_nodes[end] - later_nodes[at]
                columns[2, gain], columns[3, gain] = (
                    later[end, line, _RATE],
                    later[at, line, _RATE] - later[end, line, _RATE],
                )
                columns[4, gain], columns[5, gain] = later[end, line, _MARGINAL], later[end, line, _VALUE]
                columns[6, gain] = later[at, line, _GAP]
            if order == 2.0:  # Spelled out, the usual order lets the compiler drop the powers.
                _decide_all(columns, weights, 2.0)
            else:
                _decide_all(columns, weights, order)

            # Average over the gain after each row, and push the node.
            for row in range(rows):
                value, marginal = 0.0, 0.0
                for gain in range(gains):
                    value += arrivals[gain, row] * columns[0, gain]
                    marginal += arrivals[gain, row] * columns[1, gain]
                waiting[depth, row, _VALUE], waiting[depth, row, _MARGINAL] = value, marginal
                waiting[depth, row, _RATE] = _power(marginal, 1.0 / (order - 1.0))
            waiting_nodes[depth], depth = sent, depth + 1
        starts[instance + 1] = count
    return len(starts) - 1
