"""The channel kind "trace"."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from lp_gym.inputs.tables import text as texts
from lp_gym.inputs.tables.options import TableOptions, optional_text, quoted
from lp_gym.inputs.tables.spelling import as_cell
from lp_gym.inputs.traces.levels import unit_of
from lp_gym.inputs.traces.measurements import Measurements, TraceOptions, read_measurements
from lp_gym.model import checks
from lp_gym.model.channels.trace import TraceChannel
from lp_gym.model.checks import InputError

EXAMPLE_TRACE = texts.EXAMPLES / "synthetic_trace.csv"


class FileTrace(TraceChannel):
    """A trace that knows how its file was read."""

    def __init__(self, measurements: Measurements, spans: Any, fading: Any, num_states: int) -> None:
        super().__init__(measurements.gains, measurements.after_gap, spans, fading, num_states)
        self.measurements = measurements


def trace_channel(
    path: str | os.PathLike[str] | None = None,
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
) -> FileTrace:
    """Gains replayed from a file of SNR, SINR, RSRP, RSSI or linear gain; each usable row is one slot.

    Without `path`, the shipped synthetic example. docs/guides/inputs.md describes every option.
    """
    file = EXAMPLE_TRACE if path is None else texts.as_path("channel.path", path)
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
    )
    return FileTrace(read_measurements(texts.stamp(file), options), spans, fading, num_states)


def _codes(missing: Any) -> tuple[str, ...]:
    codes = [] if missing is None else missing if isinstance(missing, list | tuple) else [missing]
    return tuple(
        code.strip() if isinstance(code, str) else as_cell(checks.number("channel.missing", code)) for code in codes
    )
