"""Deep fades and costly tasks, drawn on purpose.

This is importance sampling. Each ordinary episode gets a partner from a tilted law q that favours what costs most.
Whatever happens in a slot of either is weighted by f ÷ (f + q), where f and q are the chances of all that has been
drawn up to then under the true law and the tilted one. The weights never exceed 1, and the pair's weighted sum is
unbiased for any policy.
"""

from typing import NamedTuple

import numpy as np

from lp_gym.model import sampling
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.episodes import Episodes, draw_history
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.program import Program

_TILTED_SLOTS = 1.5  # How many of a partner's gains are drawn in proportion to their cost, on average.
_TILTED_TASKS = 0.5  # The chance that a task is.


class Weights(NamedTuple):
    """Of B episodes."""

    periods: Floats  # (B, P) for what is known when a period opens, before its first gain
    slots: Floats  # (B, P, N) for what is known once a slot's gain is

    def select(self, rows: Ints) -> "Weights":
        return Weights(self.periods[rows], self.slots[rows])

    @classmethod
    def even(cls, scenario: Scenario, count: int) -> "Weights":
        shape = (count, scenario.source.max_periods)
        return cls(np.ones(shape), np.ones((*shape, scenario.num_slots)))


def needs_partners(scenario: Scenario) -> bool:
    """Whether anything is drawn that a later decision's cost depends on."""
    tasks_matter = scenario.demand_slots > 1 or scenario.source.max_periods > 1 or scenario.radio is not None
    return len(scenario.channel.law.gains) > 1 or (tasks_matter and scenario.num_candidates > 1)


def hardships(scenario: Scenario, episodes: Episodes) -> Floats:
    """(2, B) How costly each episode's gains and tasks are, where their laws' means are 1.

    A sample without partners whose mean falls far short of 1 has missed rare fades or tasks.
    """
    found = np.ones((scenario.num_phones, 2, episodes.count))
    for number, phone in enumerate(scenario.phones):
        own, law = episodes.of_phone(number), phone.channel.law
        if phone.channel.exact and needs_partners(phone):
            found[number, 0] = _gain_cost(phone, own.gains).mean(axis=1) / (
                law.stationary @ _gain_cost(phone, law.gains)
            )
        if phone.source.exact and needs_partners(phone) and phone.demand_slots:
            costs = _task_cost(phone, own.sizes[:, 0]) + 1e-300
            drawn = costs[np.arange(episodes.count), own.tasks[:, 0]]
            found[number, 1] = drawn / (own.probabilities[:, 0] * costs).sum(axis=1).clip(min=1e-300)
    result: Floats = found.mean(axis=0)
    return result


def _gain_cost(phone: Scenario, gains: Floats) -> Floats:
    typical = phone.total_bits / phone.num_candidates / max(phone.demand_slots, 1)
    return phone.energy.last_cost(np.asarray(typical), gains) + 1e-300


def _task_cost(phone: Scenario, sizes: Floats) -> Floats:
    return phone.energy.last_cost(sizes / max(phone.demand_slots, 1), np.asarray(phone.channel.law.typical_gain))


class Proposal:
    """The tilted law q of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, law = scenario, scenario.channel.law
        self._law, self._length = law, scenario.num_slots * scenario.source.max_periods
        self._share = min(_TILTED_SLOTS / self._length, 0.5)
        costs = _gain_cost(scenario, law.gains)
        self._mean_first, self._mean_next = law.stationary @ costs, law.transitions @ costs
        self._first = sampling.cumulative(law.stationary * self._odds(costs, self._mean_first))
        self._next = sampling.cumulative(law.transitions * self._odds(costs, self._mean_next[:, None]))
        if isinstance(source := scenario.source, Program):
            self._start_odds, self._edge_odds = self._program_odds(source)

    def partners(self, ordinary: Episodes, rng: np.random.Generator) -> Episodes:
        """A tilted episode for each ordinary one. Outside a program it keeps the sizes and probabilities."""
        scenario, count = self._scenario, len(ordinary.periods)
        uniform = rng.random((count, self._length))
        if self._law.has_memory:
            gains = self._law.gains[sampling.walk_chain(self._first, self._next, uniform)]
        else:
            gains = self._law.gains[np.searchsorted(self._first, uniform, side="right")]
        history = draw_history(scenario, rng, gains[:, 0]) if ordinary.history.size else ordinary.history
        if isinstance(program := scenario.source, Program):
            graph = program.graph
            walks = program.walk(rng, count, graph.start * self._start_odds, graph.probabilities * self._edge_odds)
            return Episodes(*walks, gains, history, ordinary.noise)
        chances = ordinary.probabilities * self._task_odds(_task_cost(scenario, ordinary.sizes), ordinary.probabilities)
        tasks = sampling.pick(sampling.cumulative(chances), rng.random((count, 1)))
        return ordinary._replace(tasks=tasks, gains=gains, history=history)

    def weights(self, episodes: Episodes) -> Weights:
        """Those of ordinary episodes and of partners alike."""
        count, slots = len(episodes.periods), self._scenario.num_slots
        means = np.column_stack(
            [np.full(count, self._mean_first), self._mean_next[self._law.rows(episodes.gains[:, :-1])]]
        )
        steps = np.log(self._odds(_gain_cost(self._scenario, episodes.gains), means)).reshape(count, -1, slots)
        start, tasks = self._drawn_task_odds(episodes)
        reveal = self._scenario.prefetch_slots
        by_period = np.cumsum(steps.sum(axis=2) + tasks, axis=1)
        periods = start[:, None] + np.column_stack([np.zeros(count), by_period[:, :-1]])
        within = periods[..., None] + np.cumsum(steps, axis=2) + tasks[..., None] * (np.arange(slots) >= reveal)
        return Weights(*(1 / (1 + np.exp(np.minimum(log_odds, 700.0))) for log_odds in (periods, within)))

    def _odds(self, costs: Floats, mean: Floats) -> Floats:
        """q ÷ f for a gain."""
        return 1 - self._share + self._share * costs / mean

    @staticmethod
    def _task_odds(costs: Floats, probabilities: Floats) -> Floats:
        """q ÷ f for each of the candidates along the last axis."""
        mean = (probabilities * costs).sum(axis=-1, keepdims=True)
        result: Floats = (
            1 - _TILTED_TASKS + _TILTED_TASKS * np.divide(costs, mean, out=np.ones_like(costs), where=mean > 0)
        )
        return result

    def _program_odds(self, program: Program) -> tuple[Floats, Floats]:
        """q ÷ f for the first task and for each edge. A task's cost includes what is likely to follow it."""
        graph = program.graph
        own, ahead = _task_cost(self._scenario, graph.candidate_sizes), np.zeros(len(graph.names))
        edges = own
        for _ in range(min(program.max_periods, 100)):
            edges = own + ahead[graph.successors]
            ahead = (graph.probabilities * edges).sum(axis=1)
        return self._task_odds(ahead, graph.start), self._task_odds(edges, graph.probabilities)

    def _drawn_task_odds(self, episodes: Episodes) -> tuple[Floats, Floats]:
        """log q ÷ f of each episode's first task (B,), and of the task revealed in each period (B, P)."""
        if isinstance(program := self._scenario.source, Program):
            running = program.running_tasks(episodes.context)
            return np.log(self._start_odds[running[:, 0]]), np.log(self._edge_odds[running, episodes.tasks])
        odds = self._task_odds(_task_cost(self._scenario, episodes.sizes), episodes.probabilities)
        return np.zeros(len(odds)), np.log(np.take_along_axis(odds, episodes.tasks[..., None], axis=2)[..., 0])
