"""The correction behind the policy `calibrated`: how often a candidate really runs, given the probability shown."""

import numpy as np

from lp_gym.model.arrays import Floats
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario
from lp_gym.model.tasks.recorded import RecordedPeriods


def can_calibrate(scenario: Scenario) -> bool:
    """Whether the scenario has training periods to fit a correction to."""
    return scenario.source.for_split("train").num_records > 0


class Calibration:
    """An isotonic regression of "it ran" on the probability shown, over the candidates of the training split.

    A mistake about a large candidate costs more than one about a small candidate. So each is weighted by the energy of
    sending it in the demand phase, which under the monomial is proportional to size^m.
    """

    def __init__(self, scenario: Scenario) -> None:
        from scipy.optimize import isotonic_regression

        source = scenario.source.for_split("train")
        if not isinstance(source, RecordedPeriods):
            raise InputError("calibrated corrects recorded predictions: use it on Replay-v0, or choose another policy.")
        if not source.num_records:
            raise InputError(
                "calibrated is fitted to the training split, which has no period: add some, or use trusting."
            )
        records, gain = source.records, np.asarray(scenario.channel.law.typical_gain)
        costs = scenario.energy.last_cost(records.sizes / scenario.demand_slots, gain)
        counts = (records.sizes > 0) & (costs > 0)
        if not counts.any():  # Nothing to learn from, so nothing is corrected.
            self._shown = self._corrected = np.array([0.0, 1.0])
            return
        # In the precision of an observation, so that a probability is looked up exactly where it was fitted.
        self._shown, groups = np.unique(records.probabilities[counts].astype(np.float32), return_inverse=True)
        weights = np.bincount(groups, costs[counts])
        frequencies = np.bincount(groups, (costs * records.ran)[counts]) / weights
        self._corrected = isotonic_regression(frequencies, weights=weights).x

    def __call__(self, probabilities: Floats) -> Floats:
        """(B, L) The corrected probabilities of a prefetch slot. The last column again holds what is left over."""
        shown = probabilities[:, :-1]
        corrected = np.where(shown > 0, np.interp(shown, self._shown, self._corrected), 0.0)
        corrected /= np.maximum(corrected.sum(axis=1, keepdims=True), 1.0)
        return np.column_stack([corrected, np.maximum(1 - corrected.sum(axis=1), 0.0)])
