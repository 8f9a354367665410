"""The compiled dynamic programme behind the causal optimum. docs/reference/optimum.md derives it.

The state is A, the bits sent so far along the water-filling curve, and the channel's row. A table holds, at nodes
of A, the cost-to-go V, its marginal W = −V′/m and the rate u = W^e. Between nodes u is linear, and V is the
integral of that plus a smooth step that closes the gap D to the next node. D measures the interpolation error, so
an interval is halved until D is below `TOLERANCE` times V. That finds the water-filling kinks, and those that a
discrete channel adds, without being told where they are.
"""

import numpy as np

from lp_gym.model.arrays import Floats, Ints, compiled

TOLERANCE = 1e-5
_MAX_NODES = 16_384
_FIRST_INTERVALS = 4
_MAX_DEPTH = 400
_RATE, _MARGINAL, _VALUE, _GAP = range(4)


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


def _decide(
    nodes: Floats, table: Floats, count: int, row: int, node: int, sent: float, weight: float, order: float
) -> tuple[int, float, float, float]:
    """Solve b = g^e u(A + b), searching from `node`; `weight` is g^e. Return the interval, b, V and W."""
    node = max(min(node, count - 2), 0)
    while node > 0 and nodes[node] - weight * table[node, row, _RATE] > sent:
        node -= 1
    while node < count - 2 and nodes[node + 1] - weight * table[node + 1, row, _RATE] < sent:
        node += 1
    node = max(node, 0)  # Lets the compiler drop its checks for negative indices.
    low, width = table[node + 1, row, _RATE], nodes[node + 1] - nodes[node]
    rise = table[node, row, _RATE] - low
    scale = 1.0 / (width + weight * rise)
    back = min(max((nodes[node + 1] - sent - weight * low) * scale, 0.0), 1.0)
    rate = low + back * rise
    marginal, bits, gap = _power(rate, order - 1.0), weight * rate, table[node, row, _GAP]
    ahead = back * width * _mean_slope(low, table[node + 1, row, _MARGINAL], rate, marginal, order)
    value = bits * marginal + table[node + 1, row, _VALUE] + ahead + gap * back * back * (3.0 - 2.0 * back)
    return node, bits, value, max(marginal + gap * back * (1.0 - back) * scale * 6.0 * (1.0 / order), 0.0)


def _demand_table(
    sizes: Floats, chances: Floats, xi: Floats, order: float, nodes: Floats, table: Floats
) -> tuple[int, float]:
    """The exact table after the last prefetch slot, with a node at each kink. Return its length and unit of bits."""
    exponent, unit = 1.0 / (order - 1.0), 0.0
    for candidate in range(len(sizes)):
        unit += sizes[candidate] if chances[candidate] > 0 else 0.0
    if unit == 0:
        return 0, 0.0
    priorities, fixed = np.zeros(len(sizes)), 0.0
    for candidate in range(len(sizes)):
        priority = sizes[candidate] / unit * _power(chances[candidate], exponent)
        if priority > 1e-250:
            priorities[candidate] = priority
        elif chances[candidate] > 0:  # Never worth prefetching: its cost is a constant.
            fixed += chances[candidate] * (sizes[candidate] / unit) ** order
    ranks = np.argsort(-priorities)
    count, spread, level = 1, 0.0, priorities[ranks[0]]
    nodes[0], table[0, 0, _GAP] = 0.0, level
    for position in range(len(sizes)):
        if level == 0:
            break
        spread += sizes[ranks[position]] / unit / level
        following = priorities[ranks[position + 1]] if position + 1 < len(sizes) else 0.0
        nodes[count] = nodes[count - 1] + (level - following) * spread
        if nodes[count] > nodes[count - 1]:
            count += 1
        table[count - 1, 0, _GAP] = level = following
    if count == 1:
        nodes[1], table[1, 0, _GAP], count = 1.0, 0.0, 2
    value, lower, lower_marginal = fixed, 0.0, 0.0
    for node in range(count - 1, -1, -1):
        level = table[node, 0, _GAP]
        marginal = _power(level, order - 1.0)
        if node < count - 1:
            value += (nodes[node + 1] - nodes[node]) * _mean_slope(lower, lower_marginal, level, marginal, order)
        for row in range(len(xi)):
            table[node, row, _RATE] = _power(xi[row], exponent) * level
            table[node, row, _MARGINAL] = xi[row] * marginal
            table[node, row, _VALUE] = xi[row] * value
            table[node, row, _GAP] = 0.0
        lower, lower_marginal = level, marginal
    return count, unit


@compiled(_power, _mean_slope, _decide, _demand_table)
def solve(
    sizes: Floats,
    chances: Floats,
    later_slots: int,
    weights: Floats,
    transitions: Floats,
    xi: Floats,
    order: float,
    seen_weights: Floats,
    seen_rows: Ints,
    forecasts: Floats,
    forecast_rows: Ints,
) -> tuple[Floats, Floats, Floats]:
    """Solve B instances, with λ = 1, in a prefetch slot that `later_slots` more of them follow.

    `weights` (Q,) is g^e at the law's gains, `transitions` is (rows, Q), and `xi` (rows,) is the demand phase's
    coefficient after each row. Return three (B,) arrays: the optimal bits and the cost-to-go at the gain seen, and the
    mean cost-to-go when the gain is drawn from that instance's row of `forecasts`. NaN marks a table that overflowed.
    """
    rows, width, exponent = len(transitions), len(weights), 1.0 / (order - 1.0)
    # Near m = 1, W is almost a staircase, and errors of opposite sign can cancel in D: hold those tables tighter.
    tolerance = TOLERANCE * min(max((order - 1.0) ** 2, 0.01), 1.0)
    capacity = _MAX_NODES + sizes.shape[1]
    nodes, table = np.empty(capacity), np.empty((capacity, rows, 4))
    new_nodes, new_table = np.empty(capacity), np.empty((capacity, rows, 4))
    waiting_nodes, waiting = np.empty(_MAX_DEPTH), np.empty((_MAX_DEPTH, rows, 4))
    cursors, arrivals = np.zeros(width, dtype=np.int64), np.ascontiguousarray(transitions.T)
    values, marginals = np.empty(rows), np.empty(rows)
    bits, seen, expected = np.zeros(len(sizes)), np.zeros(len(sizes)), np.zeros(len(sizes))
    for instance in range(len(sizes)):
        count, unit = _demand_table(sizes[instance], chances[instance], xi, order, nodes, table)
        if count == 0:
            continue
        for _ in range(later_slots):
            # Nodes are settled from left to right. Those to the right wait on a stack, nearest on top.
            end, settled, depth, seeds = nodes[count - 1], 0, 0, _FIRST_INTERVALS
            sent = end
            while settled < capacity:
                if rows == 1:  # Gains ascend, so each search starts where the last ended.
                    node, mean_value, mean_marginal = 0, 0.0, 0.0
                    for gain in range(width):
                        node, _, value, marginal = _decide(nodes, table, count, 0, node, sent, weights[gain], order)
                        mean_value += arrivals[gain, 0] * value
                        mean_marginal += arrivals[gain, 0] * marginal
                    values[0], marginals[0] = mean_value, mean_marginal
                else:
                    values[:], marginals[:] = 0.0, 0.0
                    for gain in range(width):
                        cursors[gain], _, value, marginal = _decide(
                            nodes, table, count, gain, cursors[gain], sent, weights[gain], order
                        )
                        for row in range(rows):
                            values[row] += arrivals[gain, row] * value
                            marginals[row] += arrivals[gain, row] * marginal
                waiting_nodes[depth] = sent
                for row in range(rows):
                    waiting[depth, row, _RATE] = _power(marginals[row], exponent)
                    waiting[depth, row, _MARGINAL], waiting[depth, row, _VALUE] = marginals[row], values[row]
                depth += 1
                if seeds > 0:
                    seeds -= 1
                    sent = end * seeds / _FIRST_INTERVALS
                    continue
                while depth > 0 and settled < capacity:
                    top, left, right, coarse = depth - 1, settled - 1, waiting_nodes[depth - 1], False
                    for row in range(rows if settled else 0):
                        value, marginal = new_table[left, row, _VALUE], new_table[left, row, _MARGINAL]
                        slope = _mean_slope(
                            waiting[top, row, _RATE],
                            waiting[top, row, _MARGINAL],
                            new_table[left, row, _RATE],
                            marginal,
                            order,
                        )
                        gap = value - waiting[top, row, _VALUE] - (right - new_nodes[left]) * slope
                        rounding = 1e-11 * value + 1e-14 * order * marginal * right
                        gap = gap if abs(gap) > rounding else 0.0
                        coarse |= abs(gap) > tolerance * waiting[top, row, _VALUE]
                        new_table[left, row, _GAP] = gap
                    if coarse and depth < _MAX_DEPTH:
                        sent = 0.5 * (new_nodes[left] + right)
                        break
                    new_nodes[settled] = right
                    for row in range(rows):
                        for field in range(_GAP):
                            new_table[settled, row, field] = waiting[top, row, field]
                    settled, depth = settled + 1, top
                if depth == 0:
                    break
            if depth > 0:
                unit = np.nan
                break
            nodes, table, new_nodes, new_table, count = new_nodes, new_table, nodes, table, settled
        _, total, value, _ = _decide(nodes, table, count, seen_rows[instance], 0, 0.0, seen_weights[instance], order)
        mean, node = 0.0, 0
        for gain in range(width):
            node, _, cost, _ = _decide(nodes, table, count, gain if rows > 1 else 0, node, 0.0, weights[gain], order)
            mean += forecasts[forecast_rows[instance], gain] * cost
        scale = _power(unit, order)
        bits[instance], seen[instance], expected[instance] = unit * total, scale * value, scale * mean
    return bits, seen, expected
