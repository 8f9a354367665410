"""The channel kind "trace"."""

import functools
import json
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.labels import where_option
from lp_gym.inputs.tables.options import TableOptions, as_list, optional_text, quoted
from lp_gym.inputs.tables.spelling import as_cell
from lp_gym.inputs.tasks.quantities import plain_number
from lp_gym.inputs.traces.collection import FileTrace, read_collection
from lp_gym.inputs.traces.levels import unit_of
from lp_gym.inputs.traces.measurements import TraceOptions
from lp_gym.inputs.traces.sets import Entry, entries_of
from lp_gym.model import checks
from lp_gym.model.channels.measured.trace import span_shares
from lp_gym.model.checks import InputError

EXAMPLE_TRACE = texts.EXAMPLES / "synthetic_trace.csv"
PathLike = str | os.PathLike[str]


def trace_channel(
    path: PathLike | Sequence[PathLike] | None = None,
    column: str | int | None = None,
    unit: str | None = None,
    time_column: str | int | None = None,
    max_gap: float | None = None,
    spans: Sequence[float] = (0.6, 0.15, 0.25),
    fading: Mapping[str, Any] | None = None,
    num_states: int = 16,
    missing: Sequence[float | str] | float | str | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    extra_fields: str | None = None,
    link_column: str | int | Sequence[str | int] | None = None,
    where: Mapping[str, Any] | None = None,
    valid_range: Sequence[float | str] | None = None,
    resample: float | None = None,
) -> FileTrace:
    """Gains replayed from files of SNR, SINR, RSRP, RSSI or linear gain; each usable row is one slot.

    Without `path`, the shipped synthetic example. docs/guides/inputs.md describes every option.
    """
    entries = entries_of(EXAMPLE_TRACE if path is None else path)
    if unit is not None and (not isinstance(unit, str) or unit_of(unit) is None):
        raise InputError(f"channel.unit must be dB, dBm or linear, not {quoted(unit)}.")
    form = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
    options = TraceOptions(
        TableOptions.of("channel", form | {"extra_fields": extra_fields}),
        optional_text("channel.column", column),
        None if unit is None else unit_of(unit),
        optional_text("channel.time_column", time_column),
        optional_text("channel.time_format", time_format),
        None if max_gap is None else checks.positive("channel.max_gap", max_gap),
        _codes(missing),
        _bounds(valid_range),
        _link_columns(link_column),
        where_option("channel.where", where),
    )
    try:
        model = json.dumps([spans, fading, num_states], default=lambda value: value.tolist())
    except (TypeError, AttributeError):
        raise InputError("channel.spans, fading and num_states must be plain JSON values.") from None
    slot = None if resample is None or resample is False else checks.positive("channel.resample", resample)
    channel = _built(entries, options, model, slot)
    for warning in channel.warnings:
        warnings.warn(warning, stacklevel=1)
    return channel


@functools.lru_cache(maxsize=texts.CACHED_FILES)
def _built(entries: tuple[Entry, ...], options: TraceOptions, model: str, slot: float | None) -> FileTrace:
    collection, (spans, fading, num_states) = read_collection(entries, options), json.loads(model)
    collection = collection if slot is None else collection.in_slots(slot)
    return FileTrace(collection, span_shares(spans), fading, num_states)


def _link_columns(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = [str(optional_text("channel.link_column", name)) for name in as_list(given)]
    return tuple(name for name in names if name.lower() != "none")


def _bounds(given: Any) -> tuple[float, ...]:
    if given is None:
        return -math.inf, math.inf
    field = "Each of channel.valid_range"
    bounds = tuple(checks.number(field, plain_number(field, each)) for each in as_list(given))
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise InputError(f"channel.valid_range must be the least and the greatest value to keep, not {quoted(given)}.")
    return bounds


def _codes(missing: Any) -> tuple[str, ...]:
    codes = [] if missing is None else as_list(missing)
    return tuple(
        code.strip() if isinstance(code, str) else as_cell(checks.number("channel.missing", code)) for code in codes
    )
