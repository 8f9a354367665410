"""A set of trace files, read: the series in them, their splits, and the files that were skipped."""

import functools
import hashlib
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from lp_gym.inputs.tables.options import listed
from lp_gym.inputs.traces import sets
from lp_gym.inputs.traces.measurements import Link, Measurements, TraceOptions, read_measurements
from lp_gym.inputs.traces.sets import Entry
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import SPLITS
from lp_gym.model.channels.measured.sets import Series, TraceSet
from lp_gym.model.checks import InputError

_OUTSIDE = "It lies outside the folders train, validation and test."


class Collection(NamedTuple):
    """Files by name."""

    read: dict[str, Measurements]
    skipped: dict[str, str]  # With the reason.
    entries: dict[str, Entry]


@functools.lru_cache(maxsize=4)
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


class FileSet(TraceSet):
    """A set of traces that knows how its files were read. The links of a lone file are each cut in time."""

    def __init__(self, collection: Collection, shares: Floats, fading: Any, num_states: int) -> None:
        self.collection = collection
        #: The file and the link behind each series.
        self.sources: dict[str, tuple[str, Link]] = {
            f"{file} [{link.name}]" if link.name else file: (file, link)
            for file, found in collection.read.items()
            for link in found.links
        }
        by_file = dict.fromkeys(collection.read, shares)
        if len(collection.read) > 1:
            splits = sets.assign(list(collection.read), shares)
            by_file = {file: np.eye(3)[SPLITS.index(split)] for file, split in splits.items()}
        series = [
            Series(name, link.gains, link.after_gap, by_file[file]) for name, (file, link) in self.sources.items()
        ]
        super().__init__(series, fading, num_states)
        if all(found.is_ratio for found in collection.read.values()):
            self.level_db = float(10 * np.log10(self.scale))
        self.notices = (*notices_of(collection), *self._mixtures())

    def for_split(self, split: str, length: int) -> Self:
        channel = super().for_split(split, length)
        if short := [name for name in self.spans[split] if name not in channel._starts]:
            notice = f"Skipped in the {split} split, for want of {length} samples without a gap: {listed(short)}."
            channel.notices = (*self.notices, notice)
            warnings.warn(notice, stacklevel=1)
        return channel

    def _mixtures(self) -> list[str]:
        notices, read = [], self.collection.read
        if len(signals := {found.reading.columns["signal"].casefold() for found in read.values()}) > 1:
            notices.append(
                f"The files' signals have different names ({listed(sorted(signals))}). Check that they are alike."
            )
        first_seen: dict[bytes, tuple[str, str]] = {}
        for split, name in ((part, name) for part in SPLITS for name in self.spans[part]):
            other_split, other = first_seen.setdefault(
                hashlib.sha256(self.sources[name][1].gains.tobytes()).digest(), (split, name)
            )
            if other_split != split and other != name:
                return [*notices, f"{other} ({other_split}) and {name} ({split}) hold the same values. Remove one."]
        return notices


def notices_of(collection: Collection) -> list[str]:
    """What a user must hear of the reading, however they came to it."""
    notices = []
    if skipped := collection.skipped:
        notices.append(
            f"Skipped {len(skipped):,} of {len(collection.entries):,} files: {listed(skipped)}. lp-gym inspect gives "
            f"each reason. The first: {next(iter(skipped.values()))}"
        )
    return notices + by_file(collection, {file: found.notices for file, found in collection.read.items()})


def by_file(collection: Collection, remarks: dict[str, tuple[str, ...]], most: int = 5) -> list[str]:
    """The first few distinct remarks, each with the files that it is about."""
    files: dict[str, list[str]] = {}
    for file, own in remarks.items():
        for remark in own:
            files.setdefault(remark, []).append(file)
    if len(collection.entries) == 1:
        return list(files)
    more = [f"{len(files) - most:,} more remarks on single files: lp-gym inspect --json lists them."] * (
        len(files) > most
    )
    return [f"{listed(names, 3)}: {remark}" for remark, names in list(files.items())[:most]] + more
