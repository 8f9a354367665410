"""What a phone can make of an estimate of its gain.

Under the monomial, b bits are expected to cost b^m E[1/g | shown]. So the phone may plan as if it knew the gain, and
that gain were 1 ÷ E[1/g | shown]: the *planned* gain. docs/reference/optimum.md says when that is the best it can do.
"""

import functools
import math

import numpy as np

from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.scenario import Scenario

_REACH, _STEPS = 8, 32  # Noise is tabulated out to this many standard deviations, with this many steps in each.
_LEAST_NOISE = 1e-6  # In log gain. Less is lost in the rounding of an observation.
_CELL = 0.002  # Independent planned gains this close in log gain are merged, which errs by less than its square.
_APART = 1e-9  # In log gain: what tells two states apart whose planned gains would be equal.


class Belief:
    """The planned gains on a channel of the law `truth`, which `is_fitted` if its gains only stand for bins.

    Attributes:
        law: The law of the planned gains.
        is_certain: Whether the planned gain is the true one, so that the estimate takes nothing away.
        is_exact: Whether the planned gain is all that can be known of this slot and of the later ones, and follows
            `law`. Noise on a chain is not: there the earlier slots say more.
    """

    def __init__(self, truth: GainLaw, noise_db: float = 0.0, delay: int = 0, is_fitted: bool = False) -> None:
        self._truth = truth = truth.simplest
        self._is_plain, self._is_fitted = not (noise_db or delay), is_fitted
        self.is_certain = self._is_plain or (len(truth.gains) == 1 and not is_fitted)
        self.is_exact = self._is_plain or not (is_fitted or (noise_db and truth.has_memory))
        self.law = truth
        if self._is_plain:
            return
        # E[1/g] of the slot that is played, for each gain of the slot that is shown.
        inverse = truth.transitions @ (1 / truth.gains) if delay else 1 / truth.gains
        if len(inverse) == 1:  # What is shown says nothing.
            self.law = GainLaw.independent(1 / inverse, [1.0])
            self._shown, self._planned = np.zeros(1), -np.log(inverse)
        elif noise_db:
            noise = _Noise(truth, inverse, max(noise_db * math.log(10) / 10, _LEAST_NOISE))
            self.law = noise.chain() if truth.has_memory else noise.independent_law()
            self._shown, self._planned = noise.shown, noise.planned
        else:
            self._shown, self._planned = np.log(truth.gains), _apart(-np.log(inverse))
            self.law = GainLaw(np.exp(self._planned), truth.stationary, truth.transitions)

    def planned(self, shown: Floats) -> Floats:
        """The gain to plan with, for shown gains of any shape."""
        if self._is_plain:
            return shown
        logs = np.log(shown)
        result: Floats = np.exp(self._between_bins(logs) if self._is_fitted else self._read(logs))
        return result

    def _read(self, logs: Floats) -> Floats:
        return np.interp(logs, self._shown, self._planned)

    def _between_bins(self, logs: Floats) -> Floats:
        """Measured gains lie between a fit's and beyond them. Beyond them, the planned gain keeps its mean slope."""
        levels, weights = np.log(self._truth.gains), self._truth.stationary
        planned, centred = self._read(levels), levels - weights @ levels
        slope = (weights * centred) @ planned / (weights @ centred**2) if len(levels) > 1 else 1.0
        result: Floats = np.interp(logs, levels, planned) + slope * (logs - logs.clip(levels[0], levels[-1]))
        return result


class _Noise:
    """An even grid of shown gains around each true one. All gains here are logarithms."""

    def __init__(self, truth: GainLaw, inverse: Floats, deviation: float) -> None:
        self._truth, self._possible = truth, truth.stationary > 1e-200
        levels, step = np.log(truth.gains[self._possible]), deviation / _STEPS
        centres, offsets = np.rint(levels / step), np.arange(-_REACH * _STEPS, _REACH * _STEPS + 1)
        shown = step * (centres[:, None] + offsets)
        # Neighbouring gains share the points that they have in common, and the grid skips what lies far from all.
        firsts = np.minimum(np.diff(centres, prepend=centres[0]), len(offsets)).cumsum().astype(np.int64)
        self._points: Ints = firsts[:, None] + np.arange(len(offsets))
        self.shown = np.zeros(self._points[-1, -1] + 1)
        self.shown[self._points] = shown
        self._likelihood = np.exp(-0.5 * ((shown - levels[:, None]) / deviation) ** 2)
        self._likelihood /= self._likelihood.sum(axis=1, keepdims=True)
        self._chances, self._inverse = self._summed(truth.stationary), self._summed(truth.stationary * inverse)
        self.planned: Floats = np.log(self._chances / self._inverse)

    def independent_law(self) -> GainLaw:
        cells = np.unique(np.rint(self.planned / _CELL), return_inverse=True)[1]
        chances = np.bincount(cells, self._chances)
        return GainLaw.independent(chances / np.bincount(cells, self._inverse), chances)

    def chain(self) -> GainLaw:
        """A chain over bins of the planned gain, one around each true state's, with the right chance of each pair."""
        truth, possible = self._truth, self._possible
        centres = self.planned[self._points[:, _REACH * _STEPS]]
        centres = np.sort(centres[np.unique(np.rint(centres / _CELL), return_index=True)[1]])
        edges = (centres[:-1] + centres[1:]) / 2
        bins = np.searchsorted(edges, self.planned)
        falls_in = np.zeros((len(self._points), len(centres)))  # The chance of each bin in each true state.
        np.add.at(falls_in, (np.arange(len(falls_in))[:, None], bins[self._points]), self._likelihood)
        pairs = falls_in.T @ (truth.stationary[:, None] * truth.transitions)[np.ix_(possible, possible)] @ falls_in
        chances = np.bincount(bins, self._chances).astype(np.float64)
        gains, transitions = chances / np.bincount(bins, self._inverse), pairs / pairs.sum(axis=1, keepdims=True)
        return GainLaw(gains, chances, transitions, np.exp(edges) if len(edges) else None)

    def _summed(self, by_gain: Floats) -> Floats:
        """At each shown gain, the sum over the true gains of a value times the likelihood."""
        weights = by_gain[self._possible, None] * self._likelihood
        return np.bincount(self._points.ravel(), weights.ravel()).astype(np.float64, copy=False)


def _apart(logs: Floats) -> Floats:
    """The same values, with ties broken: a solver tells the state from the planned gain."""
    result: Floats = logs + _APART * np.argsort(np.argsort(logs))
    return result


_belief = functools.lru_cache(maxsize=64)(Belief)


def belief_of(scenario: Scenario) -> Belief:
    """The belief of one phone. Without an estimate its planned gains are the true ones."""
    channel, estimate = scenario.channel, scenario.estimate
    return _belief(channel.law, estimate.noise_db, estimate.delay, not channel.exact)
