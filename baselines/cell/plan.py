"""What each phone does at each node of a tree, and the things that are done with it whatever a slot costs.

A phone's plan is a list of *entries*. Before the reveal a node has one for each candidate, and after it one, for the
task that runs. Each entry gets what the entry above it left, handles some of those bits, and leaves the rest.
"""

from typing import NamedTuple

import numpy as np

from lp_gym.baselines.cell.tree import Tree
from lp_gym.model.arrays import Floats, Ints, compiled

_NO_TIPS = np.zeros((0, 0, 0, 0))
_SLOPE, _CURVATURE, _STEP, _TAKEN, _CHANGE = range(5)  # The columns of `work`, which has a row for each entry.
_PRICE, _STIFFNESS, _HANDLED = range(3)  # Those of `costs`, which has one for each node.


class Layout(NamedTuple):
    """Where the E entries lie: each candidate's open nodes in turn, and then the revealed nodes."""

    nodes: Ints  # (E,) the node of each
    above: Ints  # (B, K, E)
    tips: Ints  # (L, J) the entries of the tips; (1, J) after the reveal
    num_open: int  # nodes
    first_revealed: int
    first_forced: int  # From here on they are in the last slot, and leave nothing.


class Plan:
    """Plans for the `bits` (B, K, L) that remain in B cells, with `slots` to go. They begin at an even pace,
    which is slower for the unlikely candidates.
    """

    def __init__(self, tree: Tree, bits: Floats, slots: int) -> None:
        self.bits, self.layout = bits, _layout(tree, slots)
        count, phones, _ = bits.shape
        num_open, elapsed = tree.num_open, tree.elapsed / slots
        left = bits[..., None] * (1 - tree.probabilities[..., None] * elapsed[:num_open])
        at_reveal = np.take_along_axis(left[..., -1], tree.tasks.transpose(0, 2, 1), axis=2)
        revealed = at_reveal * ((1 - elapsed[num_open:]) / (1 - elapsed[num_open - 1] + 1e-300))
        #: (B, K, E) The bits that each entry leaves, and those that it handles. Neither follows precisely enough
        #: from the other where tasks differ vastly in size.
        self.left = np.concatenate([left.reshape(count, phones, -1), revealed], axis=2)
        self.sent = np.take_along_axis(self.left, self.layout.above, axis=2) - self.left
        opened = self.sent[..., : self.layout.first_revealed].reshape(left.shape).sum(axis=2)
        by_phone = np.concatenate([opened, self.sent[..., self.layout.first_revealed :]], axis=2)
        #: (B, M, K) The bits that each phone handles at each node.
        self.handled = np.ascontiguousarray(by_phone.transpose(0, 2, 1))

    @property
    def first_shares(self) -> Floats:
        """(B, K, L) The share of the bits that is handled in the first slot."""
        first = self.sent[..., self.layout.nodes == 1]
        shares: Floats = np.divide(first, self.bits, out=np.zeros(self.bits.shape), where=self.bits > 0)
        return shares.clip(0.0, 1.0)

    def left_at_tips(self, cells: Ints, phones: slice) -> Floats:
        """(phones, L or 1, cells, J) The bits that the tips leave."""
        left, layout = self.left[:, phones], self.layout
        if layout.first_revealed == len(layout.nodes):
            left = left.reshape(*left.shape[:2], -1, layout.num_open)
        else:
            left = left[:, :, None]
        return np.ascontiguousarray(left[cells, :, :, -layout.tips.shape[1] :].transpose(1, 2, 0, 3))

    def improve(
        self,
        cells: Ints,
        first_phone: int,
        prices: Floats,
        stiffness: Floats,
        tip_slopes: Floats = _NO_TIPS,
        tip_curvatures: Floats = _NO_TIPS,
    ) -> None:
        """Take a Newton step for each candidate of some phones, from `first_phone` on, in some cells.

        `prices` and `stiffness` (cells, M, phones) are two derivatives of the expected cost in `handled`. The next two
        (cells, phones, L or 1, J) are those in the bits that the tips leave, if the last slot lies beyond the tree.
        """
        at_nodes, at_tips = _in_order(prices, stiffness), _in_order(tip_slopes, tip_curvatures)
        _improve(cells, first_phone, self.layout, *at_nodes, *at_tips, self.left, self.sent, self.handled)

    def cheapest(self, cells: Ints, prices: Floats, tip_slopes: Floats = _NO_TIPS) -> Floats:
        """(cells,) The least that all the bits cost at fixed prices: each takes its cheapest way through the tree."""
        return _cheapest(cells, self.layout, *_in_order(prices, tip_slopes), self.bits)

    def worth(self, cells: Ints, prices: Floats, tip_slopes: Floats = _NO_TIPS) -> tuple[Floats, Floats]:
        """The least prices and slopes under which no bit has a cheaper way than the plan's bits have on average."""
        return _worth(cells, self.layout, *_in_order(prices, tip_slopes), self.left, self.sent)


def _in_order(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Contiguous, so that each loop is compiled only once."""
    return np.ascontiguousarray(first), np.ascontiguousarray(second)


def _layout(tree: Tree, slots: int) -> Layout:
    count, phones, candidates = tree.probabilities.shape
    num_open, all_nodes = tree.num_open, np.arange(len(tree.parents))
    starts, first_revealed = num_open * np.arange(candidates)[:, None], num_open * candidates
    nodes = np.concatenate([np.tile(all_nodes[:num_open], candidates), all_nodes[num_open:]])
    above, parents = np.empty((count, phones, len(nodes)), np.int64), tree.parents[num_open:]
    above[..., :first_revealed] = (starts + np.maximum(tree.parents[:num_open], 0)).ravel()
    of_task = num_open * tree.tasks.transpose(0, 2, 1)
    above[..., first_revealed:] = parents + np.where(parents < num_open, of_task, first_revealed - num_open)
    tips = np.arange(len(nodes))[None, tree.tips] if len(parents) else starts + all_nodes[tree.tips]
    first_forced = len(nodes) - tree.num_tips * tree.reaches(slots)
    return Layout(nodes, above, tips, num_open, first_revealed, first_forced)


def _look_back(
    run: range, layout: Layout, above: Ints, left: Floats, sent: Floats, work: Floats, costs: Floats
) -> None:
    """From the tips to the root, give each entry its best step, and hand up what a bit more would then cost it.

    The cost of the bits that an entry leaves is taken as a parabola. So its best change in what it handles is linear
    in the change in what reaches it: `step`, plus the share `taken` of that.
    """
    for entry in range(run.stop - 1, run.start - 1, -1):
        node, parent = layout.nodes[entry], above[entry]
        price, bend = costs[node, _PRICE], costs[node, _STIFFNESS]
        if entry >= layout.first_forced:
            work[parent, _SLOPE] += price
            work[parent, _CURVATURE] += bend
            continue
        slope, curvature = work[entry, _SLOPE], work[entry, _CURVATURE]
        softness = 1 / (bend + curvature + 1e-300)
        step = (slope - price) * softness
        work[entry, _STEP], work[entry, _TAKEN] = step, curvature * softness
        if step <= -sent[entry]:  # It handles nothing.
            work[parent, _SLOPE] += slope + curvature * sent[entry]
            work[parent, _CURVATURE] += curvature
        elif step >= left[entry]:  # It handles all.
            work[parent, _SLOPE] += price + bend * left[entry]
            work[parent, _CURVATURE] += bend
        else:
            work[parent, _SLOPE] += price + bend * step
            work[parent, _CURVATURE] += curvature * (bend * softness)


def _move(run: range, layout: Layout, above: Ints, left: Floats, sent: Floats, work: Floats, costs: Floats) -> None:
    """From the root to the tips, take those steps. The next candidate then meets the prices that they lead to."""
    for entry in run:
        node, arrives = layout.nodes[entry], work[above[entry], _CHANGE]
        more = arrives
        if entry < layout.first_forced:
            more = min(max(work[entry, _STEP] + work[entry, _TAKEN] * arrives, -sent[entry]), left[entry] + arrives)
            work[entry, _CHANGE] = arrives - more
            left[entry] = max(left[entry] + (arrives - more), 0.0)
        sent[entry] = max(sent[entry] + more, 0.0)
        costs[node, _PRICE] += costs[node, _STIFFNESS] * more
        costs[node, _HANDLED] += sent[entry]


@compiled(_look_back, _move)
def _improve(
    cells: Ints,
    first_phone: int,
    layout: Layout,
    prices: Floats,
    stiffness: Floats,
    tip_slopes: Floats,
    tip_curvatures: Floats,
    all_left: Floats,
    all_sent: Floats,
    handled: Floats,
) -> None:
    work, costs = np.empty((len(layout.nodes), 5)), np.empty((prices.shape[1], 3))
    revealed = range(layout.first_revealed, len(layout.nodes))
    for row, cell in enumerate(cells):
        for column in range(prices.shape[2]):
            phone = first_phone + column
            above, left, sent = layout.above[cell, phone], all_left[cell, phone], all_sent[cell, phone]
            for entry in range(layout.first_forced):
                work[entry, _SLOPE] = work[entry, _CURVATURE] = work[entry, _CHANGE] = 0.0
            for node in range(len(costs)):
                costs[node, _PRICE], costs[node, _STIFFNESS] = prices[row, node, column], stiffness[row, node, column]
                costs[node, _HANDLED] = 0.0
            for candidate in range(tip_slopes.shape[2]):
                for tip in range(tip_slopes.shape[3]):
                    work[layout.tips[candidate, tip], _SLOPE] = tip_slopes[row, column, candidate, tip]
                    work[layout.tips[candidate, tip], _CURVATURE] = tip_curvatures[row, column, candidate, tip]
            _look_back(revealed, layout, above, left, sent, work, costs)
            for root in range(0, layout.first_revealed, layout.num_open):
                if left[root] > 0:
                    _look_back(range(root + 1, root + layout.num_open), layout, above, left, sent, work, costs)
                    _move(range(root + 1, root + layout.num_open), layout, above, left, sent, work, costs)
            _move(revealed, layout, above, left, sent, work, costs)
            for node in range(len(costs)):
                handled[cell, node, phone] = costs[node, _HANDLED]


@compiled()
def _cheapest(cells: Ints, layout: Layout, prices: Floats, tip_slopes: Floats, bits: Floats) -> Floats:
    totals = np.zeros(len(cells))
    waiting = np.empty(len(layout.nodes))
    for row, cell in enumerate(cells):
        for phone in range(bits.shape[1]):
            for entry in range(len(waiting)):
                waiting[entry] = 0.0 if entry < layout.first_forced else np.inf
            for candidate in range(tip_slopes.shape[2]):
                for tip in range(tip_slopes.shape[3]):
                    waiting[layout.tips[candidate, tip]] = tip_slopes[row, phone, candidate, tip]
            for entry in range(len(waiting) - 1, -1, -1):
                node = layout.nodes[entry]
                if node > 0:
                    waiting[layout.above[cell, phone, entry]] += min(waiting[entry], prices[row, node, phone])
                else:
                    totals[row] += bits[cell, phone, entry // layout.num_open] * waiting[entry]
    return totals


@compiled()
def _worth(
    cells: Ints, layout: Layout, prices: Floats, tip_slopes: Floats, all_left: Floats, all_sent: Floats
) -> tuple[Floats, Floats]:
    new_prices, new_slopes = np.zeros(prices.shape), np.zeros(tip_slopes.shape)
    mean, later = np.empty(len(layout.nodes)), np.empty(len(layout.nodes))
    for row, cell in enumerate(cells):
        for phone in range(prices.shape[2]):
            above, left, sent = layout.above[cell, phone], all_left[cell, phone], all_sent[cell, phone]
            later[:] = 0.0
            for candidate in range(tip_slopes.shape[2]):
                for tip in range(tip_slopes.shape[3]):
                    later[layout.tips[candidate, tip]] = tip_slopes[row, phone, candidate, tip]
            # From the tips to the root: what the bits that reach an entry pay on average, there or `later`.
            for entry in range(len(mean) - 1, -1, -1):
                price, arrives = prices[row, layout.nodes[entry], phone], sent[entry] + left[entry]
                if layout.nodes[entry] == 0:
                    mean[entry] = later[entry]
                    continue
                if entry >= layout.first_forced:
                    mean[entry] = price
                elif arrives > 0:
                    mean[entry] = (sent[entry] * price + left[entry] * later[entry]) / arrives
                else:
                    mean[entry] = min(price, later[entry])
                later[above[entry]] += mean[entry]
            # And back: scale the entries below each, so that a bit neither gains nor loses by waiting.
            for entry in range(len(mean)):
                node = layout.nodes[entry]
                if node > 0:
                    mean[entry] *= mean[above[entry]] / (later[above[entry]] + 1e-300)
                    new_prices[row, node, phone] = max(new_prices[row, node, phone], mean[entry])
            for candidate in range(tip_slopes.shape[2]):
                for tip in range(tip_slopes.shape[3]):
                    new_slopes[row, phone, candidate, tip] = mean[layout.tips[candidate, tip]]
    return new_prices, new_slopes
