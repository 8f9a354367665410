"""What an evaluation found, and its stored forms."""

import dataclasses
import functools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any, Self

from lp_gym.model.checks import InputError

FORMAT_VERSION = 4
# The fields that each version added. Results are written as the earliest version that has all they hold.
_ADDED = {
    2: ("regret_by_cause", "excess_by_file", "late_share", "missed_share", "agent", "wrappers", "away", "notes"),
    3: ("saving", "saving_ci", "predictions"),
    4: ("cost", "cost_ci", "battery_energy", "battery_energy_ci", "missed_share_ci"),
}
#: What results and groups say of a radio, each with its interval.
RADIO_FIGURES = ("cost", "battery_energy", "missed_share")

Interval = tuple[float, float]


@dataclass(frozen=True)
class Result:
    """One policy, or a bound. Energies are means per episode, regrets are fractions, and each `_ci` is a 95% interval.

    In a cell, energies are means a phone. Where late bits are fined, `energy` is a cost: the battery's energy plus the
    fine. The gain, the regret, the excess and the saving then compare costs. The phone spends `battery_energy`.

    Attributes:
        policy: Its name.
        is_bound: Whether the row is a bound, which no policy need reach.
        energy: The policy's mean energy, estimated with as little noise as the scenario allows. For one phone on a
            trace, and on a replay, it is `sampled_energy`.
        energy_ci: Its interval.
        gain_db: The paper's prefetching gain: the energy without prefetching over this one, in dB.
        gain_db_ci: Its interval.
        sampled_energy: The plain mean of the energy spent, as a cross-check.
        sampled_energy_ci: Its interval, which under fading may be too narrow.
        heavy_tail: Rare episodes carry so much, or the sample has missed them, that the intervals may be too narrow.
        regret: The energy above the optimum's, as a share of that. None where the optimum is unknown.
        regret_ci: Its interval.
        excess: In that case, the energy above a bound instead. On a set of traces it is the mean over the files.
            A cell of one phone with a known optimum has both, and they are equal.
        excess_ci: Its interval.
        regret_by_slot: Parts that add up to `regret`. Betting on the wrong task counts in the last prefetch slot.
        regret_by_phase: Likewise, for "prefetch" and "demand".
        regret_by_cause: Likewise, for "timing" (how much was prefetched when), "choice" (for which task) and "demand".
        energy_by_slot: The plain mean energy of each slot.
        bits_by_gain: In the prefetch slots, the mean "bits" and "optimal_bits" at each "gain".
        excess_by_file: On a set of traces, each file's excess.
        late_share: With a radio, the share of the needed bits that missed the deadline.
        missed_share: With a radio, the share of episodes in which any did. Each phone of a cell counts apart.
        agent: Which shipped agent "ppo" stood for.
        wrappers: The wrappers that the policy played through, outermost first.
        away: For a saved agent, how this scenario differs from what it was trained for.
        saving: 1 − energy ÷ the energy without prefetching. It is the score where predictions are replayed.
        saving_ci: Its interval.
        notes: What this result must be read with.
        cost: Where late bits are fined, `energy` under its right name. Elsewhere it is None.
        cost_ci: Its interval.
        battery_energy: With a radio, what the radio and the processor draw: `energy` without the fine.
        battery_energy_ci: Its interval.
        missed_share_ci: The interval of `missed_share`.
    """

    policy: str
    is_bound: bool
    energy: float
    energy_ci: Interval
    gain_db: float
    gain_db_ci: Interval
    sampled_energy: float
    sampled_energy_ci: Interval
    heavy_tail: bool
    regret: float | None = None
    regret_ci: Interval | None = None
    excess: float | None = None
    excess_ci: Interval | None = None
    regret_by_slot: list[float] | None = None
    regret_by_phase: dict[str, float] | None = None
    energy_by_slot: list[float] | None = None
    bits_by_gain: dict[str, list[float]] | None = None
    regret_by_cause: dict[str, float] | None = None
    excess_by_file: dict[str, float] | None = None
    late_share: float | None = None
    missed_share: float | None = None
    agent: str | None = None
    wrappers: list[str] | None = None
    away: list[str] | None = None
    saving: float | None = None
    saving_ci: Interval | None = None
    notes: list[str] | None = None
    cost: float | None = None
    cost_ci: Interval | None = None
    battery_energy: float | None = None
    battery_energy_ci: Interval | None = None
    missed_share_ci: Interval | None = None

    @property
    def measure(self) -> str:
        """The name of the score: "regret" where the optimum is known, "excess" where a bound is, else "saving"."""
        return "regret" if self.regret is not None else "excess" if self.excess is not None else "saving"


@dataclass(frozen=True)
class Group:
    """Runs that differ only in their training seed.

    Attributes:
        name: The group's name.
        policies: The names of its runs.
        measure: "regret", "excess" or "saving".
        mean: Its mean over the runs.
        mean_ci: Student's 95% interval over the runs. It is never narrower than the draw of episodes leaves it.
        worst: That of the worst run.
        cost: The mean of the runs' own, where they have one.
        cost_ci: Its interval over the runs.
        battery_energy: Likewise.
        battery_energy_ci: Its interval.
        missed_share: Likewise.
        missed_share_ci: Its interval.
    """

    name: str
    policies: list[str]
    measure: str
    mean: float
    mean_ci: Interval
    worst: float
    cost: float | None = None
    cost_ci: Interval | None = None
    battery_energy: float | None = None
    battery_energy_ci: Interval | None = None
    missed_share: float | None = None
    missed_share_ci: Interval | None = None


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
    notes: list[str] = dataclasses.field(default_factory=list)
    predictions: dict[str, Any] | None = None

    def __getitem__(self, policy: str) -> Result:
        for result in self.results:
            if result.policy == policy:
                return result
        raise KeyError(f"There is no policy {policy!r} here, only {', '.join(self)}.")

    def __iter__(self) -> Iterator[str]:
        return (result.policy for result in self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __contains__(self, policy: object) -> bool:
        return any(result.policy == policy for result in self.results)

    @property
    def measure(self) -> str:
        """The name of the score: "regret", "excess" or "saving"."""
        return self.results[0].measure

    @property
    def quantity(self) -> str:
        """What `energy` holds: "cost" where late bits are fined, else "energy"."""
        first = self.results[0]
        is_earlier_radio = first.late_share is not None and first.battery_energy is None  # Before format 4.
        return "cost" if first.cost is not None or is_earlier_radio else "energy"

    def to_dict(self) -> dict[str, Any]:
        """The results as data.

        Returns:
            Plain JSON, with a `format_version`.
        """
        plain: dict[str, Any] = json.loads(json.dumps(dataclasses.asdict(self)))
        version = self._format_version
        for name in (name for later, names in _ADDED.items() if later > version for name in names):
            for record in (plain, *plain["results"]):
                record.pop(name, None)
        for record in plain["results"] if version < 3 else ():  # Until then, only the whole had notes.
            record.pop("notes", None)
        if version < 4:
            plain["groups"] = [{key: each for key, each in g.items() if each is not None} for g in plain["groups"]]
        return {"format_version": version, **plain}

    @property
    def _format_version(self) -> int:
        def is_held(name: str) -> bool:
            return any(getattr(record, name, None) not in (None, []) for record in (self, *self.results))

        return max((version for version, names in _ADDED.items() if any(map(is_held, names))), default=1)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`.

        Args:
            stored: What `to_dict` gave or `save` wrote as JSON, in this release or an earlier one.

        Returns:
            The results.

        Raises:
            InputError: They are damaged, or from a later release.
        """
        if stored.get("format_version") not in (1, *_ADDED):
            raise InputError(
                f"These results have format_version {stored.get('format_version')!r}, and this release reads up to "
                f"{FORMAT_VERSION}: upgrade lp-gym, or check that they came from it."
            )

        def rebuild(kind: type[Any], row: Mapping[str, Any]) -> Any:
            return kind(**{key: tuple(each) if key.endswith("_ci") and each else each for key, each in row.items()})

        absent: dict[str, Any] = {"notes": [], "predictions": None}  # From earlier versions.
        try:
            fields = {field.name: (absent | dict(stored))[field.name] for field in dataclasses.fields(cls)}
            fields["results"] = [rebuild(Result, row) for row in stored["results"]]
            fields["groups"] = [rebuild(Group, row) for row in stored["groups"]]
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(f"These results are damaged ({error}): run the evaluation again.") from error
        return cls(**fields)

    def rows(self) -> list[dict[str, Any]]:
        """The results as a flat table.

        Returns:
            One record for each result and each group, with what is needed to repeat it.
        """
        shared = {
            "env": self.env,
            "episodes": self.episodes,
            "seed": self.seed,
            "action_units": self.action_units,
        }
        shared |= {f"{name}_version": version for name, version in self.versions.items()}
        shared |= {"scenario": json.dumps(self.scenario), "format_version": self._format_version}
        shared |= {"notes": " ".join(self.notes)} if self.notes else {}
        rows = []
        for result in self.results:
            row: dict[str, Any] = {"policy": result.policy, "kind": "bound" if result.is_bound else "policy"}
            row |= _columns(result, *RADIO_FIGURES, "energy", "gain_db", "regret", "excess", "sampled_energy", "saving")
            row |= {f"regret_{phase}": share for phase, share in (result.regret_by_phase or {}).items()}
            row |= {f"regret_{cause}": share for cause, share in (result.regret_by_cause or {}).items()}
            extras = {name: getattr(result, name) for name in ("late_share", "agent")}
            extras |= {name: "; ".join(getattr(result, name) or []) or None for name in ("wrappers", "away")}
            extras["policy_notes"] = " ".join(result.notes or []) or None
            row |= {name: value for name, value in extras.items() if value is not None}
            row |= {f"excess_of_{file}": excess for file, excess in (result.excess_by_file or {}).items()}
            row |= {f"regret_slot_{slot}": share for slot, share in enumerate(result.regret_by_slot or [], 1)}
            rows.append(row | {"heavy_tail": result.heavy_tail} | shared)
        for group in self.groups:
            name, (low, high) = group.measure, group.mean_ci
            row = {"policy": group.name, "kind": "across runs", name: group.mean, f"{name}_low": low}
            row |= {f"{name}_high": high, f"{name}_worst": group.worst}
            rows.append(row | _columns(group, *RADIO_FIGURES) | shared)
        return rows


def _columns(record: Result | Group, *names: str) -> dict[str, float]:
    """Those of these figures that it has, each with the ends of its interval."""
    columns = {}
    for name in (name for name in names if getattr(record, name) is not None):
        columns[name] = getattr(record, name)
        if interval := getattr(record, f"{name}_ci"):
            columns[f"{name}_low"], columns[f"{name}_high"] = interval
    return columns


_version_of = functools.cache(metadata.version)  # A look-up takes as long as a thousand episodes.


def library_versions(*more: str) -> dict[str, str]:
    """The versions that a number depends on."""
    import lp_gym

    names = ("numpy", "scipy", "numba", "gymnasium", *more)
    return {"lp_gym": lp_gym.__version__} | {name: _version_of(name) for name in names}
