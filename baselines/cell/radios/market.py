"""Compiled loops that find, at each node of a tree, the price of airtime at which the phones just fit.

Between two levels of the tables, all is taken as linear. A bit may be late before the last slot too, at a higher
price. That changes no optimum, and gives every plan a finite cost.
"""

import math
from typing import NamedTuple

import numpy as np

from lp_gym.baselines.cell.radios.tables import AirTables
from lp_gym.model.arrays import Floats, Ints, compiled

# A phone's bid. If a bit on the air costs c, below its _LIMIT, it sends _BITS − c × _GIVE, less what it computes.
# Its gain lies the share _UPPER of the way from a _ROW of the tables to the next. `_fit` writes its _PRICE of a bit.
_ROW, _UPPER, _LIMIT, _BITS, _GIVE, _COMPUTES, _PRICE = range(7)
_COST, _AIRTIME, _LOCAL = range(3)
_OVERSHOOT = 1.6  # ADMM's over-relaxation.


class Nodes(NamedTuple):
    """B trees, as these loops read them."""

    rows: Floats  # (B, M, K) of the tables
    chances: Floats  # (B, M)
    strides: Floats  # (M,)
    first_demand: int  # The processors work from this node on.
    late_prices: Floats  # (M, K)


class Prices(NamedTuple):
    """The state of the search at each node."""

    levels: Ints  # (B, M) of the tables, at or below `of_airtime`
    of_airtime: Floats  # (B, M)
    of_bits: Floats  # (B, M, K) each phone's marginal cost
    bits: Floats  # (B, M, K) what it would handle in a slot at that cost


def _read(values: Floats, bids: Floats, phone: int, level: int, what: int) -> float:
    row = np.uint64(bids[phone, _ROW])
    lower: float = values[row, np.uint64(level), what]
    upper: float = values[row + np.uint64(1), np.uint64(level), what]
    return lower + float(bids[phone, _UPPER]) * (upper - lower)


def _wanted(values: Floats, bids: Floats, phone: int, level: int, cost: float) -> float:
    """The airtime of the bits that a phone would send at a cost."""
    computed = _read(values, bids, phone, level, _LOCAL) * bids[phone, _COMPUTES]
    sent: float = max(bids[phone, _BITS] - cost * bids[phone, _GIVE] - computed, 0.0)
    return sent * _read(values, bids, phone, level, _AIRTIME)


def _fit(tables: AirTables, bids: Floats, level: int) -> tuple[int, float]:
    """Search outward from a level for the price of airtime. Return the level below it, and the price."""
    values, phones, top = tables.values, len(bids), len(tables.levels) - 1
    low, high, stride, too_much, enough = -1, top + 1, 1, 0.0, 0.0
    while high - low > 1:
        used = 0.0
        for phone in range(phones):
            cost = _read(values, bids, phone, level, _COST)
            used += _wanted(values, bids, phone, level, cost) * (cost < bids[phone, _LIMIT])
        if used > phones:
            low, too_much = level, used
        else:
            high, enough = level, used
        level = min(low + stride, top) if high > top else max(high - stride, 0) if low < 0 else (low + high) // 2
        stride *= 2
    low, high, way = max(low, 0), min(high, top), 0.0

    # The air used falls steadily from one level to the next, but drops at once where a phone gives up and is late.
    if low < high:
        drop = way_to_drop = 0.0
        for phone in range(phones):
            below, above = _read(values, bids, phone, low, _COST), _read(values, bids, phone, high, _COST)
            if below < bids[phone, _LIMIT] <= above:
                freed = _wanted(values, bids, phone, low, bids[phone, _LIMIT])
                drop, way_to_drop = drop + freed, way_to_drop + freed * (bids[phone, _LIMIT] - below) / (above - below)
        excess, fall = too_much - phones, max(too_much - enough - drop, 1e-300)
        way = min(max(way_to_drop / (drop + 1e-300), (excess - drop) / fall), excess / fall, 1.0)
    for phone in range(phones):
        below, above = _read(values, bids, phone, low, _COST), _read(values, bids, phone, high, _COST)
        bids[phone, _PRICE] = min(below + way * (above - below), bids[phone, _LIMIT])
    return low, tables.levels[low] + way * (tables.levels[high] - tables.levels[low])


@compiled(_read, _wanted, _fit)
def node_costs(tables: AirTables, nodes: Nodes, handled: Floats, levels: Ints) -> Floats:
    """(B, M) The mean cost a phone of the bits `handled` (B, M, K). The search begins at `levels` (B, M)."""
    count, size, phones = handled.shape
    coefficients, capacities = tables.processors
    costs, bids = np.zeros((count, size)), np.zeros((phones, 7))
    for cell in range(count):
        for node in range(size):
            for phone in range(phones):
                row = nodes.rows[cell, node, phone]
                bids[phone, _ROW], bids[phone, _UPPER] = row, row - math.floor(row)
                bids[phone, _BITS] = handled[cell, node, phone] / nodes.strides[node]
                bids[phone, _LIMIT], bids[phone, _COMPUTES] = nodes.late_prices[node, phone], node >= nodes.first_demand
            total = -phones * _fit(tables, bids, levels[cell, node])[1]  # Nobody really pays for the air.
            for phone in range(phones):
                due, price = bids[phone, _BITS], bids[phone, _PRICE]
                most = min(due, capacities[phone] * bids[phone, _COMPUTES])
                local = min(most, math.sqrt(price / (3 * coefficients[phone])))
                total += coefficients[phone] * local**3 + price * (due - local)
            costs[cell, node] = max(total, 0.0) * nodes.strides[node] / phones
    return costs


@compiled(_read, _wanted, _fit)
def reprice(
    cells: Ints, tables: AirTables, nodes: Nodes, handled: Floats, usual: Floats, ease: float, prices: Prices
) -> tuple[Floats, Floats]:
    """Move the `prices` towards those of the bits `handled`, and return the two derivatives for `Plan.improve`.

    Each phone gives way from the bits that it handles, by `give` for each joule by which their price would rise. That
    is `ease` times its bits over their price, each with a `usual` (B, K, 2) amount added to keep it from 0.
    """
    _, size, phones = handled.shape
    coefficients, capacities = tables.processors
    slopes, stiffness = np.empty((len(cells), size, phones)), np.empty((len(cells), size, phones))
    bids = np.zeros((phones, 7))
    for number, cell in enumerate(cells):
        for node in range(size):
            pace, computes, chance = 1 / nodes.strides[node], node >= nodes.first_demand, nodes.chances[cell, node]
            for phone in range(phones):
                price, bits = prices.of_bits[cell, node, phone], prices.bits[cell, node, phone]
                give = ease * (bits + usual[cell, phone, 0]) / (price + usual[cell, phone, 1])
                wanted = max(bits + _OVERSHOOT * (handled[cell, node, phone] * pace - bits) + price * give, 0.0)
                local = 2 * wanted / (1 + math.sqrt(1 + 12 * coefficients[phone] * wanted * give))
                firmness, local, row = 1 / give, min(local, capacities[phone] * computes), nodes.rows[cell, node, phone]
                bids[phone, _ROW], bids[phone, _UPPER] = row, row - math.floor(row)
                bids[phone, _LIMIT] = min((wanted - local) * firmness, nodes.late_prices[node, phone])
                bids[phone, _BITS], bids[phone, _GIVE], bids[phone, _COMPUTES] = wanted, give, computes
                stiffness[number, node, phone] = chance * firmness * pace
            prices.levels[cell, node], prices.of_airtime[cell, node] = _fit(tables, bids, prices.levels[cell, node])
            for phone in range(phones):
                price = bids[phone, _PRICE]
                bits = bids[phone, _BITS] - price * bids[phone, _GIVE]
                prices.of_bits[cell, node, phone], prices.bits[cell, node, phone] = price, max(bits, 0.0)
                beyond = handled[cell, node, phone] - bits * nodes.strides[node]
                slopes[number, node, phone] = chance * price + stiffness[number, node, phone] * beyond
    return slopes, stiffness
