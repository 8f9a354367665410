"""The expected energy of a cell's last slot under the monomial, in which every phone sends all that it owes.

Phone k adds X_k = r w to the load, where r is what remains of the task that runs and w is the weight of its gain. The
X_k are independent, so the moments of their sum S follow from their own: Σ_j E[S^j] z^j / j! is the product of the
phones' series Σ_j E[X_k^j] z^j / j!. That gives E[S^m] exactly for a whole m, without a sum over the L^K tasks.

Any other m is n − α for a whole n, and S^−α = ∫ t^(α−1) e^(−tS) dt / Γ(α). The factor e^(−tS) is a product over the
phones too. So the same series serve, with a factor e^(−t X_k) in each moment, at the nodes t of a quadrature rule.
"""

import functools
import math

import numpy as np

from lp_gym.envs.state import State, owed_bits
from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.scenario import Scenario

_NODE_STEP = 0.7  # Between the rule's nodes, in log t. Its relative error is then about 1e-5.
_TABLE_STEP = 0.01  # Between the entries of the table of moments, in log(t r).
_MAX_ORDER = 100  # Factorials overflow not far above it.
_NUMBERS_AT_ONCE = 2**19


class LastSlot:
    """The expectation for one cell.

    `energy` works in the cell's units. The other methods are for solvers, and work in units in which no phone holds
    more than one bit, a gain's weight is that of `weights`, and a slot costs (Σ X_k)^m. In their shapes, "..." stands
    for any axes of cases. A series is (n, T, ...): n coefficients at each of the T nodes.
    """

    def __init__(self, cell: Scenario) -> None:
        self._cell, self._order = cell, cell.monomial_order
        checks.number("monomial_order, to score or to train a cell,", self._order, 1, _MAX_ORDER)
        self._terms = math.ceil(self._order)
        self._laws = [phone.channel.law for phone in cell.phones]
        inverses = np.array([float(law.stationary @ (1 / law.gains)) for law in self._laws])
        coefficients = np.array([phone.energy_coefficient for phone in cell.phones])
        dearest = int((coefficients * inverses).argmax())
        self._coefficient, self._unit = coefficients[dearest], float(inverses[dearest]) ** (1 / self._order)
        self._units = self._unit * (self._coefficient / coefficients) ** (1 / self._order)
        ends = self.weights(np.array([law.gains[[0, -1]] for law in self._laws]).T)
        loads = _smallest_share(cell) * float(ends.min()), cell.num_phones * float(ends.max())
        self._tables = [
            _table(law, self._order, unit, *loads) for law, unit in zip(self._laws, self._units, strict=True)
        ]
        self._rule_weights = self._tables[0].weights
        #: About how many numbers the work on one case holds at once.
        self.numbers_per_case = (3 * cell.num_phones + 4 * cell.num_candidates) * self._terms * len(self._rule_weights)

    def energy(self, remaining: Floats, probabilities: Floats, previous_gains: Floats | None) -> Floats:
        """(B,) The mean energy a phone, over the tasks and the last gains.

        `remaining` and `probabilities` are (B, K, L). `previous_gains` (B, K) are those of the slot before the last,
        or None if there is none.
        """
        rows = np.full(remaining.shape[1::-1], -1) if previous_gains is None else self.rows(previous_gains)
        if self._cell.demand_slots == 0:
            remaining, probabilities = all_that_is_possible(remaining, probabilities)
        scale, bits = normalised(remaining, probabilities)
        energies, count = np.empty(len(bits)), max(_NUMBERS_AT_ONCE // self.numbers_per_case, 1)
        for first in range(0, len(bits), count):
            part = slice(first, first + count)
            left, chances = (np.ascontiguousarray(each[part].transpose(1, 2, 0)) for each in (bits, probabilities))
            # The cost is homogeneous of degree m in the bits, so it is Σ bits × slope / m.
            energies[part] = (left * self.slopes(left, chances, rows[:, part])).sum(axis=(0, 1)) / self._order
        return self.energy_unit(scale) * energies

    def of_state(self, state: State, sent: Floats | None = None) -> Floats:
        """`energy` if the last slot followed the state's own, in which (B, K, L) bits are `sent`.

        The state's rows are the phones. It is from before its slot, so the tasks are not yet revealed by that slot.
        """
        by_cell = (-1, self._cell.num_phones, self._cell.num_candidates)
        remaining = state.remaining.reshape(by_cell) - (0.0 if sent is None else sent)
        previous_gains = state.gain.reshape(by_cell[:2]) if self._cell.num_slots > 1 else None
        return self.energy(remaining, state.probabilities.reshape(by_cell), previous_gains)

    def energy_unit(self, scale: Floats) -> Floats:
        """The energy that a solver's cost of 1 stands for, if its one bit stands for `scale`."""
        unit: Floats = self._coefficient * (scale * self._unit / self._cell.num_phones) ** self._order
        return unit

    def weights(self, gains: Floats) -> Floats:
        """(..., K) What one bit adds to the load at these gains."""
        weights: Floats = gains ** (-1 / self._order) / self._units
        return weights

    def rows(self, gains: Floats) -> Ints:
        """(K, ...) The channels' states after the gains (..., K)."""
        return np.stack([law.rows(gains[..., phone]) for phone, law in enumerate(self._laws)])

    def slopes(self, remaining: Floats, probabilities: Floats, rows: Ints) -> Floats:
        """(K, L, ...) The derivative of the expected cost in each candidate's remaining bits."""
        phones = list(zip(range(len(rows)), remaining, probabilities, rows, strict=True))
        series = [self.series(*phone) for phone in phones]
        before, slopes = self.nobody(rows.shape[1:]), np.empty(remaining.shape)
        for number, after in enumerate(self.later_phones(series)):
            slopes[number] = self.derivatives(product(before, after), *phones[number])[0]
            before = product(before, series[number])
        return slopes

    def nobody(self, shape: tuple[int, ...]) -> Floats:
        """The series of a load of 0."""
        series = np.zeros((self._terms, len(self._rule_weights), *shape))
        series[0] = 1.0
        return series

    def series(self, phone: int, remaining: Floats, probabilities: Floats, rows: Ints) -> Floats:
        """One phone's series. `remaining` and `probabilities` are (L, ...), and `rows` are the channel's states."""
        moments, factor, coefficients = self._tables[phone].moments(remaining, rows), probabilities, []
        for power in range(self._terms):
            coefficients.append((factor * moments[power]).sum(axis=1))
            factor = factor * remaining
        return np.array(coefficients)

    def later_phones(self, series: list[Floats]) -> list[Floats]:
        """For each phone, the series of the load of all those after it."""
        products = [self.nobody(series[0].shape[2:])]
        for own in reversed(series[1:]):
            products.append(product(own, products[-1]))
        return products[::-1]

    def derivatives(
        self, others: Floats, phone: int, remaining: Floats, probabilities: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        """Two derivatives (L, ...) in one phone's remaining bits, given the series of the other phones' load.

        They are p m E[w S^(m−1)] and p m (m − 1) E[w² S^(m−2)], each given that the candidate runs.
        """
        moments, found = self._tables[phone].moments(remaining, rows), []
        weighted = others[:, :, None] * self._rule_weights.reshape(-1, *[1] * remaining.ndim)
        for times, factor in ((1, self._order), (2, self._order * (self._order - 1))):
            degree, total = self._terms - times, 0.0
            for power in range(degree, -1, -1):  # Horner's rule in the remaining bits.
                term = (weighted[degree - power] * moments[power + times]).sum(axis=0)
                total = total * remaining + math.perm(power + times, times) * term
            found.append(probabilities * (factor * math.factorial(degree) * total))
        return found[0], found[1]


def product(first: Floats, second: Floats) -> Floats:
    """The series of the sum of two independent loads."""
    result: Floats = first[0] * second
    for power in range(1, len(first)):
        result[power:] += first[power] * second[:-power]
    return result


def all_that_is_possible(remaining: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Each phone's possible tasks as one certain task, for when all of them must arrive: both are (B, K, 1)."""
    owed = owed_bits(remaining, probabilities).sum(axis=2, keepdims=True)
    return owed, np.ones(owed.shape)


def normalised(remaining: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
    """Each cell's largest possible task (B,), and the bits of the possible tasks (B, K, L) in units of it."""
    possible = owed_bits(remaining, probabilities)
    scale = possible.max(axis=(1, 2))
    return scale, possible / np.where(scale > 0, scale, 1.0)[:, None, None]


def _smallest_share(cell: Scenario) -> float:
    """The share of the largest task below which bits add too little to count, however rare that task is."""
    given = [chance for phone in cell.phones for chance in phone.probabilities or () if chance > 0]
    return float(
        min(1e-8 * max(min(given, default=1.0), 1e-30), 1e-3**cell.monomial_order) ** (1 / cell.monomial_order)
    )


class _MomentTable:
    """E[w^j e^(−t r w)] / j! for j up to n, after each state of the channel. The last state is the stationary law."""

    def __init__(self, law: GainLaw, order: float, unit: float, lowest_load: float, highest_load: float) -> None:
        w, terms = law.gains ** (-1 / order) / unit, math.ceil(order)
        chances = np.vstack([law.transitions, law.stationary])
        powers = np.array([chances * w**power / float(math.factorial(power)) for power in range(terms + 1)])
        self._has_memory, self._is_whole = law.has_memory, terms == order
        if self._is_whole:
            self.weights, self._values = np.ones(1), powers.sum(axis=2)
            return
        self._log_nodes, self.weights = _rule(terms - order, lowest_load, highest_load)
        self._lowest = math.log(1e-6 / w.max())
        products = np.exp(np.arange(self._lowest, self._log_nodes[-1] + 3 * _TABLE_STEP, _TABLE_STEP))
        self._values = np.stack([powers @ np.exp(-each * w) for each in products], axis=2)

    def moments(self, remaining: Floats, rows: Ints) -> Floats:
        """(n + 1, T, L, ...), or a shape that broadcasts to it."""
        states = rows[None, None] if self._has_memory else np.zeros((1,) * (remaining.ndim + 1), np.int64)
        if self._is_whole:
            return np.take(self._values, states, axis=1)
        log_products = np.add.outer(self._log_nodes, np.log(np.maximum(remaining, 1e-300)))
        places = np.maximum(log_products - self._lowest, 0.0) / _TABLE_STEP
        columns = places.astype(np.int64)
        flat, entries = self._values.reshape(len(self._values), -1), states * self._values.shape[2] + columns
        below, above = flat.take(entries, axis=1), flat.take(entries + 1, axis=1)
        result: Floats = below + (places - columns) * (above - below)
        return result


_table = functools.lru_cache(maxsize=128)(_MomentTable)


def _rule(power: float, low: float, high: float) -> tuple[Floats, Floats]:
    """log t and weights such that Σ weight e^(−t x) is x^−power for x from `low` to `high`, and less below.

    It is the trapezoid rule in log t. One node at their mean stands for the endless nodes below the range.
    """
    log_nodes = np.arange(math.log(0.01 / high), math.log(10 / low), _NODE_STEP)
    weights = _NODE_STEP * np.exp(power * log_nodes) / math.gamma(power)
    tail = weights[0] / math.expm1(power * _NODE_STEP)
    mean = log_nodes[0] + math.log(math.expm1(power * _NODE_STEP) / math.expm1((1 + power) * _NODE_STEP))
    return np.append(mean, log_nodes), np.append(tail, weights)
