"""Predictions for an event log, from how often each task followed another in other runs."""

from collections.abc import Iterator

import numpy as np

from lp_gym.inputs.predictions.ranking import Candidates, check_size, likeliest
from lp_gym.inputs.predictions.splits import splits_of_runs
from lp_gym.inputs.tables.options import quoted
from lp_gym.inputs.tasks.events import EventLog
from lp_gym.model.arrays import Bools, Floats, Ints
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.recorded import TEST, TRAIN, VALIDATION, Records

_FOLDS = 10


def predict_by_frequency(log: EventLog, holdout: float, max_candidates: int) -> Records:
    """A period for each event: its candidates are the task's likeliest successors, and what ran is what came next."""
    count, splits = len(log.tasks), splits_of_runs(log.num_runs, holdout)[log.runs]
    following, needed = log.following, np.empty(count)
    parts = []
    for predicted, known in _parts(log.runs, splits):
        sizes = _sizes_by(log, known)
        parts.append((predicted, _successors(log, known, sizes, max_candidates)))
        needed[predicted] = sizes[following[predicted]]

    width = max(successors.tasks.shape[1] for _, successors in parts)
    check_size(count, width)
    shown = Candidates(np.full((count, width), -1, dtype=np.int64), np.zeros((count, width)), np.zeros((count, width)))
    for predicted, successors in parts:
        for column, by_task in zip(shown, successors, strict=True):
            column[predicted, : by_task.shape[1]] = by_task[log.tasks[predicted]]
    return Records(*shown, following, _with_new_tasks(log, splits, needed), log.runs, splits)


def _parts(runs: Ints, splits: Ints) -> Iterator[tuple[Bools, Bools]]:
    """Sets of events to predict, each with the events that its predictor knows. None knows its own run, or a test run.

    A predictor that had seen the training periods would look far better there than it is, and a learner would come to
    trust it. So the training runs are dealt into folds, and each fold is predicted from the others.
    """
    is_training = splits == TRAIN
    for fold in range(_FOLDS):
        in_fold = runs % _FOLDS == fold
        yield is_training & in_fold, is_training & ~in_fold
    yield splits == VALIDATION, is_training
    yield splits == TEST, splits != TEST


def _sizes_by(log: EventLog, known: Bools) -> Floats:
    """Each task's size by the known events alone, or NaN if they give none."""
    seen = log._replace(runs=log.runs[known], tasks=log.tasks[known], sizes=log.sizes[known])
    sizes = np.where(np.bincount(seen.tasks, minlength=len(log.names)), seen.task_sizes(range(log.num_runs)), np.nan)
    sizes[-1] = 0.0  # The end of a run.
    return sizes


def _successors(log: EventLog, known: Bools, sizes: Floats, limit: int) -> Candidates:
    """A row of candidates for each task. A successor of unknown size cannot be fetched, so it is not offered."""
    num_tasks = len(log.names)
    pairs, counts = np.unique(log.tasks[known] * num_tasks + log.following[known], return_counts=True)
    sources, targets = np.divmod(pairs, num_tasks)
    frequencies = counts / np.bincount(sources, counts)[sources]
    sized = ~np.isnan(sizes[targets])
    return likeliest(
        sources[sized], Candidates(targets[sized], sizes[targets[sized]], frequencies[sized]), num_tasks, limit
    )


def _with_new_tasks(log: EventLog, splits: Ints, needed: Floats) -> Floats:
    """A task that was new to its predictor needs what its own row says, or else what other rows so far say."""
    needed = np.where(np.isnan(needed), np.roll(log.sizes, -1), needed)
    for split in np.unique(splits[np.isnan(needed)]):
        missing = np.isnan(needed) & (splits == split)
        needed[missing] = _sizes_by(log, splits <= split)[log.following[missing]]
    for task in log.following[np.isnan(needed)][:1]:
        raise InputError(
            f"The task {quoted(log.names[task])} runs before any row has given its size: give it one, or 0 if it "
            "needs no input, or set replay.default_size."
        )
    return needed
