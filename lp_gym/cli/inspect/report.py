"""What `lp-gym inspect` finds, as plain JSON values."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lp_gym.inputs.scenarios.request import understand
from lp_gym.inputs.tables.table import Reading
from lp_gym.inputs.tasks.candidates import CandidateTable
from lp_gym.inputs.tasks.program import FileProgram, load_program
from lp_gym.inputs.traces.channel import FileTrace
from lp_gym.model.channels.base import SPLITS, make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.scenario import Scenario

_SLOW_STEP = 0.1  # Seconds. Fast fading decorrelates sooner, even at walking pace.
_SLOW_CHANGES = 0.5  # The share of samples that differ from the one before.
_SHIFT_DB = 6.0


class Subject(NamedTuple):
    env_id: str
    keywords: dict[str, Any]
    trace: FileTrace | None
    program: FileProgram | None
    candidates: CandidateTable | None
    window: int  # The slots in an episode.

    @property
    def has_data(self) -> bool:
        return any(part is not None for part in (self.trace, self.program, self.candidates))


def examine(env_id: str | None, file: Path | None, settings: Sequence[str]) -> Subject:
    """Read everything. Unlike the other commands, accept a trace that is too short for an episode."""
    env_id, keywords, candidates = understand(env_id, file, settings)
    channel = make_channel(keywords["channel"])
    model = Scenario(**{key: keywords[key] for key in keywords if key not in ("channel", "action_units")})
    program = load_program(keywords["program"]) if "program" in keywords else None
    trace = channel if isinstance(channel, FileTrace) else None
    return Subject(env_id, keywords, trace, program, candidates, model.num_slots * model.source.max_periods)


def report(subject: Subject) -> dict[str, Any]:
    result: dict[str, Any] = {"env": subject.env_id, "keywords": subject.keywords}
    warnings: list[str] = []
    if subject.trace is not None:
        result["trace"] = _trace(subject.trace, subject.window)
        warnings += subject.trace.measurements.reading.warnings
        warnings += _trace_warnings(subject.trace, result["trace"], subject.window)
    if subject.program is not None:
        result["program"] = _program(subject.program)
        warnings += [*subject.program.origin.warnings, *_program_warnings(subject.program)]
    if (table := subject.candidates) is not None:
        rows = zip(table.names, table.sizes, table.probabilities, strict=True)
        tasks = [{"name": name, "bits": bits, "probability": chance} for name, bits, chance in rows]
        result["candidates"] = _reading(table.reading) | {"total_bits": sum(table.sizes), "tasks": tasks}
        warnings += table.reading.warnings
    return result | {"warnings": warnings}


def _reading(reading: Reading) -> dict[str, Any]:
    used = reading.rows - sum(reading.dropped.values())
    counts = {"rows": reading.rows, "used": used, "dropped": reading.dropped}
    return {"format": reading.form, "columns": reading.columns, "unit": reading.unit} | counts


def _trace(trace: FileTrace, window: int) -> dict[str, Any]:
    found, law = trace.measurements, trace.law
    levels = 10 * np.log10(found.gains)
    follows = ~found.after_gap[1:]
    before, after = trace.gains[:-1][follows], trace.gains[1:][follows]
    varies = len(before) > 1 and np.ptp(before) > 0 and np.ptp(after) > 0
    spans = {
        split: {
            "samples": len(gains := found.gains[trace.spans[split]]),
            "windows": len(trace.window_starts(split, window)),
            "mean_db": float(10 * np.log10(gains.mean())) if len(gains) else None,
        }
        for split in SPLITS
    }
    return _reading(found.reading) | {
        "unit_reason": found.unit_reason,
        "range_db": [float(levels.min()), float(levels.max())],
        "gaps": found.gaps,
        "time": found.timing._asdict() if found.timing else None,
        "changes": float((before != after).mean()) if len(before) else 0.0,
        "correlation": float(np.corrcoef(before, after)[0, 1]) if varies else None,
        "window": window,
        "spans": spans,
        "scale": trace.scale,
        "model": {
            "gains": law.gains.tolist(),
            "stationary": law.stationary.tolist(),
            "transitions": law.transitions.tolist(),
            "mean_inverse_gain": float(law.stationary @ (1 / law.gains)),
            "stay_probability": float(law.stationary @ np.diag(law.transitions)),
        },
    }


def _trace_warnings(trace: FileTrace, found: dict[str, Any], window: int) -> list[str]:
    warnings, signs, timing = [], [], trace.measurements.timing
    if timing and timing.in_seconds and timing.step >= _SLOW_STEP:
        signs.append(f"samples are {timing.step:.3g} s apart")
    if found["changes"] < _SLOW_CHANGES:
        signs.append(f"the signal changes in only {found['changes']:.1%} of slots")
    if signs and trace.fading is None:
        warnings.append(
            f"This trace is too slow to show fast fading: {' and '.join(signs)}. Add synthetic fading on top "
            'with "fading": {"kind": "gamma", "shape": 2} in channel (--set channel.fading=gamma).'
        )
    for split in SPLITS:
        try:
            trace.for_split(split, window)
        except InputError as error:
            warnings.append(str(error))
    train, test = found["spans"]["train"]["mean_db"], found["spans"]["test"]["mean_db"]
    if test is not None and abs(test - train) > _SHIFT_DB:
        warnings.append(
            f"The test span's mean differs from the training span's by {test - train:+.1f} dB, so scores "
            "will mostly show how policies cope with that shift. See channel.spans."
        )
    return warnings


def _program(program: FileProgram) -> dict[str, Any]:
    origin, graph = program.origin, program.graph
    visits = graph.visits(program.max_periods)
    tasks = [
        {
            "name": name,
            "bits": float(graph.sizes[task]),
            "start": float(graph.start[task]),
            "visits": float(visits[task]),
            "next": {
                graph.names[target]: float(chance)
                for target, chance in zip(graph.successors[task], graph.probabilities[task], strict=True)
                if target >= 0
            },
        }
        for task, name in enumerate(graph.names)
    ]
    found = {"kind": origin.kind} | (_reading(origin.reading) if origin.reading else {})
    return found | {
        "runs": dict(zip(("used", "held_out"), origin.runs, strict=True)) if origin.runs else None,
        "edges": int((graph.successors >= 0).sum()),
        "num_candidates": program.num_candidates,
        "total_bits": program.total_bits,
        "max_tasks": program.max_periods,
        "mean_periods": float(visits.sum() - 1),
        "end_probability": float(visits[graph.is_final].sum()),
        "tasks": tasks,
    }


def _program_warnings(program: FileProgram) -> list[str]:
    graph = program.graph
    if program.origin.runs is not None:
        hint = "Every split uses the same graph. To test on later runs, give program.holdout, such as 0.25."
        return [] if program.held_out is not None else [hint]
    reached, frontier = graph.start > 0, np.flatnonzero(graph.start)
    while len(frontier):
        targets = np.unique(graph.successors[frontier][graph.probabilities[frontier] > 0])
        frontier = targets[~reached[targets]]
        reached[frontier] = True
    lost = np.flatnonzero(~reached)
    return [f"{len(lost):,} task(s) can never run, such as {graph.names[task]!r}." for task in lost[:1]]
