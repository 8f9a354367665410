"""The policy `replan`: in each slot, solve the bound's problem on sampled futures, and handle this slot's part.

All the futures are planned at once, so this slot's part is the one decision that is best over them. It knows what a
policy may know: the probabilities and the gains that are shown, and the laws of the channels or a trace's fit.
Under an estimate it takes the planned gains for true, except in the last slot, which is forced whatever is shown.
"""

import numpy as np

from lp_gym.baselines.cell.solver import batches, check_size, solve
from lp_gym.baselines.cell.tree import Fork, Tree
from lp_gym.envs.cell.last_slot import all_that_is_possible
from lp_gym.envs.state import State
from lp_gym.model.arrays import Floats
from lp_gym.model.belief import belief_of
from lp_gym.model.scenario import Scenario

_MONOMIAL_TOLERANCE, _RADIO_TOLERANCE = 4e-3, 2e-2  # On the proof. The plan itself is far closer than that to the best.
_NODES = 8  # The most on a branch, for up to four phones.


def replanned_shares(cell: Scenario, state: State, slot: int, seed: int) -> Floats:
    """The share of each candidate's remaining bits to handle in a slot. The rows are the phones of B cells.

    A cell's decision depends on its own state alone, not on the other cells of the batch.
    """
    check_size(cell)
    shape, is_possible = (-1, cell.num_phones, cell.num_candidates), state.probabilities > 0
    if slot == cell.num_slots - 1:
        return is_possible.astype(np.float64)
    bits, probabilities = state.remaining.reshape(shape), state.probabilities.reshape(shape)
    is_demand = slot >= cell.prefetch_slots
    if is_demand or cell.demand_slots == 0:
        bits, probabilities = all_that_is_possible(bits, probabilities)
    beliefs, shown = [belief_of(phone) for phone in cell.phones], state.gain.reshape(shape[:2])
    gains = np.column_stack([belief.planned(shown[:, phone]) for phone, belief in enumerate(beliefs)])
    laws, forks, shares = [belief.law for belief in beliefs], _forks(cell, slot), np.empty(bits.shape)
    has_radios = cell.radio is not None
    for part in batches(cell, len(bits), 1, forks):
        tree, rng = Tree.known(gains[part, :, None], probabilities[part], is_demand), np.random.default_rng(seed)
        for fork in forks[: len(forks) - has_radios]:
            tree = tree.forked(laws, fork, rng)
        if has_radios:
            tree = tree.with_last_slot([phone.channel.law for phone in cell.phones], forks[-1], rng)
        tolerance = _RADIO_TOLERANCE if has_radios else _MONOMIAL_TOLERANCE
        shares[part] = solve(cell, tree, bits[part], cell.num_slots - slot, tolerance).shares
    return shares.reshape(len(state.gain), -1) * is_possible


def _forks(cell: Scenario, slot: int) -> list[Fork]:
    """The news that the plan expects after this slot. Only radios need the last slot sampled."""
    is_prefetch, has_radios = slot < cell.prefetch_slots, cell.radio is not None

    def fork(slots: int, samples: int, reveals_tasks: bool = False) -> Fork:
        """Longer branches average more gains each, so fewer of them serve as well.

        On a long branch a node stands for several slots, so that a decision takes no longer in a longer episode. The
        more phones take turns, the more nodes it needs to give each of them a good gain.
        """
        nodes = min(slots, max(_NODES, 4 * cell.num_phones - _NODES))
        return Fork(slots, min(samples, 4 * samples // min(slots, _NODES)), reveals_tasks, stride=slots / nodes)

    if not is_prefetch or cell.demand_slots <= 1:
        later, reveals = cell.num_slots - slot - 2, is_prefetch and cell.demand_slots == 1
        if has_radios:
            return [fork(later, 12), Fork(1, 48, reveals)] if later else [Fork(1, 384, reveals)]
        return [fork(later, 32 if later < _NODES else 16)] if later else []
    if before_reveal := cell.prefetch_slots - slot - 1:
        forks = [fork(before_reveal, 6), fork(cell.demand_slots - 1, 24, reveals_tasks=True)]
    else:
        forks = [fork(cell.demand_slots - 1, 128, reveals_tasks=True)]
    return [*forks, Fork(1, 4)] if has_radios else forks
