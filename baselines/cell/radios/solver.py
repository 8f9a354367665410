"""The solver for radios, with or without processors.

**The plan.** A slot's cost has corners, where the air is full or a processor is, and Newton's method would stall on
them. So the prices are variables of their own, and ADMM alternates: the prices move towards those of the plan, and
the plan takes a step against them, held back by a parabola.

**The proof.** Give each node a price ν for airtime, and each phone there a price y for a bit, at most what a bit costs
it on the air at ν and at most the price of a late bit. Handling d bits then costs at least y d, less what the
processor can save on y, less ν for the phone's unit of air. Under that linear cost each bit takes its cheapest way.
"""

import numpy as np

from lp_gym.baselines.cell.plan import Plan
from lp_gym.baselines.cell.radios.market import Nodes, Prices, node_costs, reprice
from lp_gym.baselines.cell.radios.tables import bit_costs, tables_for
from lp_gym.baselines.cell.tree import Tree
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.scenario import Scenario

_EARLY_LATENESS = 1.5  # Times the price of a late bit. It stays within the tables' levels.


class RadioSolver:
    """A `Solver` on a tree that ends in the last slot."""

    sweeps_a_check = 8

    def __init__(self, cell: Scenario, tree: Tree, bits: Floats, slots: int) -> None:
        self.plan, self._cell, self._gains = Plan(tree, bits, slots), cell, tree.gains
        self._tables = tables = tables_for(cell, tree.gains)
        late_prices = np.where(tree.elapsed[:, None] > slots - 0.5, 1.0, _EARLY_LATENESS) * tables.late_price
        self._nodes = nodes = Nodes(tables.rows(tree.gains), tree.chances, tree.strides, tree.num_open, late_prices)
        on_free_air = np.minimum(tables.values[nodes.rows.astype(np.int64), 0, 0], tables.late_price)
        usual_bits = (bits * tree.probabilities).sum(axis=2) / slots
        self._usual = np.stack([2 * usual_bits + 1e-100, 0.02 * np.median(on_free_air, axis=1)], axis=2)
        levels, handled = np.zeros(tree.chances.shape, np.int64), self.plan.handled / nodes.strides[:, None]
        self._prices, self._sweeps = Prices(levels, np.zeros(levels.shape), on_free_air, handled), 0

    def sweep(self, cells: Ints) -> None:
        # The phones give way less as the search goes on, which settles plans that just fill the air.
        ease, self._sweeps = max(1 / (1 + self._sweeps / 48), 0.2), self._sweeps + 1
        derivatives = reprice(cells, self._tables, self._nodes, self.plan.handled, self._usual, ease, self._prices)
        self.plan.improve(cells, 0, *derivatives)

    def assess(self, cells: Ints) -> tuple[Floats, Floats]:
        nodes = self._nodes._replace(rows=self._nodes.rows[cells])
        return node_costs(self._tables, nodes, self.plan.handled[cells], self._prices.levels[cells]), self._bound(cells)

    def _bound(self, cells: Ints) -> Floats:
        """From the phones' own laws, so that it holds whatever the error of the tables."""
        cpu, nodes, airtime_price = self._tables.processors, self._nodes, self._prices.of_airtime[cells]
        most = np.minimum(bit_costs(self._cell, airtime_price[..., None], self._gains[cells])[0], nodes.late_prices)
        computes = (np.arange(len(nodes.strides)) >= nodes.first_demand)[:, None] & (cpu.capacity > 0)
        prices = np.where(computes, np.minimum(self._prices.of_bits[cells], most), most)
        local, chances = cpu.bits_at(prices) * computes, nodes.chances[cells]
        refunds = airtime_price + (prices * local - cpu.energy(local)).mean(axis=2)
        cheapest = self.plan.cheapest(cells, chances[..., None] * prices) / self._cell.num_phones
        bound: Floats = cheapest - (chances * refunds) @ nodes.strides
        return bound


def slot_costs(cell: Scenario, bits: Floats, gains: Floats) -> Floats:
    """(B, S) What last slots cost a phone, by the tables. `bits` and `gains` are (B, S, K)."""
    tables, count = tables_for(cell, gains), gains.shape[1]
    first_demand, late_prices = 0 if cell.demand_slots else count, np.tile(tables.late_price, (count, 1))
    nodes = Nodes(tables.rows(gains), np.ones(gains.shape[:2]), np.ones(count), first_demand, late_prices)
    return node_costs(tables, nodes, np.ascontiguousarray(bits), np.zeros(gains.shape[:2], np.int64))
