"""Whole programs: walks over the paper's task-transition graph (its Figure 3)."""

import copy
from collections.abc import Mapping

import numpy as np

from lp_gym.model import checks, sampling
from lp_gym.model.arrays import Floats, Ints, compiled, frozen
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.source import TaskDraws, TaskSource

_MAX_TABLE = 2**25  # Tasks times the widest choice.


class TaskGraph:
    """Tasks with their sizes in bits, the chance of each next task, and the chance of running first.

    A task without successors ends the program. The first task is already running, so it is never fetched.
    """

    def __init__(
        self, sizes: Mapping[str, float], edges: Mapping[str, Mapping[str, float]], start: Mapping[str, float]
    ) -> None:
        self.names = tuple(sizes)
        checks.whole("The number of tasks", len(self.names), 1, checks.MAX_TASKS)
        self._index = {name: position for position, name in enumerate(self.names)}
        self.sizes = frozen(np.array([checks.number(f"The size of task {n!r}", sizes[n], 0, 1e300) for n in sizes]))
        self.width = max(map(len, edges.values()), default=0)
        checks.whole("The number of successors of the widest task", self.width, 1, checks.MAX_CANDIDATES)
        checks.whole("The number of tasks times the widest choice", len(sizes) * self.width, 1, _MAX_TABLE)
        self.successors: Ints = np.full((len(sizes), self.width), -1)  # (tasks, width), padded with -1
        self.probabilities: Floats = np.zeros((len(sizes), self.width))  # (tasks, width), padded with 0
        for name, row in edges.items():
            source = self._position(name)
            if row:
                targets, chances = self._distribution(f"The probabilities after task {name!r}", row)
                self.successors[source, : len(row)], self.probabilities[source, : len(row)] = targets, chances
        self.start: Floats = np.zeros(len(sizes))  # (tasks,)
        targets, chances = self._distribution("The start probabilities", start)
        self.start[targets] = chances
        self.is_final = self.successors[:, 0] < 0  # (tasks,)
        for stuck in np.flatnonzero(self.is_final & (self.start > 0)):
            raise InputError(f"The start task {self.names[stuck]!r} has no successor: add one, or start elsewhere.")
        self.candidate_sizes: Floats = np.where(self.successors < 0, 0.0, self.sizes[self.successors])

    def visits(self, steps: int) -> Floats:
        """How often a walk of at most `steps` transitions runs each task, on average."""
        sources, columns = np.nonzero(self.probabilities)
        targets, chances = self.successors[sources, columns], self.probabilities[sources, columns]
        running, visits = self.start, self.start.copy()
        for _ in range(steps):
            running = np.bincount(targets, running[sources] * chances, len(running)).astype(np.float64)
            visits += running
        return visits

    def _position(self, name: str) -> int:
        if name not in self._index:
            raise InputError(f"The task {name!r} has no size: list it among the tasks, or check its spelling.")
        return self._index[name]

    def _distribution(self, field: str, row: Mapping[str, float]) -> tuple[list[int], Floats]:
        chances = checks.vector(field, list(row.values()), checks.MAX_TASKS)
        return [self._position(name) for name in row], checks.summing_to_one(field, chances)


class Program(TaskSource):
    """Walks of at most `max_tasks` fetch periods, with candidates padded to one width.

    `held_out`, if given, replaces `graph` in the test split. The context is the running task's position in
    the graph's list over the number of tasks, and the periods elapsed over `max_tasks`.
    """

    context_size = 2

    def __init__(self, graph: TaskGraph, max_tasks: int = 10, held_out: TaskGraph | None = None) -> None:
        self.graph, self.held_out = graph, held_out
        self._training_graph = graph
        self.max_periods = checks.whole("program.max_tasks", max_tasks, 1, checks.MAX_PERIODS)
        graphs = [graph] if held_out is None else [graph, held_out]
        self.num_candidates = max(each.width for each in graphs)
        widest = max(float(each.candidate_sizes.sum(axis=1).max()) for each in graphs)
        self.total_bits = checks.positive("The total size of the program's tasks", widest)

    def for_split(self, split: str) -> "Program":
        program = copy.copy(self)
        program.graph = (self.held_out if split == "test" else None) or self._training_graph
        return program

    def periods(self) -> tuple[Ints, Floats]:
        """The tasks during which an episode can fetch, and how many periods it spends in each on average."""
        visits = self.graph.visits(self.max_periods - 1)
        tasks = np.flatnonzero((visits > 0) & ~self.graph.is_final)
        return tasks, visits[tasks]

    def draw(self, rng: np.random.Generator, count: int) -> TaskDraws:
        return self.walk(rng, count, self.graph.start, self.graph.probabilities)

    def running_tasks(self, context: Floats) -> Ints:
        """The position in the graph of the task that runs in each period."""
        return np.rint(context[..., 0] * len(self.graph.names)).astype(np.int64)

    def walk(self, rng: np.random.Generator, count: int, start: Floats, steering: Floats) -> TaskDraws:
        """Walks that begin and move by these chances. The episodes still show the graph's own probabilities."""
        first = np.searchsorted(sampling.cumulative(start), rng.random(count), side="right")
        return self.walk_from(rng, first, steering)

    def walk_from(self, rng: np.random.Generator, first: Ints, steering: Floats) -> TaskDraws:
        """A walk from each of these running tasks."""
        graph, count = self.graph, len(first)
        shape = (count, self.max_periods)
        draws = TaskDraws(
            np.zeros((*shape, self.num_candidates)),
            np.zeros((*shape, self.num_candidates)),
            np.zeros(shape, dtype=np.int64),
            np.zeros(count, dtype=np.int64),
            np.zeros((*shape, 2)),
            np.zeros(shape),
            np.zeros(count, dtype=np.int64),
        )
        _walk(
            graph.successors, graph.probabilities, steering, graph.candidate_sizes, first, rng.random(shape), *draws[:5]
        )
        return draws


@compiled()
def _walk(
    successors: Ints,
    chances: Floats,
    steering: Floats,
    candidate_sizes: Floats,
    first: Ints,
    uniform: Floats,
    sizes: Floats,
    probabilities: Floats,
    tasks: Ints,
    periods: Ints,
    context: Floats,
) -> None:
    for row in range(len(first)):
        running = first[row]
        for period in range(uniform.shape[1]):
            if successors[running, 0] < 0:
                break
            below = 0.0
            for column in range(successors.shape[1]):
                sizes[row, period, column] = candidate_sizes[running, column]
                probabilities[row, period, column] = chances[running, column]
                if chances[running, column] > 0 and below <= uniform[row, period]:
                    tasks[row, period] = column
                below += steering[running, column]
            context[row, period, 0] = running / len(successors)
            context[row, period, 1] = period / uniform.shape[1]
            periods[row] = period + 1
            running = successors[running, tasks[row, period]]
