"""A set of trace files, read: the series in them, their splits, and the files that were skipped."""

import functools
import hashlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.tables.options import listed
from lp_gym.inputs.tables.table import Reading
from lp_gym.inputs.tables.text import CACHED_FILES, EXAMPLES, MAX_ROWS
from lp_gym.inputs.traces import sets
from lp_gym.inputs.traces.measurements import Link, Measurements, TraceOptions, read_measurements
from lp_gym.inputs.traces.sets import Entry
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import SPLITS
from lp_gym.model.channels.measured.resampling import resampled
from lp_gym.model.channels.measured.trace import Series, Trace
from lp_gym.model.checks import InputError

_MOST_REMARKS = 5
_NAME_THE_UNIT = "State the unit of its times, as with channel.time_format=s or ms, or days for a spreadsheet's dates."
_OUTSIDE = "It lies outside the folders train, validation and test."


class Collection(NamedTuple):
    """Files by name."""

    read: dict[str, Measurements]
    skipped: dict[str, str]  # With the reason.
    entries: dict[str, Entry]
    resampled: float | None = None  # The seconds that each sample was made to last.

    @property
    def links(self) -> list[Link]:
        return [link for found in self.read.values() for link in found.links]

    @property
    def steps(self) -> list[float]:
        """The seconds from one sample to the next, for each link that has a clock in seconds."""
        timings = (link.timing for link in self.links)
        return [self.resampled or each.step for each in timings if each and each.in_seconds and each.step]

    def in_slots(self, seconds: float) -> "Collection":
        """The same measurements, with samples of this length."""
        for name, found in self.read.items():
            if not all(link.timing and link.timing.in_seconds for link in found.links):
                advice = "Add a column of times." if "time" not in found.reading.columns else _NAME_THE_UNIT
                raise InputError(f"{name}: channel.resample needs a clock in seconds. {advice}")
        steps = [link.timing.step if link.timing else 0.0 for link in self.links]
        lasting = sum(np.diff(link.times)[~link.after_gap[1:]].sum() for link in self.links)
        lasting += np.dot(steps, [link.after_gap.sum() + 1 for link in self.links])
        if lasting / seconds > MAX_ROWS:
            raise InputError(
                f"channel.resample would turn {lasting:,.0f} s into over {MAX_ROWS:,} slots, the limit: give less of "
                "the trace, or longer slots."
            )

        def changed(link: Link) -> Link:
            step = link.timing.step if link.timing else 0.0
            gains, after_gap = resampled(link.gains, link.after_gap, link.times, step, seconds)
            return link._replace(gains=gains, after_gap=after_gap, times=np.zeros(0))

        links = {
            name: [new for new in map(changed, found.links) if len(new.gains)] for name, found in self.read.items()
        }
        read = {name: self.read[name]._replace(links=own) for name, own in links.items() if own}
        if not read:
            raise InputError(f"No stretch of the trace lasts one slot of {seconds:g} s: shorten the slots.")
        skipped = self.skipped | {name: "It is shorter than one slot." for name in links if name not in read}
        return Collection(read, skipped, self.entries, seconds)

    @property
    def reading(self) -> Reading:
        """That of all files as one."""
        readings = [found.reading for found in self.read.values()]
        columns = {
            role: _either(each.columns.get(role, "none") for each in readings)
            for role in ("signal", "time", "link")
            if any(role in each.columns for each in readings)
        }
        dropped = sum((Counter(each.dropped) for each in readings), Counter())
        unit, count = _either(each.unit for each in readings), sum(each.rows for each in readings)
        unused = tuple(dict.fromkeys(label for each in readings for label in each.unused))
        return Reading(readings[0].form, columns, unit, count, dict(dropped), unused=unused)


@functools.lru_cache(maxsize=CACHED_FILES)
def read_collection(entries: tuple[Entry, ...], options: TraceOptions) -> Collection:
    """A file that cannot be read is skipped, unless none can."""
    read, skipped, errors = {}, {}, []
    has_folders = any(sets.folder_split(entry.name) for entry in entries)
    for entry in entries:
        try:
            if has_folders and not sets.folder_split(entry.name):
                skipped[entry.name] = _OUTSIDE
            else:
                own = options._replace(table=replace(options.table, member=entry.member))
                read[entry.name] = read_measurements(entry.path, own)
        except InputError as error:
            skipped[entry.name] = str(error)
            errors.append((entry.path.suffix, error))
    if not read:
        usual = Counter(suffix for suffix, _ in errors).most_common(1)[0][0]
        first = next(error for suffix, error in errors if suffix == usual)
        raise (
            first if len(entries) == 1 else InputError(f"None of the {len(entries):,} files is a usable trace. {first}")
        )
    return Collection(read, skipped, {entry.name: entry for entry in entries})


class FileTrace(Trace):
    """A trace that knows how its files were read. Several files are dealt among the splits, and a lone one is cut."""

    def __init__(self, collection: Collection, shares: Floats, fading: Any, num_states: int) -> None:
        read, steps = collection.read, collection.steps
        #: The file and the link behind each series.
        self.sources: dict[str, tuple[str, Link]] = {
            f"{file} [{link.name}]" if link.name else file: (file, link)
            for file, found in read.items()
            for link in found.links
        }
        by_file = dict.fromkeys(read, shares)
        if len(read) > 1:
            by_file = {file: np.eye(3)[SPLITS.index(split)] for file, split in sets.assign(list(read), shares).items()}
        series = [
            Series(name, link.gains, link.after_gap, by_file[file]) for name, (file, link) in self.sources.items()
        ]
        super().__init__(series, fading, num_states)

        self.collection, self.warnings = collection, (*_warnings(collection), *self._repeats())
        self.slot_seconds = float(np.median(steps)) if steps else None
        self.gaps = dict(sum((Counter(link.gaps) for link in collection.links), Counter()))
        if all(found.is_ratio for found in read.values()):
            self.level_db = float(10 * np.log10(self.scale))
        first = next(iter(read))
        if collection.entries[first].path.parent != EXAMPLES:
            name = f"{first if len(read) == 1 else f'{len(read):,} files'} as {len(series):,} link(s)"
            slot = collection.resampled
            held = [f"Resampled: each slot of {slot:g} s has the mean gain over it."] if slot else []
            self.notices = self.file_notices = (collection.reading.summary(name), *held, *self.warnings)

    def _repeats(self) -> list[str]:
        first_seen: dict[bytes, tuple[str, str]] = {}
        for split, name in ((part, name) for part in SPLITS for name in self.spans[part]):
            other_split, other = first_seen.setdefault(
                hashlib.sha256(self.sources[name][1].gains.tobytes()).digest(), (split, name)
            )
            if other_split != split and other != name:
                return [f"{other} ({other_split}) and {name} ({split}) hold the same values. Remove one."]
        return []


def _either(words: Iterable[str]) -> str:
    return " or ".join(list(dict.fromkeys(words))[:_MOST_REMARKS])


def _warnings(collection: Collection) -> list[str]:
    """Those of a set, and the first few of its files' own, each with the files that it is about."""
    files: dict[str, list[str]] = {}
    for file, found in collection.read.items():
        for warning in found.reading.warnings:
            files.setdefault(warning, []).append(file)
    if len(collection.entries) == 1:
        return list(files)
    warnings = [f"{listed(names, 3)}: {warning}" for warning, names in list(files.items())[:_MOST_REMARKS]]
    if len(files) > _MOST_REMARKS:
        warnings.append(
            f"{len(files) - _MOST_REMARKS:,} more remarks on single files: lp-gym inspect --json lists them."
        )
    if skipped := collection.skipped:
        warnings.append(
            f"Skipped {len(skipped):,} of {len(collection.entries):,} files: {listed(skipped)}. lp-gym inspect gives "
            f"each reason. The first: {next(iter(skipped.values()))}"
        )
    if (steps := collection.steps) and max(steps) > 3 * min(steps):
        warnings.append(
            f"Rows are {min(steps):.3g} s apart in some files and {max(steps):.3g} s in others, but each plays as one "
            "slot. To give all one clock, set channel.resample to the seconds of a slot."
        )
    if len(signals := {found.reading.columns["signal"].casefold() for found in collection.read.values()}) > 1:
        warnings.append(
            f"The files' signals have different names ({listed(sorted(signals))}). Check that they are alike."
        )
    return warnings
