"""The challenge's scenarios, budget and seeds. Papers cite these by their version: add another, and change none."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from lp_gym.model import checks
from lp_gym.model.checks import InputError

ENV_ID = "LivePrefetch/Fast-v0"


class Rules(NamedTuple):
    """A run is one training seed on one scenario."""

    version: int
    scenarios: dict[str, dict[str, Any]]  # By name, what each changes in `ENV_ID`.
    timesteps: int  # For each run.
    seeds: tuple[int, ...]
    episodes: int  # That a run is scored on,
    episode_seed: int  # and the seed that draws them.


_MARKOV = {"kind": "markov", "shape": 2, "correlation": 0.9}
_RARE_AND_LARGE = {"sizes": [3, 2, 1, 14], "probabilities": [0.6, 0.25, 0.12, 0.03]}

_FIRST = Rules(
    version=1,
    scenarios={
        "fast": {},
        "no-fading": {"channel": {"kind": "constant", "gain": 1}},
        "memory": {"channel": _MARKOV},
        "many-candidates": {"num_candidates": 12},
        "long-horizon": {"num_slots": 12, "prefetch_slots": 8},
        "steep-law": {"monomial_order": 4},
        "radio": {"radio": {}},
        "rare-large-task": _RARE_AND_LARGE,
    },
    timesteps=200_000,
    seeds=(0, 1, 2),
    episodes=2_000,
    episode_seed=160_804_878,
)
_SECOND = Rules(
    version=2,
    scenarios={
        "fast": {},
        "memory": {"channel": _MARKOV},
        "many-candidates": {"num_candidates": 12},
        "steep-law": {"monomial_order": 4},
        "rare-large-task": _RARE_AND_LARGE,
        "fifty-slots": {"num_slots": 50, "prefetch_slots": 40, "channel": _MARKOV},
        "radio": {"radio": {}},
        "processor": {"radio": {}, "cpu": {}, "total_bits": 320_000},
        "noisy-gain": {"estimate": {"noise_db": 3}},
        "late-gain": {"channel": _MARKOV, "estimate": {"delay": 1}},
    },
    timesteps=50_000,
    seeds=(0, 1, 2, 3, 4),
    episodes=1_000,
    episode_seed=271_828_182,
)

FULL = {1: _FIRST, 2: _SECOND}
#: Trials with fewer steps. They share no seed with the challenge, so one may tune on them.
QUICK = {
    rules.version: rules._replace(timesteps=timesteps, seeds=(100, 101), episodes=200, episode_seed=777)
    for rules, timesteps in ((_FIRST, 20_000), (_SECOND, 10_000))
}


def rules_for(version: int, quick: bool, scenarios: Sequence[str] | None, seeds: Sequence[int] | None) -> Rules:
    """A version's rules, or a part of them. Seeds that are not the challenge's are scored on the trial's episodes."""
    if checks.whole("rules", version, 1) not in FULL:
        raise InputError(f"rules must be {' or '.join(map(str, FULL))}, the versions of the challenge, not {version}.")
    rules = (QUICK if quick else FULL)[version]
    if scenarios is not None:
        names = {checks.choice("A scenario", name, rules.scenarios) for name in _listed("scenarios", scenarios)}
        rules = rules._replace(scenarios={name: each for name, each in rules.scenarios.items() if name in names})
    if seeds is not None:
        chosen = {checks.whole("Each of seeds", seed, 0) for seed in _listed("seeds", seeds)}
        episode_seed = rules.episode_seed if chosen <= set(rules.seeds) else QUICK[version].episode_seed
        rules = rules._replace(seeds=tuple(sorted(chosen)), episode_seed=episode_seed)
    return rules


def _listed(name: str, given: Any) -> list[Any]:
    values = [given] if isinstance(given, str | int) else list(given)
    if not values:
        raise InputError(f"{name} must name at least one, or be left out.")
    return values
