"""What `lp-gym inspect` finds in a trace or a set of traces."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from lp_gym.cli.inspect.reading import reading_facts
from lp_gym.inputs.traces.collection import FileTrace
from lp_gym.model.arrays import Floats
from lp_gym.model.channels.base import SPLITS
from lp_gym.model.checks import InputError

_SLOW_STEP = 0.1  # Seconds. Fast fading decorrelates sooner, even at walking pace.
_SLOW_CHANGES = 0.5  # The share of samples that differ from the one before.
_SHIFT_DB = 6.0


def trace_facts(trace: FileTrace, window: int) -> dict[str, Any]:
    """For a set, the format and the clock are its first file's, and the counts are totals."""
    read, law = list(trace.collection.read.values()), trace.law
    levels, follows = 10 * np.log10(trace.gains * trace.scale), np.diff(trace.stretches) == 0
    before, after = trace.gains[:-1][follows], trace.gains[1:][follows]
    timing = read[0].links[0].timing
    varies = len(before) > 1 and np.ptp(before) > 0 and np.ptp(after) > 0
    facts = reading_facts(trace.collection.reading) | {
        "unit_reason": read[0].unit_reason,
        "range_db": [float(levels.min()), float(levels.max())],
        "gaps": trace.gaps,
        "links": len(trace.collection.links),
        "slot_seconds": trace.collection.resampled,
        "time": timing._asdict() if timing else None,
        "changes": float((before != after).mean()) if len(before) else 0.0,
        "correlation": float(np.corrcoef(before, after)[0, 1]) if varies else None,
        "window": window,
        "spans": {split: _span_facts(trace, trace.spans[split].values(), window) for split in SPLITS},
        "scale": trace.scale,
        "model": {
            "gains": law.gains.tolist(),
            "stationary": law.stationary.tolist(),
            "transitions": law.transitions.tolist(),
            "mean_inverse_gain": float(law.stationary @ (1 / law.gains)),
            "stay_probability": float(law.stationary @ np.diag(law.transitions)),
        },
    }
    if trace.is_set or trace.collection.skipped:
        skipped = [{"name": name, "skipped": reason} for name, reason in trace.collection.skipped.items()]
        facts["files"] = (_file_rows(trace, window) if trace.is_set else []) + skipped
    return facts


def trace_warnings(trace: FileTrace, facts: dict[str, Any], window: int) -> list[str]:
    found, signs, time = list(trace.warnings), [], facts["time"]
    if time and time["in_seconds"] and time["step"] >= _SLOW_STEP:
        signs.append(f"samples are {time['step']:.3g} s apart")
    if facts["changes"] < _SLOW_CHANGES:
        signs.append(f"the signal changes in only {facts['changes']:.1%} of slots")
    if signs and trace.fading is None:
        found.append(
            f"This trace is too slow to show fast fading: {' and '.join(signs)}. Add synthetic fading on top "
            'with "fading": {"kind": "gamma", "shape": 2} in channel (--set channel.fading=gamma).'
        )
    for split in SPLITS:
        try:
            with warnings.catch_warnings(action="ignore"):
                found += trace.for_split(split, window).notices[len(trace.file_notices) :]
        except InputError as error:
            found.append(str(error))
    train, test = facts["spans"]["train"]["mean_db"], facts["spans"]["test"]["mean_db"]
    if test is not None and abs(test - train) > _SHIFT_DB:
        found.append(
            f"The test span's mean differs from the training span's by {test - train:+.1f} dB, so scores "
            "will mostly show how policies cope with that shift. See channel.spans."
        )
    return found


def gains_in(trace: FileTrace, spans: Collection[slice]) -> Floats:
    """As measured, before scaling."""
    result: Floats = trace.scale * np.concatenate([np.zeros(0), *(trace.gains[span] for span in spans)])
    return result


def _span_facts(trace: FileTrace, spans: Collection[slice], window: int) -> dict[str, Any]:
    gains = gains_in(trace, spans)
    return {
        "samples": len(gains),
        "windows": sum(len(trace.starts_within(span, window)) for span in spans),
        "mean_db": float(10 * np.log10(gains.mean())) if len(gains) else None,
    }


def _file_rows(trace: FileTrace, window: int) -> list[dict[str, Any]]:
    rows = []
    for name, (file, link) in trace.sources.items():
        spans = {split: trace.spans[split][name] for split in SPLITS if name in trace.spans[split]}
        row = {"name": name, "split": next(iter(spans)) if len(spans) == 1 else "all"}
        row |= _span_facts(trace, spans.values(), window)
        decibels = 10 * np.log10([link.gains.min(), link.gains.max()])
        more = {
            "range_db": decibels.tolist(),
            "gaps": link.gaps,
            "warnings": trace.collection.read[file].reading.warnings,
        }
        reason = None if row["windows"] else f"It has no {window} samples without a gap."
        rows.append(row | more | {"skipped": reason})
    return rows
