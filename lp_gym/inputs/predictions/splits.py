"""Dividing runs among the splits by when they start."""

import numpy as np

from lp_gym.model.arrays import Ints
from lp_gym.model.tasks.recorded import TEST, TRAIN, VALIDATION

_VALIDATION_SHARE = 0.2  # Of the runs before the test split.


def splits_of_runs(num_runs: int, holdout: float) -> Ints:
    """The split of each run, earliest first. The share `holdout` is for testing."""
    first_test = num_runs - int(holdout * num_runs + 0.5)
    first_validation = first_test - int(_VALIDATION_SHARE * first_test + 0.5)
    splits = np.full(num_runs, TRAIN, dtype=np.int64)
    splits[first_validation:] = VALIDATION
    splits[first_test:] = TEST
    return splits
