"""Whether a user's law of gains is well formed, and whether their channel draws from it.

The draws are seeded, so a channel gets the same verdict every time. Each comparison is of a count with its chance, and
fails a right channel with a probability below exp(−`_EVIDENCE`), by Chernoff's bound.
"""

import functools
import reprlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.arrays import Floats, Ints
from lp_gym.model.channels.law import GainLaw
from lp_gym.model.checks import InputError

Sampler = Callable[[np.random.Generator, int, int], Any]

_DRAWS, _BATCHES, _LONE_EPISODES = 200_000, 50, 400
_EVIDENCE = 25.0
_GROUPS, _LAGS = 32, 4
_ROUNDING = 1e-6  # Observations are float32, so gains that lie closer than this are one gain.
_QUADRATURE_ERROR = 0.01  # What a table of a continuous distribution may be off by, beside chance.
_ADVICE = "Correct one of them; or, if law is only an approximation, set exact = False."


def check_law(name: str, law: Any) -> None:
    """Refuse a law that the solvers would misread. `name` is the channel's."""
    if not isinstance(law, GainLaw):
        raise InputError(f"{name}.law must be a property that gives an lp_gym.GainLaw, not {reprlib.repr(law)}.")
    checks.array(f"{name}.law.gains", law.gains, 1e-300)
    for field in ("stationary", "transitions"):
        checks.summing_to_one(f"{name}.law.{field}", checks.array(f"{name}.law.{field}", getattr(law, field)))
    following = law.row_weights @ law.transitions
    if not np.allclose(following, law.stationary, rtol=2e-4, atol=1e-12):
        state = np.abs(following - law.stationary).argmax()
        raise InputError(
            f"{name}.law.stationary is not the long-run law of its transitions: gain {law.gains[state]:.6g} has the "
            f"chance {law.stationary[state]:.6g} in one slot, and {following[state]:.6g} in the next. Row i of "
            "transitions holds the chances after state i."
        )
    if law.has_memory and (law.gains[1:] < law.gains[:-1] * (1 + _ROUNDING)).any():
        raise InputError(
            f"{name}.law has two states of the same gain, but a policy tells the state from the gain: merge them, or "
            "move their gains apart."
        )
    if law.has_memory and (law.rows(law.gains) != np.arange(len(law.gains))).any():
        raise InputError(f"{name}.law.edges must lie between its gains, one between each two neighbours.")


def check_sampler(name: str, sample: Sampler, length: int) -> None:
    """Refuse draws that are no gains, and warn if a seed does not fix them."""
    first, again = (_draw(name, sample, np.random.default_rng(0), 64, length) for _ in range(2))
    if not np.array_equal(first, again):
        warnings.warn(
            f"{name}.sample gives other gains for the same seed, so its episodes cannot be repeated: draw only from "
            "rng, and keep no state between calls.",
            stacklevel=1,
        )


def check_agreement(name: str, sample: Sampler, law: GainLaw, length: int) -> None:
    """Refuse draws that do not follow the law: in their gains, in how an episode starts, or in how it goes on."""
    rng, count = np.random.default_rng(1), max(_DRAWS // (_BATCHES * length), 1)
    batches = [_draw(name, sample, rng, count, length) for _ in range(_BATCHES)]  # As a vector env draws them.
    lone = [_draw(name, sample, rng, 1, length) for _ in range(min(_LONE_EPISODES, _DRAWS // length))]
    gains = np.concatenate(batches + lone)
    is_continuous = _is_continuous(name, law, gains)
    if not law.has_memory:
        _check_means(name, law, gains.ravel(), _QUADRATURE_ERROR if is_continuous else 0.0)
    if is_continuous:  # What is left to test is independence, for which the draws' own frequencies serve.
        levels = np.unique(np.quantile(gains, (np.arange(_GROUPS) + 0.5) / _GROUPS))
        law = GainLaw.independent(levels, np.bincount(_nearest(levels, gains).ravel(), minlength=len(levels)))
    tally = _Tally(name, law)
    for calls in (batches, lone):
        tally.check_starts(np.array([drawn[:, 0] for drawn in calls]))
    tally.check_steps(gains)


def warn_if_cut_short(name: str, law: GainLaw, costs: Callable[[Floats], Floats]) -> None:
    """Warn if a table of continuous gains ends where each decade of rarer fades still adds as much to a mean cost."""
    if law.has_memory or len(law.gains) < 8:
        return
    gains, state = np.unique(law.gains[law.stationary > 0], return_inverse=True)
    chances = np.bincount(state, law.stationary[law.stationary > 0])
    deepest, above = gains < 10 * gains[0], (gains >= 10 * gains[0]) & (gains < 100 * gains[0])
    if min(deepest.sum(), above.sum()) < 3 or chances[deepest].sum() > 0.02:
        return
    parts, is_floor = chances * costs(gains), chances[0] > 1.5 * chances[1]
    if not is_floor and (parts[..., deepest].sum(axis=-1) > 0.8 * parts[..., above].sum(axis=-1)).any():
        warnings.warn(
            f"The expected energy on {name} seems infinite: its law ends at the gain {gains[0]:.3g}, where deeper "
            "fades would add as much again. Every result then depends on that end. Give the gains a floor.",
            stacklevel=1,
        )


def _draw(name: str, sample: Sampler, rng: np.random.Generator, count: int, length: int) -> Floats:
    gains = checks.array(f"What {name}.sample returns", sample(rng, count, length))
    if gains.shape != (count, length) or not gains.all():
        found = "a gain of 0" if gains.shape == (count, length) else f"shape {gains.shape}"
        raise InputError(f"{name}.sample must return positive gains of shape {(count, length)}, not {found}.")
    return gains


def _nearest(levels: Floats, gains: Floats) -> Ints:
    return np.searchsorted(np.sqrt(levels[:-1] * levels[1:]), gains)


def _is_continuous(name: str, law: GainLaw, gains: Floats) -> bool:
    """Whether the law is a table of a continuous distribution. If it is not, it must list every gain that is drawn."""
    is_unlisted = np.abs(gains / law.gains[_nearest(law.gains, gains)] - 1) > _ROUNDING
    unlisted = np.unique(gains[is_unlisted])
    if len(unlisted) and (law.has_memory or len(unlisted) < 50 or is_unlisted.mean() < 0.01):
        raise InputError(f"{name}.sample draws the gain {unlisted[0]:.7g}, which its law does not list. {_ADVICE}")
    return len(unlisted) > 0


def _check_means(name: str, law: GainLaw, gains: Floats, slack: float) -> None:
    """Compare the means of c ÷ (g + c), which is how costs depend on the gain, from deep fades up to peaks."""
    for level in np.quantile(gains, [1e-4, 1e-3, 0.01, 0.1, 0.5, 0.99]):
        drawn, stated = level / (gains + level), law.stationary @ (level / (law.gains + level))
        variance = max(drawn.var(), law.stationary @ (level / (law.gains + level) - stated) ** 2)
        chance = np.sqrt(2 * _EVIDENCE * variance / len(gains)) + _EVIDENCE / len(gains)  # Bernstein's bound.
        if abs(drawn.mean() - stated) > chance + slack * min(stated, 1 - stated):
            raise InputError(
                f"{name}.sample does not follow its law. The means of g and of 1/g are {gains.mean():.4g} and "
                f"{np.mean(1 / gains):.4g} in {len(gains):,} draws, but {law.stationary @ law.gains:.4g} and "
                f"{law.stationary @ (1 / law.gains):.4g} by law. {_ADVICE}"
            )


class _Tally:
    """Counts draws by groups of neighbouring gains, and compares the counts with a discrete law."""

    def __init__(self, name: str, law: GainLaw) -> None:
        self._name, self._law = name, law
        labels = np.floor(_GROUPS * np.cumsum(law.stationary)) if len(law.gains) > _GROUPS else law.gains
        _, self._firsts, self._group_of = np.unique(labels, return_index=True, return_inverse=True)

    def check_starts(self, gains: Floats) -> None:
        """`gains` holds the first slots, with a row for each call of `sample`."""
        chances = np.add.reduceat(self._law.stationary, self._firsts)
        counts = np.array([np.bincount(call, minlength=len(chances)) for call in self._groups(gains)])
        # One call may cut its episodes from a single long path. They then count as fewer independent ones.
        spread = counts.var(axis=0) / np.maximum(gains.shape[1] * chances * (1 - chances), 1e-300)
        worth = gains.size / max(2 * spread[chances > 0].max(), 1.0)
        self._compare(counts.sum(axis=0)[None] / gains.size, chances[None], np.array([worth]), lambda _: " first")

    def check_steps(self, gains: Floats) -> None:
        """The chances of the next gain must be the law's, whatever the slot and whatever came earlier."""
        groups, rows = self._groups(gains), self._law.rows(gains[:, :-1])
        steps, next_groups = rows.shape[1], groups[:, 1:]
        self._check_after(rows, next_groups, 0, lambda _: "")
        self._check_after(rows, next_groups, np.arange(steps), lambda step: f" in slot {step + 2}")
        for lag in range(min(steps, _LAGS)):
            earlier, wording = groups[:, : steps - lag], functools.partial(self._earlier, lag + 1)
            self._check_after(rows[:, lag:], next_groups[:, lag:], earlier, wording)

    def _check_after(self, rows: Ints, groups: Ints, cases: Ints | int, wording: Callable[[int], str]) -> None:
        """Compare the `groups` that followed `rows` of the law, for each of the numbered `cases` apart."""
        law, chances = self._law, np.add.reduceat(self._law.transitions, self._firsts, axis=1)
        cells = (cases * len(chances) + rows) * len(self._firsts) + groups
        counts = np.bincount(cells.ravel(), minlength=(np.max(cases, initial=0) + 1) * chances.size)
        counts = counts.reshape(-1, len(self._firsts))
        seen = np.flatnonzero(counts.any(axis=1))
        totals, (case, row) = counts[seen].sum(axis=1), np.divmod(seen, len(chances))

        def where(index: int) -> str:
            after = f" right after {law.gains[row[index]]:.4g}" if law.has_memory else ""
            return after + wording(case[index])

        self._compare(counts[seen] / totals[:, None], chances[row], totals, where)

    def _compare(self, shares: Floats, chances: Floats, draws: Floats, where: Callable[[int], str]) -> None:
        """`shares` and `chances` have a row for each of `draws`, and a column for each group."""
        share, chance = shares.clip(1e-300, 1 - 1e-12), chances.clip(1e-300, 1 - 1e-12)
        divergence = share * np.log(share / chance) + (1 - share) * np.log((1 - share) / (1 - chance))
        evidence = draws[:, None] * divergence
        if evidence.max(initial=0.0) > _EVIDENCE:
            row, group = divmod(int(evidence.argmax()), evidence.shape[1])
            drawn = f"it draws {self._wording(group)}{where(row)}"
            raise InputError(
                f"{self._name}.sample does not follow its law: {drawn} in {shares[row, group]:.2%} of cases, where "
                f"law says {chances[row, group]:.2%}. {_ADVICE}"
            )

    def _groups(self, gains: Floats) -> Ints:
        groups: Ints = self._group_of[_nearest(self._law.gains, gains)]
        return groups

    def _earlier(self, lag: int, group: int) -> str:
        return f", {lag} slot(s) after {self._wording(group)},"

    def _wording(self, group: int) -> str:
        return f"a gain near {np.median(self._law.gains[self._group_of == group]):.4g}"
