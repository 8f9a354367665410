"""The scenario: every parameter of the model, validated once."""

import copy
import math
import os
import pkgutil
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np

from lp_gym.model import checks
from lp_gym.model.channels.base import SPLITS, Channel, make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.monomial import Monomial
from lp_gym.model.energy.registry import make_radio
from lp_gym.model.kinds import import_kinds
from lp_gym.model.tasks.source import Candidates, TaskSource

ENV_DEFAULTS: dict[str, dict[str, Any]] = {
    "LivePrefetch/Slow-v0": {"channel": {"kind": "constant", "gain": 1}},
    "LivePrefetch/Fast-v0": {"channel": {"kind": "gamma", "shape": 2}},
    "LivePrefetch/Correlated-v0": {"channel": {"kind": "markov", "shape": 2, "correlation": 0.9}},
    "LivePrefetch/Trace-v0": {"channel": {"kind": "trace"}},
    "LivePrefetch/Program-v0": {"channel": {"kind": "gamma", "shape": 2}, "program": {}},
    "LivePrefetch/Radio-v0": {"channel": {"kind": "gamma", "shape": 2}, "radio": {}},
    "LivePrefetch/Replay-v0": {"channel": {"kind": "gamma", "shape": 2}, "replay": {}},
    "LivePrefetch/Cell-v0": {"channel": {"kind": "gamma", "shape": 2}, "num_phones": 4},
}
# Γ where neither it nor sizes are given. As a default of the id, it would clash with a user's sizes.
_TOTAL_BITS, _RADIO_TOTAL_BITS = 20.0, 160_000.0
# Entry points, like those of the channel kinds.
_PROGRAM_READER = "lp_gym.inputs.tasks.program:load_program"
_REPLAY_READER = "lp_gym.inputs.predictions.replay:load_replay"
_SIZE_READER = "lp_gym.inputs.tasks.quantities:in_bits"


class Scenario:
    """An immutable description of the system. The environments take the same keywords.

    Args:
        num_candidates: L. The default is 4, or the number that `sizes` or `program` gives.
        total_bits: Γ, the sum of the candidates' sizes. The default is 20, or 160,000 with a radio.
        num_slots: N.
        prefetch_slots: N_P, the slots before the task is revealed.
        monomial_order: m. With a radio, it is only what the paper's policies assume.
        energy_coefficient: λ.
        sizes: γ, in bits, or like Γ as text such as "1.5 MB". By default they are drawn each episode.
        probabilities: p. By default they are drawn each episode.
        channel: Such as `{"kind": "gamma", "shape": 2}`. The default is a constant gain of 1.
        program: A task graph, or its file. Without one, an episode is a single fetch period.
        split: "train", "validation" or "test": the part of measured data that episodes come from.
        radio: Such as `{}` or `{"snr_db": 12}`. Without one, a slot costs the monomial λ b^m / g.
        gain_history: How many earlier gains the observation shows.
        replay: Recorded periods: a table of predictions or an event log, as `{"path": ...}`, a path or a DataFrame.

    Attributes:
        energy: The `EnergyLaw`. Keywords but `program` and `replay` are attributes too, `channel` as a `Channel`.

    Raises:
        InputError: A value is impossible, or conflicts with another.

    Example:
        >>> scenario = Scenario(sizes=[12, 5, 3], probabilities=[0.6, 0.3, 0.1])
        >>> scenario.num_candidates, scenario.total_bits, scenario.demand_slots
        (3, 20.0, 1)
    """

    _is_built = False

    def __init__(
        self,
        *,
        num_candidates: int | None = None,
        total_bits: float | str | None = None,
        num_slots: int = 5,
        prefetch_slots: int = 4,
        monomial_order: float = 2.0,
        energy_coefficient: float = 1.0,
        sizes: Sequence[float | str] | None = None,
        probabilities: Sequence[float] | None = None,
        channel: Mapping[str, Any] | None = None,
        program: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        split: str = "train",
        radio: Mapping[str, Any] | None = None,
        gain_history: int = 0,
        replay: Any = None,
    ) -> None:
        self.num_slots = checks.whole("num_slots", num_slots, 1, checks.MAX_SLOTS)
        self.prefetch_slots = checks.whole("prefetch_slots", prefetch_slots, 0)
        self.monomial_order = checks.number("monomial_order", monomial_order)
        self.energy_coefficient = checks.positive("energy_coefficient", energy_coefficient)
        self.gain_history = checks.whole("gain_history", gain_history, 0, checks.MAX_HISTORY)
        self.split = checks.choice("split", split, SPLITS)
        if prefetch_slots > num_slots:
            raise InputError(
                f"prefetch_slots ({prefetch_slots}) exceeds num_slots ({num_slots}): lower prefetch_slots or "
                "raise num_slots."
            )
        if monomial_order <= 1:
            raise InputError(f"monomial_order must be above 1 (2 to 5 is typical), not {monomial_order}.")
        if replay is not None and prefetch_slots == num_slots:
            raise InputError(
                "A replay needs a slot after the reveal, in which to send a task that was not predicted: lower "
                "prefetch_slots or raise num_slots."
            )

        program = {"path": program} if isinstance(program, str | os.PathLike) else program
        given = {
            "num_candidates": num_candidates,
            "total_bits": _in_bits("total_bits", total_bits) if isinstance(total_bits, str) else total_bits,
            "sizes": _in_bits("sizes", sizes) if _holds_text(sizes) else sizes,
            "probabilities": probabilities,
        }
        default_bits = _TOTAL_BITS if radio is None else _RADIO_TOTAL_BITS
        self.source = _task_source(program, replay, given, default_bits).for_split(split)
        self.num_candidates, self.total_bits = self.source.num_candidates, self.source.total_bits
        self.sizes: tuple[float, ...] | None = _fixed(self.source.sizes)
        self.probabilities: tuple[float, ...] | None = _fixed(self.source.probabilities)

        channel = {"kind": "constant", "gain": 1} if channel is None else channel
        import_kinds({"channel": channel, "radio": radio})
        length = self.num_slots * self.source.max_periods + self.gain_history
        self.channel = make_channel(channel, split=split, length=length).for_split(split, length)
        self.energy = self._energy_law(radio)
        # What a built channel, program or radio does not tell: the options that it was built from.
        self._options = _plain({"channel": channel, "program": program, "radio": radio})
        self._is_built = True

    @property
    def demand_slots(self) -> int:
        """N − N_P."""
        return self.num_slots - self.prefetch_slots

    @property
    def has_known_law(self) -> bool:
        """Whether the tasks and the gains follow laws that policies know. Traces and replayed predictions do not."""
        return self.source.exact and self.channel.exact

    @property
    def notices(self) -> tuple[str, ...]:
        """What results on this scenario must say of its tasks and its channel."""
        return (*self.source.notices, *self.channel.notices)

    @property
    def radio(self) -> dict[str, Any] | None:
        """The radio's options, or None under the monomial."""
        options: dict[str, Any] | None = self._options["radio"]
        return None if options is None else dict(options)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as data.

        Returns:
            Plain JSON keywords that build it again, here or through `gymnasium.make`.
        """
        names = ("num_slots", "prefetch_slots", "monomial_order", "energy_coefficient", "split")
        keywords = {name: getattr(self, name) for name in names}
        keywords |= {name: _plain(options) for name, options in self._options.items() if options is not None}
        return keywords | self.source.keywords() | ({"gain_history": self.gain_history} if self.gain_history else {})

    def for_split(self, split: str) -> "Scenario":
        """The same scenario on another part of its measured data.

        Args:
            split: "train", "validation" or "test".

        Returns:
            That scenario.

        Raises:
            InputError: That part holds no whole episode.
        """
        if split == self.split:
            return self
        keywords: dict[str, Any] = self.to_dict() | {"split": split}
        return type(self)(**keywords)

    def by_file(self) -> list["Scenario"]:
        """The scenario on each file of a set of traces.

        Returns:
            One for each of `channel.files`; or, without a set, just this one.
        """
        channel: Any = self.channel
        return [self._with_channel(channel.for_file(name)) for name in channel.files] or [self]

    def sibling(self, name: str) -> Callable[..., Any] | None:
        """Lets a subclass that describes another system replace one of lp-gym's functions.

        Args:
            name: The function, such as "evaluate".

        Returns:
            Its replacement, or None.
        """
        return None

    def require_one_phone(self, user: str) -> None:
        """Called by whatever is only right for the paper's system. A subclass that describes another refuses.

        Args:
            user: What asks, such as "export".
        """
        return

    def _with_channel(self, channel: Channel) -> "Scenario":
        """A copy that draws from a channel that is already built. Its `to_dict` still describes the original."""
        changed = copy.copy(self)
        object.__setattr__(changed, "channel", channel)
        return changed

    def _energy_law(self, radio: Any) -> EnergyLaw:
        decades = self.monomial_order * math.log10(self.total_bits)
        if max(abs(decades), abs(decades + math.log10(self.energy_coefficient))) > 130:
            raise InputError(
                "energy_coefficient × total_bits ** monomial_order must lie between 1e-130 and 1e130: "
                "give the sizes in another unit."
            )
        law: EnergyLaw = Monomial(self.monomial_order, self.energy_coefficient)
        if radio is not None:
            if self.energy_coefficient != 1:
                raise InputError("energy_coefficient belongs to the monomial, which radio replaces: leave one out.")
            law = make_radio(radio, self.channel, self.total_bits)
        else:
            self.channel.require_finite_inverse()
        if law.late_price < math.inf:
            self._warn_if_overloaded(law)
        return law

    def _warn_if_overloaded(self, law: EnergyLaw) -> None:
        if not (self.source.exact or self.source.num_records):  # A replay's empty split has no tasks to weigh.
            return
        gains, draws = self.channel.law, self.source.draw(np.random.default_rng(0), 1 + 1024 // self.source.max_periods)
        slot = float(gains.stationary @ np.minimum(law.capacity(gains.gains), 1e300))
        needed = np.take_along_axis(draws.sizes, draws.tasks[..., None], axis=2)[..., 0] + draws.unannounced
        if np.maximum(needed - self.num_slots * slot, 0).sum() > needed.sum() / 2:
            warnings.warn(
                f"Most bits must be late: the link's capacity is about {slot:,.0f} bits a slot, or "
                f"{self.num_slots * slot:,.0f} in a period, and a task needs {needed.sum() / draws.periods.sum():,.0f} "
                "on average. Raise the bandwidth, the SNR or the slots, or lower the sizes.",
                stacklevel=1,
            )

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_built:
            raise FrozenInstanceError(f"A Scenario cannot change: build another with {name} as you want it.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario):
            return False
        return self.to_dict() | self.source.identity() == other.to_dict() | other.source.identity()

    def __hash__(self) -> int:
        return hash((self.num_slots, self.prefetch_slots, self.monomial_order, self.sizes, self.probabilities))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


def _task_source(program: Any, replay: Any, given: dict[str, Any], default_bits: float) -> TaskSource:
    source: TaskSource
    if replay is not None:
        _refuse_beside("replay, whose periods decide the tasks", given | {"program": program})
        source = pkgutil.resolve_name(_REPLAY_READER)(replay)
    elif program is not None:
        _refuse_beside("program, whose graph decides it", given)
        source = pkgutil.resolve_name(_PROGRAM_READER)(program)
    else:
        source = Candidates(**given, default_bits=default_bits)
    return source


def _refuse_beside(decider: str, given: dict[str, Any]) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"{name} cannot be set beside {decider}: leave it out.")


def _holds_text(values: Any) -> bool:
    return isinstance(values, list | tuple) and any(isinstance(value, str) for value in values)


def _in_bits(field: str, sizes: Any) -> Any:
    return pkgutil.resolve_name(_SIZE_READER)(field, sizes)


def _fixed(values: Any) -> tuple[float, ...] | None:
    return None if values is None else tuple(values.tolist())


def _plain(value: Any) -> Any:
    """A deep copy made of JSON's types."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"Scenario keywords must be plain JSON values, not {type(value).__name__}.")
