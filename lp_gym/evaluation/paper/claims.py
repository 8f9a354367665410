"""The claims of the paper's Section VI, each checked against our curves by a stated criterion.

The gain is the exact optimum's, as a ratio of mean energies: that is the gap between two curves of mean
energy in dB. A claim is undecided when the 95% intervals allow both answers.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lp_gym.evaluation.paper.curves import Curves, Estimate, decibels
from lp_gym.evaluation.reports.tables import percent

TOLERANCE_DB = 0.25  # The one meaning given to "approximately", "close" and "saturates".
HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
_SYMBOLS = {"total_bits": "Γ", "num_candidates": "L", "num_slots": "N", "prefetch_slots": "N_P", "shape": "k"}


class Claim(NamedTuple):
    figure: str
    claim: str
    criterion: str
    found: str
    verdict: str


def check_claims(figures: Mapping[str, Curves]) -> list[Claim]:
    claims = []
    for number in "45":
        panels = {letter: figures[number + letter] for letter in "abcd"}
        claims += [_always_gains(number, panels.values()), _monomial(f"{number}a", panels["a"])]
        if number == "4":
            claims.append(_typical_gain(panels["a"]))
        claims += [_few_candidates(f"{number}b", panels["b"], count) for count in (1, 2)]
        claims += [_trend(number + letter, panels[letter], rises=letter == "d") for letter in "bcd"]
    readings, ranges = ("aggressive", "aggressive-balanced"), [figures[f"5{letter}"] for letter in "abc"]
    claims += [_close(policy, ranges) for policy in ("conservative", *readings)]
    claims += [_conservative_wins(figures["5d"], rival) for rival in readings]
    return [*claims, _trend("6", figures["6"], rises=False), _saturates(figures["6"])]


def _between(estimate: Estimate, low: float = -np.inf, high: float = np.inf) -> str:
    if low < estimate.low and estimate.high < high:
        return HOLDS
    return FAILS if estimate.high <= low or estimate.low >= high else UNDECIDED


def _every(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=(FAILS, UNDECIDED, HOLDS).index)


def _minus(first: Estimate, second: Estimate) -> Estimate:
    """With the widest interval that the two allow."""
    return Estimate(first.value - second.value, first.low - second.high, first.high - second.low)


def _in_db(estimate: Estimate) -> str:
    return f"{estimate.value:.2f} dB [{estimate.low:.2f}, {estimate.high:.2f}]"


def _at(curves: Curves, value: int) -> str:
    return f"{_SYMBOLS[curves.parameter]} = {value}"


def _always_gains(figure: str, panels: Iterable[Curves]) -> Claim:
    gains = [(point.gain_db(), _at(each, value)) for each in panels for value, point in each.points.items()]
    least, place = min(gains)
    return Claim(
        figure,
        "Prefetching always saves energy",
        "gain above 0 dB at every point",
        f"least {_in_db(least)}, at {place}",
        _every(_between(gain, low=0) for gain, _ in gains),
    )


def _monomial(figure: str, curves: Curves) -> Claim:
    """Every point has the same instances apart from their scale, so the slopes are free of noise."""
    order = next(iter(curves.points.values())).evaluation.scenario["monomial_order"]
    energies = [point.energy_db().value for point in curves.points.values()]
    slopes = np.diff(energies) / np.diff([decibels(total) for total in curves.points])
    return Claim(
        figure,
        "Energy is a monomial in Γ",
        f"every log-log slope within 0.01 of m = {order:g}",
        f"slopes {slopes.min():.3f} to {slopes.max():.3f}",
        HOLDS if np.abs(slopes - order).max() < 0.01 else FAILS,
    )


def _typical_gain(curves: Curves) -> Claim:
    point, claimed = curves.points[20], 2.3
    return Claim(
        "4a",
        f"The gain is about {claimed} dB",
        f"within {TOLERANCE_DB} dB of it",
        f"{_in_db(point.gain_db())}; mean of ratios {point.mean_gain_db.value:.2f} dB",
        _between(point.gain_db(), claimed - TOLERANCE_DB, claimed + TOLERANCE_DB),
    )


def _few_candidates(figure: str, curves: Curves, count: int) -> Claim:
    point = curves.points[count]
    return Claim(
        figure,
        f"The gain exceeds 5 dB for small L, read as L = {count}",
        f"gain above 5 dB at L = {count}",
        f"{_in_db(point.gain_db())}; mean of ratios {point.mean_gain_db.value:.2f} dB",
        _between(point.gain_db(), low=5),
    )


def _trend(figure: str, curves: Curves, rises: bool) -> Claim:
    gains, values = [point.gain_db() for point in curves.points.values()], list(curves.points)
    ascending = gains if rises else gains[::-1]
    reverses = any(after.high < before.low for before, after in itertools.combinations(ascending, 2))
    return Claim(
        figure,
        f"The gain {'rises' if rises else 'falls'} as {_SYMBOLS[curves.parameter]} grows",
        "the ends differ that way, and no two points the other way, beyond their intervals",
        ", ".join(f"{gains[end].value:.2f} dB at {_at(curves, values[end])}" for end in (0, -1)),
        FAILS if reverses else _between(_minus(ascending[-1], ascending[0]), low=0),
    )


def _close(policy: str, panels: Iterable[Curves]) -> Claim:
    gaps = [
        (
            Estimate(*(decibels(1 + share) for share in point.regret(policy))),
            point.regret(policy),
            _at(each, value),
        )
        for each in panels
        for value, point in each.points.items()
    ]
    widest, regret, place = max(gaps)
    return Claim(
        "5a-c",
        f"{policy} is close to optimal",
        f"within {TOLERANCE_DB} dB of the exact optimum at every point",
        f"most {_in_db(widest)}, a regret of {percent(regret.value)}, at {place}",
        _every(_between(gap, high=TOLERANCE_DB) for gap, *_ in gaps),
    )


def _conservative_wins(curves: Curves, rival: str) -> Claim:
    longest = max(curves.points)
    ours, theirs = (curves.points[longest].regret(policy) for policy in ("conservative", rival))
    return Claim(
        "5d",
        f"conservative beats {rival} when N_P is large",
        f"lower regret at {_at(curves, longest)}",
        f"{percent(ours.value)} against {percent(theirs.value)}",
        _between(_minus(theirs, ours), low=0),
    )


def _saturates(curves: Curves) -> Claim:
    assert curves.limit is not None
    steadiest = max(curves.points)
    fast, slow = curves.points[steadiest].gain_db(), curves.limit.gain_db()
    return Claim(
        "6",
        "The gain settles at that of slow fading",
        f"within {TOLERANCE_DB} dB of it at {_at(curves, steadiest)}",
        f"{_in_db(fast)} against {_in_db(slow)}",
        _between(_minus(fast, slow), -TOLERANCE_DB, TOLERANCE_DB),
    )
