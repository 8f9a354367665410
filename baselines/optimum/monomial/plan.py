"""The monomial's prefetch phase, solved once for a batch of instances and then read anywhere."""

from functools import cached_property

import numpy as np

from lp_gym.baselines.optimum.monomial import cost_to_go
from lp_gym.baselines.optimum.planning import Decision
from lp_gym.baselines.paper import waterfill
from lp_gym.envs.state import State, owed_bits
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError
from lp_gym.model.energy.monomial import Monomial

_MAX_LOG_WEIGHT = 575.0  # The programme needs g^e, relative to the channel's own scale, within 1e±250.


class Units:
    """A channel and a demand phase as the programme takes them: with gains in the unit that makes ξ near 1."""

    def __init__(self, energy: Monomial, rule: GainLaw, log_capacity: Floats) -> None:
        self.rule, self.order, power = rule, energy.order, energy.order - 1
        self._centre = (log_capacity.min() + log_capacity.max()) / 2
        log_weights = np.log(rule.gains) / power - self._centre
        if max(log_weights.max(), log_capacity.max() - self._centre) > _MAX_LOG_WEIGHT:
            raise InputError(
                f"monomial_order = {self.order:g} is too close to 1 for the exact optimum on this channel, since "
                "g^(1/(m-1)) overflows: raise monomial_order."
            )
        xi, arrivals = np.exp(-power * (log_capacity - self._centre)), rule.transitions.T.copy()
        self.problem = cost_to_go.Problem(self.order, np.exp(log_weights), arrivals, xi)
        self.energy = energy.coefficient * np.exp(-power * self._centre)

    def weights(self, gains: Floats) -> Floats:
        result: Floats = np.exp(np.minimum(np.log(gains) / (self.order - 1) - self._centre, _MAX_LOG_WEIGHT))
        return result


class MonomialPlan:
    """A `Plan` for `slots` prefetch slots. It can be asked about the first `kept` of them."""

    def __init__(self, units: Units, sizes: Floats, probabilities: Floats, slots: int, kept: int) -> None:
        self._units = units
        self._needed = owed_bits(sizes, probabilities).sum(axis=1)
        self._bits = np.where(self._needed > 0, self._needed, 1.0)
        self._energy = units.energy * self._needed**units.order
        tables = cost_to_go.solve(sizes / self._bits[:, None], probabilities, units.problem, slots, kept)
        if tables is None or not np.isfinite(tables[0].entries[..., :3]).all():
            raise InputError(
                "The exact optimum cannot reach its accuracy on this scenario: narrow the range of the gains, or "
                "raise monomial_order."
            )
        self._tables = tables

    @property
    def expected(self) -> Floats:
        return self.expected_after(None)

    def expected_after(self, previous_gain: Floats | None) -> Floats:
        """The least expected energy before the first gain is seen, given the gain before it or else stationary."""
        rule = self._units.rule
        chances = rule.stationary if previous_gain is None else rule.transitions[rule.rows(previous_gain)]
        result: Floats = self._energy * (self._openings * chances).sum(axis=1)
        return result

    def decide(self, slot: int, instance: Ints, sent: Floats, gain: Floats) -> Decision:
        return self._read(slot, instance, sent, gain, self._units.weights(gain))

    def ahead(self, slot: int, instance: Ints, sent: Floats, gain: Floats) -> Floats:
        return self._read(slot, instance, sent, gain, np.zeros(len(gain))).value

    def shares(self, slot: int, instance: Ints, state: State) -> Floats:
        sent = np.maximum(self._needed[instance] - state.owed.sum(axis=1), 0.0)
        bits = self.decide(slot, instance, sent, state.gain).bits
        return waterfill.shares_of_total(state.remaining, state.probabilities, self._units.order, bits)

    @cached_property
    def _openings(self) -> Floats:
        """(U, Q) The cost-to-go at each of the law's gains, with nothing sent."""
        rule, problem, count = self._units.rule, self._units.problem, len(self._bits)
        which = np.arange(count).repeat(len(rule.gains))
        rows, weights = np.tile(rule.rows(rule.gains), count), np.tile(problem.weights, count)
        values = cost_to_go.read(self._tables[0], which, rows, np.zeros(len(which)), weights, problem.order)[1]
        return values.reshape(count, len(rule.gains))

    def _read(self, slot: int, instance: Ints, sent: Floats, gain: Floats, weights: Floats) -> Decision:
        rows, unit = self._units.rule.rows(gain), self._bits[instance]
        bits, values = cost_to_go.read(self._tables[slot], instance, rows, sent / unit, weights, self._units.order)
        return Decision(bits * unit, values * self._energy[instance])
