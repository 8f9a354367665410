"""The scenario: every parameter of the model, validated once."""

import json
import math
import os
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.channels.base import Channel, make_channel
from lp_gym.model.channels.trace import SPLITS
from lp_gym.model.checks import InputError
from lp_gym.model.tasks.source import Candidates, TaskSource

ENV_DEFAULTS: dict[str, dict[str, Any]] = {
    "LivePrefetch/Slow-v0": {"channel": {"kind": "constant", "gain": 1}},
    "LivePrefetch/Fast-v0": {"channel": {"kind": "gamma", "shape": 2}},
    "LivePrefetch/Correlated-v0": {"channel": {"kind": "markov", "shape": 2, "correlation": 0.9}},
    "LivePrefetch/Trace-v0": {"channel": {"kind": "trace"}},
    "LivePrefetch/Program-v0": {"channel": {"kind": "gamma", "shape": 2}, "program": {}},
}
_PROGRAM_READER = "lp_gym.inputs.tasks.program:load_program"  # An entry point, like those of the channel kinds.


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """An immutable description of the system.

    | Keyword | Paper | Default |
    | --- | --- | --- |
    | `num_candidates`, `total_bits` | L, Γ | 4, 20; set by `sizes` or `program` when given |
    | `num_slots`, `prefetch_slots` | N, N_P | 5, 4 |
    | `monomial_order`, `energy_coefficient` | m, λ | 2, 1 |
    | `sizes`, `probabilities` | γ, p | drawn each episode |
    | `channel` | g | `{"kind": "constant", "gain": 1}` |
    | `program` | Figure 3 | none: an episode is one fetch period |
    | `split` | | `"train"`: the part of a trace or event log that episodes come from |
    """

    num_candidates: int
    total_bits: float
    num_slots: int
    prefetch_slots: int
    monomial_order: float
    energy_coefficient: float
    sizes: tuple[float, ...] | None
    probabilities: tuple[float, ...] | None
    split: str
    channel: Channel
    source: TaskSource
    _keywords: str

    def __init__(
        self,
        *,
        num_candidates: int | None = None,
        total_bits: float | None = None,
        num_slots: int = 5,
        prefetch_slots: int = 4,
        monomial_order: float = 2.0,
        energy_coefficient: float = 1.0,
        sizes: Sequence[float] | None = None,
        probabilities: Sequence[float] | None = None,
        channel: Mapping[str, Any] | None = None,
        program: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        split: str = "train",
    ) -> None:
        values: dict[str, Any] = {
            "num_slots": checks.whole("num_slots", num_slots, 1, checks.MAX_SLOTS),
            "prefetch_slots": checks.whole("prefetch_slots", prefetch_slots, 0),
            "monomial_order": checks.number("monomial_order", monomial_order),
            "energy_coefficient": checks.positive("energy_coefficient", energy_coefficient),
            "split": checks.choice("split", split, SPLITS),
        }
        if prefetch_slots > num_slots:
            raise InputError(
                f"prefetch_slots ({prefetch_slots}) exceeds num_slots ({num_slots}): lower prefetch_slots or "
                "raise num_slots."
            )
        if monomial_order <= 1:
            raise InputError(f"monomial_order must be above 1 (2 to 5 is typical), not {monomial_order}.")
        keywords = dict(values, channel={"kind": "constant", "gain": 1} if channel is None else channel)
        given = {
            "num_candidates": num_candidates,
            "total_bits": total_bits,
            "sizes": sizes,
            "probabilities": probabilities,
        }
        source: TaskSource
        if program is None:
            source = Candidates(**given)
            for name, fixed in (("sizes", source.sizes), ("probabilities", source.probabilities)):
                values[name] = None if fixed is None else tuple(fixed.tolist())
                if fixed is not None:
                    keywords[name] = np.asarray(given[name], dtype=float)
            keywords |= {"num_candidates": source.num_candidates, "total_bits": source.total_bits}
        else:
            for name in (name for name, value in given.items() if value is not None):
                raise InputError(f"{name} cannot be set beside program, whose graph decides it: leave it out.")
            keywords["program"] = {"path": program} if isinstance(program, str | os.PathLike) else program
            source = pkgutil.resolve_name(_PROGRAM_READER)(keywords["program"]).for_split(split)
            values |= {"sizes": None, "probabilities": None}
        decades = monomial_order * math.log10(source.total_bits)
        if max(abs(decades), abs(decades + math.log10(energy_coefficient))) > 130:
            raise InputError(
                "energy_coefficient × total_bits ** monomial_order must lie between 1e-130 and 1e130: "
                "give the sizes in another unit."
            )
        length = values["num_slots"] * source.max_periods
        values["channel"] = make_channel(keywords["channel"]).for_split(split, length)
        values |= {"num_candidates": source.num_candidates, "total_bits": source.total_bits, "source": source}
        values["_keywords"] = json.dumps(keywords, default=_plain)
        self.__dict__.update(values)

    @property
    def demand_slots(self) -> int:
        """N − N_P."""
        return self.num_slots - self.prefetch_slots

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON keywords that build this scenario again, here or through `gymnasium.make`."""
        keywords: dict[str, Any] = json.loads(self._keywords)
        return keywords

    def for_split(self, split: str) -> "Scenario":
        """The same scenario on the "train", "validation" or "test" part of its measured data."""
        keywords = self.to_dict()
        keywords["split"] = split
        return self if split == self.split else Scenario(**keywords)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.num_slots, self.prefetch_slots, self.monomial_order, self.sizes, self.probabilities))

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(f"Scenario keywords must be plain JSON values, not {type(value).__name__}.")
