"""Offload or not, prefetch or not: the ways in which one phone can get its tasks done, side by side."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lp_gym.baselines import lower_bound_energy, no_prefetch_energy, policy_names
from lp_gym.baselines.optimum.selection import has_optimum, is_solved
from lp_gym.evaluation.comparison import evaluate
from lp_gym.evaluation.results import Interval, Result
from lp_gym.model.arrays import Bools, Floats
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program
from lp_gym.model.tasks.recorded import RecordedPeriods

_ROUNDING = 1e-9


class Way(NamedTuple):
    """Means an episode. A figure that has no interval is exact, and `fine` is `cost` less `battery_energy`."""

    way: str
    policy: str | None
    battery_energy: float
    battery_energy_ci: Interval | None
    missed_share: float
    missed_share_ci: Interval | None
    fine: float | None  # None if bits are late under a law that allows none; and so is the cost.
    cost: float | None
    cost_ci: Interval | None


def compare_ways(
    phone: Scenario, episodes: int, seed: int, progress: Callable[[int, int], None] | None = None
) -> tuple[list[Way], list[str]]:
    """The ways for a phone whose tasks are fixed, a program or a replay; and what they must be read with."""
    best = policy_names(phone)[-1]
    scores = evaluate(phone, ["no-prefetch", best], episodes=episodes, seed=seed, split=phone.split, progress=progress)
    waiting = float(no_prefetch_energy(phone)) if is_solved(phone) else None
    least = float(lower_bound_energy(phone)) if has_optimum(phone) else None
    ways = [
        _offloading("offload, no prefetch", scores["no-prefetch"], waiting, phone.has_fines),
        _offloading("offload and prefetch", scores[best], least, phone.has_fines),
    ]
    if phone.processor is None:
        return ways, list(scores.notes)
    local, notes = _all_on_the_phone(phone)
    return [local, *ways], [*notes, *scores.notes]


def _offloading(name: str, result: Result, exact_cost: float | None, has_fines: bool) -> Way:
    cost, cost_ci = (result.energy, result.energy_ci) if exact_cost is None else (exact_cost, None)
    if not has_fines:
        return Way(name, result.policy, cost, cost_ci, 0.0, None, 0.0, cost, cost_ci)
    assert result.battery_energy is not None and result.missed_share is not None
    battery, missed = min(result.battery_energy, cost), (result.missed_share, result.missed_share_ci)
    return Way(name, result.policy, battery, result.battery_energy_ci, *missed, cost - battery, cost, cost_ci)


def _all_on_the_phone(phone: Scenario) -> tuple[Way, list[str]]:
    """With the radio off. The processor's cost is convex, so it spreads a task evenly over the demand slots."""
    processor, price, slots = phone.processor, phone.energy.late_price, phone.demand_slots
    assert processor is not None
    most, (sizes, counts) = slots * float(processor.bits_at(np.array(price))), _tasks(phone)
    is_late = sizes > most * (1 + _ROUNDING)
    battery = slots * float(np.sum(counts * processor.energy(np.minimum(sizes, most) / max(slots, 1))))
    late = float(np.sum(counts * (sizes - most), where=is_late))
    missed = _chance_of_any(phone.source, is_late) if isinstance(phone.source, Program) else counts @ is_late
    charge = price * late if late else 0.0
    fine, cost = (charge, battery + charge) if math.isfinite(charge) else (None, None)
    notes = []
    if late and most < slots * processor.capacity:
        notes.append(
            f"The processor stops at {most / (slots * processor.capacity):.0%} of cpu.max_hz, where one bit more costs "
            "as much as its fine. Raise the fine to miss fewer deadlines."
        )
    return Way("all on the phone", None, battery, None, min(float(missed), 1.0), None, fine, cost, None), notes


def _tasks(phone: Scenario) -> tuple[Floats, Floats]:
    """The sizes of the tasks that can run, and how often each does in an episode."""
    source = phone.source
    if isinstance(source, RecordedPeriods):
        return source.records.needed, np.full(source.num_records, 1 / source.num_records)
    if isinstance(source, Program):
        graph = source.graph
        return graph.candidate_sizes, graph.visits(source.max_periods - 1)[:, None] * graph.probabilities
    return np.array(phone.sizes), np.array(phone.probabilities)


def _chance_of_any(program: Program, is_late: Bools) -> float:
    """That a walk meets one of these candidates. Each round looks one period further ahead from each task."""
    graph = program.graph
    chances = np.zeros(len(graph.names))
    for _ in range(program.max_periods):
        chances = (graph.probabilities * np.where(is_late, 1.0, chances[graph.successors])).sum(axis=1)
    return float(graph.start @ chances)
