"""The solver for the monomial, under which a slot with the load S costs S^m.

**The plan.** That cost is smooth, so each phone in turn takes Newton's step while the others stand still. A tree may
end before the last slot, whose expectation `LastSlot` then gives exactly.

**The proof.** Give each slot a price y for its load. Then S^m ≥ y S − (m − 1)(y/m)^(m/(m−1)), under which the cost is
linear, and each bit takes its cheapest way through the tree. Take as the prices the marginal costs of any loads, let f
be the cost of those loads, and A that of all bits at those prices. With the prices scaled as well as can be, no plan
costs less than f (A / m f)^m. With the best plan's own loads, that is its cost.

Any prices give a true bound, but two things would make an unfinished plan's own give a low one. All bits would rush to
a slot that is a little too cheap, so each slot is priced at what the bits are `worth` there. And an empty slot would be
free, so loads count as at least a *floor*, which is too low to add to f.
"""

import numpy as np

from lp_gym.baselines.cell.plan import Plan
from lp_gym.baselines.cell.tree import Tree
from lp_gym.envs.cell.last_slot import LastSlot, normalised, product
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.scenario import Scenario


class MonomialSolver:
    """A `Solver`. It works in the units of `LastSlot`."""

    sweeps_a_check = 4

    def __init__(self, cell: Scenario, tree: Tree, bits: Floats, slots: int, tolerance: float) -> None:
        self._last_slot, self._order, self._tree = LastSlot(cell), cell.monomial_order, tree
        scale, bits = normalised(bits, tree.probabilities)
        self.plan, self._unit = Plan(tree, bits, slots), self._last_slot.energy_unit(scale)
        self._has_last_slot, self._strides = tree.reaches(slots), tree.strides
        self._weights = np.ascontiguousarray(self._last_slot.weights(tree.gains).transpose(2, 0, 1))  # (K, B, M)
        self._rows = self._last_slot.rows(tree.gains[:, tree.tips])  # (K, B, J)
        self._floor_share = (0.05 * tolerance / slots) ** (1 / min(self._order, 2))
        # A damping below 1 lengthens the steps, which hastens phones that give way to one another.
        self._floors, self._damping, self._costs = (np.full((len(bits), 1), each) for each in (1e-9, 0.75, np.inf))

    def sweep(self, cells: Ints) -> None:
        loads = self._loads(cells)
        if self._has_last_slot:
            for phone in range(len(self._rows)):
                self._step(cells, phone, loads)
            return
        last_slot, chances = self._last_slot, self._tree.chances[cells, self._tree.tips]
        left, probabilities = self._left_at_tips(cells)
        phones = list(
            zip(range(len(left)), self._floored(left, cells), probabilities, self._rows[:, cells], strict=True)
        )
        before = last_slot.nobody(chances.shape)
        for phone, after in enumerate(last_slot.later_phones([last_slot.series(*own) for own in phones])):
            slopes, curvatures = last_slot.derivatives(product(before, after), *phones[phone])
            at_tips = slopes * chances, curvatures * (chances * self._damping[cells])
            self._step(cells, phone, loads, *(each.transpose(1, 0, 2)[:, None] for each in at_tips))
            now_left = self.plan.left_at_tips(cells, slice(phone, phone + 1))[0]
            before = product(before, last_slot.series(phone, self._floored(now_left, cells), *phones[phone][2:]))

    def assess(self, cells: Ints) -> tuple[Floats, Floats]:
        order, tips, chances = self._order, self._tree.tips, self._tree.chances[cells]
        loads = self._loads(cells)
        floored = np.maximum(loads, self._floors[cells])
        costs, floored_costs = (self._strides * each**order for each in (loads, floored))
        prices = (chances * order * floored ** (order - 1) * self._weights[:, cells]).transpose(1, 2, 0)
        last_costs, tip_slopes = np.zeros((len(cells), 0)), np.zeros((len(cells), len(self._rows), 0, 0))
        if not self._has_last_slot:
            left, probabilities = self._left_at_tips(cells)
            raised = self._floored(left, cells)
            slopes = self._last_slot.slopes(raised, probabilities, self._rows[:, cells])
            last_costs = (slopes * raised).sum(axis=(0, 1)) / order
            costs[:, tips] += np.maximum(last_costs - (slopes * (raised - left)).sum(axis=(0, 1)), 0.0)
            last_costs, tip_slopes = last_costs * chances[:, tips], (slopes * chances[:, tips]).transpose(2, 0, 1, 3)
        cost = (chances * costs).sum(axis=1)
        bound = self._proof(cells, chances * floored_costs, prices, last_costs, tip_slopes)

        self._damping[cells[cost > self._costs[cells, 0] * (1 + 1e-12)]] *= 1.5  # Newton's steps overshot.
        self._costs[cells, 0] = cost
        self._floors[cells, 0] = np.maximum(self._floor_share * cost ** (1 / order), 1e-100)
        return self._unit[cells, None] * costs, self._unit[cells] * bound

    def _proof(self, cells: Ints, costs: Floats, prices: Floats, last_costs: Floats, tip_slopes: Floats) -> Floats:
        """From the expected costs of some loads at the nodes and after the tips, and from their derivatives."""
        order, (worth, tip_worth) = self._order, self.plan.worth(cells, prices, tip_slopes)
        at_nodes = (worth / (prices + 1e-300)).max(axis=2)
        at_tips = (tip_worth / (tip_slopes + 1e-300)).max(axis=(1, 2), initial=0.0)
        cheapest = self.plan.cheapest(cells, prices * at_nodes[..., None], tip_slopes * at_tips[:, None, None])
        # Prices that are c times as high are those of loads that cost c^(m/(m−1)) times as much.
        factors, parts = np.hstack([at_nodes, at_tips]), np.hstack([costs, last_costs])
        highest = factors.max(axis=1) + 1e-300
        cost = (parts * (factors / highest[:, None]) ** (order / (order - 1))).sum(axis=1)
        bound: Floats = cost * (cheapest / (highest * order * cost + 1e-300)) ** order
        return bound

    def _step(self, cells: Ints, phone: int, loads: Floats, *at_tips: Floats) -> None:
        """Improve one phone's plan, and update the `loads` (cells, M)."""
        order, weights, before = self._order, self._weights[phone, cells], self.plan.handled[cells, :, phone]
        floored = np.maximum(loads, self._floors[cells])
        ratios = self._tree.chances[cells] * order * floored ** (order - 2) * weights
        stiffness = ratios * weights * ((order - 1) * self._damping[cells] / self._strides)
        self.plan.improve(cells, phone, (ratios * floored)[..., None], stiffness[..., None], *at_tips)
        loads += (self.plan.handled[cells, :, phone] - before) * weights / self._strides

    def _loads(self, cells: Ints) -> Floats:
        loads: Floats = np.einsum("bmk,kbm->bm", self.plan.handled[cells], self._weights[:, cells]) / self._strides
        return loads

    def _left_at_tips(self, cells: Ints) -> tuple[Floats, Floats]:
        """(K, L or 1, cells, J) The bits, and the probability that they are needed."""
        left = self.plan.left_at_tips(cells, slice(None))
        is_revealed = self._tree.tasks.size > 0
        probabilities = 1.0 if is_revealed else self._tree.probabilities[cells].transpose(1, 2, 0)[..., None]
        return left, np.broadcast_to(probabilities, left.shape)

    def _floored(self, left: Floats, cells: Ints) -> Floats:
        return np.clip(left, self._floors[cells] / len(self._rows), 1.0)
