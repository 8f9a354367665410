"""What an evaluation found, and its stored forms."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Self

from lp_gym.model.checks import InputError

FORMAT_VERSION = 1

Interval = tuple[float, float]


@dataclass(frozen=True)
class Result:
    """One policy, or a bound. Energies are means per episode, intervals are 95%, and regrets are fractions.

    With an exact optimum, `energy` is the optimum's plus the summed advantages, and `sampled_energy` is the plain
    mean as a cross-check. On a trace the two are the same, `regret` is None, and `excess` is the distance from the
    clairvoyant bound.
    """

    policy: str
    is_bound: bool
    energy: float
    energy_ci: Interval
    gain_db: float
    gain_db_ci: Interval
    sampled_energy: float
    sampled_energy_ci: Interval
    heavy_tail: bool  # The sample is so skewed that the intervals may be too narrow.
    regret: float | None = None
    regret_ci: Interval | None = None
    excess: float | None = None
    excess_ci: Interval | None = None
    regret_by_slot: list[float] | None = None
    regret_by_phase: dict[str, float] | None = None  # "prefetch" and "demand"
    energy_by_slot: list[float] | None = None  # Sampled.
    bits_by_gain: dict[str, list[float]] | None = None  # Prefetch slots: "gain", "bits" and "optimal_bits".


@dataclass(frozen=True)
class Group:
    """Runs that differ only in their training seed. `measure` is "regret" or "excess"."""

    name: str
    policies: list[str]
    measure: str
    mean: float
    mean_ci: Interval  # A bootstrap over the runs.
    worst: float


@dataclass(frozen=True)
class Scores:
    """Policies scored on the same episodes. Reports read this record, and `Evaluation` adds them to it."""

    env: str | None
    scenario: dict[str, Any]
    action_units: str
    episodes: int
    seed: int
    versions: dict[str, str]
    results: list[Result]
    groups: list[Group]

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]

    @property
    def measure(self) -> str:
        """ "regret" where the optimum is known, else "excess"."""
        return "excess" if self.results[0].regret is None else "regret"

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with a `format_version`."""
        plain: dict[str, Any] = json.loads(json.dumps(dataclasses.asdict(self)))
        return {"format_version": FORMAT_VERSION, **plain}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        if stored.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"These results have format_version {stored.get('format_version')!r}, and this release reads "
                f"{FORMAT_VERSION}: upgrade lp-gym, or check that they came from it."
            )

        def rebuild(kind: type[Any], row: Mapping[str, Any]) -> Any:
            return kind(**{key: tuple(each) if key.endswith("_ci") and each else each for key, each in row.items()})

        try:
            fields = {field.name: stored[field.name] for field in dataclasses.fields(cls)}
            fields["results"] = [rebuild(Result, row) for row in stored["results"]]
            fields["groups"] = [rebuild(Group, row) for row in stored["groups"]]
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"These results are damaged ({error}): run the evaluation again.") from error
        return cls(**fields)

    def rows(self) -> list[dict[str, Any]]:
        """One flat record for each result and each group, with what is needed to repeat it."""
        shared = {
            "env": self.env,
            "episodes": self.episodes,
            "seed": self.seed,
            "action_units": self.action_units,
        }
        shared |= {f"{name}_version": version for name, version in self.versions.items()}
        shared |= {"scenario": json.dumps(self.scenario), "format_version": FORMAT_VERSION}
        rows = []
        for result in self.results:
            row: dict[str, Any] = {"policy": result.policy, "kind": "bound" if result.is_bound else "policy"}
            for name in ("energy", "gain_db", self.measure, "sampled_energy"):
                low, high = getattr(result, f"{name}_ci")
                row |= {name: getattr(result, name), f"{name}_low": low, f"{name}_high": high}
            row |= {f"regret_{phase}": share for phase, share in (result.regret_by_phase or {}).items()}
            row |= {f"regret_slot_{slot}": share for slot, share in enumerate(result.regret_by_slot or [], 1)}
            rows.append(row | {"heavy_tail": result.heavy_tail} | shared)
        for group in self.groups:
            name, (low, high) = group.measure, group.mean_ci
            row = {"policy": group.name, "kind": "across runs", name: group.mean, f"{name}_low": low}
            rows.append(row | {f"{name}_high": high, f"{name}_worst": group.worst} | shared)
        return rows


def library_versions(*more: str) -> dict[str, str]:
    """The versions that a number depends on."""
    import lp_gym

    names = ("numpy", "scipy", "numba", "gymnasium", *more)
    return {"lp_gym": lp_gym.__version__} | {name: metadata.version(name) for name in names}
