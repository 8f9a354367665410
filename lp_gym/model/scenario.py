"""The scenario: every parameter of the model, validated once."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import FrozenInstanceError, asdict
from functools import cached_property
from typing import Any

import numpy as np

from lp_gym.model import checks, readers
from lp_gym.model import phones as cell
from lp_gym.model.agreement import check_agreement, on_radios_clock
from lp_gym.model.channels.base import SPLITS, Channel
from lp_gym.model.channels.registry import make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.base import EnergyLaw
from lp_gym.model.energy.monomial import Monomial
from lp_gym.model.energy.processor import ASSUMED_SLOT_SECONDS, Processor, make_processor
from lp_gym.model.energy.registry import lacks_snr, make_radio
from lp_gym.model.estimate import make_estimate
from lp_gym.model.kinds import import_kinds
from lp_gym.model.tasks.source import Candidates, TaskSource

# Γ where neither it nor sizes are given. As a default of the id, it would clash with a user's sizes.
_TOTAL_BITS, _RADIO_TOTAL_BITS = 20.0, 160_000.0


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
        cpu: The phone's own processor, such as `{}` or `{"max_hz": 1e9}`. It needs a radio.
        estimate: What is shown in place of the true gain, such as `{"noise_db": 3}` or `{"delay": 1}`.
        num_phones: K, from 1 to 64: makes a cell, whose phones share one uplink. Each draws its own tasks and gains.
        phones: Makes a cell, with for each phone the keywords in which it differs, such as `{"radio": {"snr_db": 14}}`.
        unless_stated: An id's `total_bits` and `snr_db`, which yield to any size or SNR that is stated. Two SNRs are
            spread evenly over the phones.

    Attributes:
        energy: The `EnergyLaw`. Most keywords are attributes too, `channel` as a `Channel`. On a cell, those in which
            phones may differ are the first phone's: ask each of `phones`.
        is_cell: Whether `num_phones` or `phones` was given.

    Raises:
        InputError: A value is impossible, or conflicts with another.

    Example:
        >>> scenario = Scenario(sizes=[12, 5, 3], probabilities=[0.6, 0.3, 0.1])
        >>> scenario.num_candidates, scenario.total_bits, scenario.demand_slots
        (3, 20.0, 1)
    """

    _is_built = False
    _phones: tuple["Scenario", ...] = ()  # Empty for a phone alone.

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
        cpu: Mapping[str, Any] | None = None,
        estimate: Mapping[str, Any] | None = None,
        num_phones: int | None = None,
        phones: Sequence[Mapping[str, Any]] | None = None,
        unless_stated: Mapping[str, Any] | None = None,
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name not in ("self", "num_phones", "phones")}
        self.is_cell = num_phones is not None or phones is not None
        if self.is_cell:
            built = _phones_of(keywords, cell.own_keywords(num_phones, phones))
            vars(self).update(vars(built[0]), _phones=built, is_cell=True)
            return

        self.num_slots = checks.whole("num_slots", num_slots, 1, checks.MAX_SLOTS)
        self.prefetch_slots = checks.whole("prefetch_slots", prefetch_slots, 0)
        self.monomial_order = checks.number("monomial_order", monomial_order)
        self.energy_coefficient = checks.positive("energy_coefficient", energy_coefficient)
        self.gain_history = checks.whole("gain_history", gain_history, 0, checks.MAX_HISTORY)
        self.split = checks.choice("split", split, SPLITS)
        self.estimate = make_estimate({} if estimate is None else estimate)
        usual = dict(unless_stated or {})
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
            "total_bits": readers.bits("total_bits", total_bits) if isinstance(total_bits, str) else total_bits,
            "sizes": readers.bits("sizes", sizes) if _holds_text(sizes) else sizes,
            "probabilities": probabilities,
        }
        default_bits = _TOTAL_BITS if radio is None else float(usual.get("total_bits", _RADIO_TOTAL_BITS))
        self.source = _task_source(program, replay, given, default_bits).for_split(split)
        self.num_candidates, self.total_bits = self.source.num_candidates, self.source.total_bits
        self.sizes: tuple[float, ...] | None = _fixed(self.source.sizes)
        self.probabilities: tuple[float, ...] | None = _fixed(self.source.probabilities)

        channel = {"kind": "constant", "gain": 1} if channel is None else channel
        import_kinds({"channel": channel, "radio": radio})
        length = self.num_slots * self.source.max_periods + self.gain_history + self.estimate.delay
        on_clock = on_radios_clock(channel, radio)
        self.channel = make_channel(on_clock, split=split, length=length).for_split(split, length)
        if "snr_db" in usual and self.channel.level_db is None and lacks_snr(radio):
            radio = {**(radio or {}), "snr_db": cell.spread(usual["snr_db"], 1)[0]}
        self.energy = self._energy_law(radio)
        self._agreement = check_agreement(self.channel, self.energy, radio)
        self.processor = None if cpu is None else self._processor(cpu, radio)
        if self.has_fines:
            self._warn_if_overloaded()
        # What a built channel, program or radio does not tell: the options that it was built from.
        self._options = _plain({"channel": channel, "program": program, "radio": radio, "cpu": cpu})
        self._is_built = True

    @property
    def demand_slots(self) -> int:
        """N − N_P."""
        return self.num_slots - self.prefetch_slots

    @property
    def has_known_law(self) -> bool:
        """Whether the tasks and the gains follow laws that policies know. Traces and replayed predictions do not."""
        return all(phone.source.exact and phone.channel.exact for phone in self.phones)

    @property
    def has_fines(self) -> bool:
        """Whether bits can be late, so that a slot's cost can be more than its energy."""
        return any(phone.energy.late_price < math.inf for phone in self.phones)

    @property
    def phones(self) -> tuple["Scenario", ...]:
        """The scenario of each phone, as if it were alone on the uplink."""
        return self._phones or (self,)

    @property
    def phone(self) -> "Scenario":
        """The first of `phones`."""
        return self.phones[0]

    @property
    def num_phones(self) -> int:
        """K."""
        return len(self._phones) or 1

    @cached_property
    def phones_differ(self) -> bool:
        """Whether any two phones have different keywords."""
        return any(phone is not self.phone for phone in self.phones)

    @cached_property
    def phones_draw_alike(self) -> bool:
        """Whether all phones have the same channel and the same source of tasks."""
        laws = [(phone._options["channel"], phone.source.identity()) for phone in self.phones]
        return all(law == laws[0] for law in laws)

    @property
    def notices(self) -> tuple[str, ...]:
        """What results on this scenario must say of its tasks and its channel."""
        own = [(*phone.source.notices, *phone.channel.notices, *phone._agreement) for phone in self.phones]
        shared = [notice for notice in own[0] if all(notice in notices for notices in own)]
        return (
            *shared,
            *(f"Phone {k}: {each}" for k, notices in enumerate(own) for each in notices if each not in shared),
        )

    @property
    def radio(self) -> dict[str, Any] | None:
        """The radio's options, or None under the monomial."""
        options: dict[str, Any] | None = self._options["radio"]
        return None if options is None else dict(options)

    @property
    def cpu(self) -> dict[str, Any] | None:
        """The processor's options, or None without one."""
        options: dict[str, Any] | None = self._options["cpu"]
        return None if options is None else dict(options)

    def to_dict(self) -> dict[str, Any]:
        """The scenario as data.

        Returns:
            Plain JSON keywords that build it again, here or through `gymnasium.make`.
        """
        if self.is_cell:
            shared, own = cell.factored([phone.to_dict() for phone in self.phones])
            if self.radio is not None:  # Or the id's processor would come back.
                shared.setdefault("cpu", None)
            return shared | {"num_phones": self.num_phones} | ({"phones": own} if any(own) else {})
        names = ("num_slots", "prefetch_slots", "monomial_order", "energy_coefficient", "split")
        keywords = {name: getattr(self, name) for name in names}
        keywords |= {name: _plain(options) for name, options in self._options.items() if options is not None}
        keywords |= {"estimate": asdict(self.estimate)} if self.estimate else {}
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
            One for each of `channel.files`; or, without a set or on a cell, just this one.
        """
        if self.is_cell:
            return [self]
        channel: Any = self.channel
        return [self._with_channel(channel.for_file(name)) for name in channel.files] or [self]

    def sibling(self, name: str) -> Callable[..., Any] | None:
        """Kept for programs that call it. One set of functions serves all scenarios, so none has a replacement.

        Args:
            name: The function, such as "evaluate".

        Returns:
            None.
        """
        return None

    def require_one_phone(self, user: str) -> None:
        """Refuse a cell.

        Args:
            user: What asks, such as "export".

        Raises:
            InputError: This is a cell.
        """
        if self.is_cell:
            raise InputError(
                f"{user} is for a single phone, and this is a cell: use Fast-v0, or the cell's `phone` for one of its "
                "phones alone. evaluate scores a cell against its own bound."
            )

    def _with_channel(self, channel: Channel) -> "Scenario":
        """A copy that draws from a channel that is already built. Its `to_dict` still describes the original."""
        changed = copy.copy(self)
        object.__setattr__(changed, "channel", channel)
        return changed

    def _energy_law(self, radio: Any) -> EnergyLaw:
        decades = self.monomial_order * np.log10([self.total_bits, *self.source.largest_needs])
        if np.abs([decades, decades + math.log10(self.energy_coefficient)]).max() > 130:
            raise InputError(
                "energy_coefficient × total_bits ** monomial_order must lie between 1e-130 and 1e130, and so for a "
                "replay's largest task in each split: give the sizes in another unit, or lower the order."
            )
        law: EnergyLaw = Monomial(self.monomial_order, self.energy_coefficient)
        if radio is not None:
            if self.energy_coefficient != 1:
                raise InputError("energy_coefficient belongs to the monomial, which radio replaces: leave one out.")
            law = make_radio(radio, self.channel, self.total_bits)
        else:
            self.channel.require_finite_inverse()
        return law

    def _processor(self, cpu: Mapping[str, Any], radio: Any) -> Processor:
        if radio is None:
            raise InputError("cpu needs a radio, so that both spend joules: add radio={}, or set cpu to None.")
        slot_seconds = getattr(self.energy, "slot_seconds", None)
        processor = make_processor(cpu, slot_seconds)
        if slot_seconds is None and "slot_seconds" not in cpu:
            warnings.warn(
                f"The radio has no slot_seconds, so the processor assumes slots of {ASSUMED_SLOT_SECONDS:g} s: state "
                "cpu.slot_seconds.",
                stacklevel=1,
            )
        return processor

    def _warn_if_overloaded(self) -> None:
        if not (self.source.exact or self.source.num_records):  # A replay's empty split has no tasks to weigh.
            return
        gains, draws = self.channel.law, self.source.draw(np.random.default_rng(0), 1 + 1024 // self.source.max_periods)
        slot = float(gains.stationary @ np.minimum(self.energy.capacity(gains.gains), 1e300))
        computed = 0.0 if self.processor is None else self.demand_slots * self.processor.capacity
        needed = np.take_along_axis(draws.sizes, draws.tasks[..., None], axis=2)[..., 0] + draws.unannounced
        if np.maximum(needed - computed - self.num_slots * slot, 0).sum() > needed.sum() / 2:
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
        if self.is_cell or other.is_cell:
            return self._phones == other._phones
        return self.to_dict() | self.source.identity() == other.to_dict() | other.source.identity()

    def __hash__(self) -> int:
        return hash((self.num_slots, self.prefetch_slots, self.monomial_order, self.sizes, self.probabilities))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


def _phones_of(shared: dict[str, Any], own: list[Mapping[str, Any]]) -> tuple[Scenario, ...]:
    """Each phone's scenario. Equal phones are one object, so that what is computed for one serves the others."""
    if shared["program"] is not None:
        raise InputError("A cell cannot have a program, since its phones' periods would end apart: use one phone.")
    usual = dict(shared["unless_stated"] or {})
    snrs = [{"snr_db": snr} for snr in cell.spread(usual["snr_db"], len(own))] if "snr_db" in usual else [{}] * len(own)
    built: list[Scenario] = []
    for number, (keywords, snr) in enumerate(zip(own, snrs, strict=True)):
        if number and keywords is own[0] and snr == snrs[0]:
            built.append(built[0])
            continue
        try:
            phone = Scenario(**cell.overlaid(shared | {"unless_stated": usual | snr}, keywords))
        except InputError as error:
            raise InputError(f"Phone {number}: {error}" if keywords else str(error)) from error.__cause__
        built.append(next((earlier for earlier in built if earlier == phone), phone))

    candidates = [phone.num_candidates for phone in built]
    cell.require_shared(
        "the number of candidates", candidates, "pad the shorter lists with a size and a probability of 0"
    )
    radios = ["none" if phone.radio is None else "one" for phone in built]
    cell.require_shared("having a radio", radios, "give radio={} beside phones")
    for name in ("slot_seconds", "bandwidth_hz"):
        stated = [getattr(phone.energy, name, None) for phone in built]
        known = [next(filter(None, stated), None) if each is None else each for each in stated]
        cell.require_shared(f"radio.{name}", known, "they take turns on one uplink, so state it once, beside phones")
    return tuple(built)


def _task_source(program: Any, replay: Any, given: dict[str, Any], default_bits: float) -> TaskSource:
    source: TaskSource
    if replay is not None:
        _refuse_beside("replay, whose periods decide the tasks", given | {"program": program})
        source = readers.replay(replay)
    elif program is not None:
        _refuse_beside("program, whose graph decides it", given)
        source = readers.program(program)
    else:
        source = Candidates(**given, default_bits=default_bits)
    return source


def _refuse_beside(decider: str, given: dict[str, Any]) -> None:
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(f"{name} cannot be set beside {decider}: leave it out.")


def _holds_text(values: Any) -> bool:
    return isinstance(values, list | tuple) and any(isinstance(value, str) for value in values)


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
