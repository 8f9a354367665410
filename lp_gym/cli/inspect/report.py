"""What `lp-gym inspect` finds, as plain JSON values."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lp_gym.cli.inspect.predictions import replay_facts
from lp_gym.cli.inspect.reading import reading_facts
from lp_gym.cli.inspect.traces import trace_facts, trace_warnings
from lp_gym.inputs.predictions.replay import FileReplay
from lp_gym.inputs.scenarios.request import understand
from lp_gym.inputs.tasks.candidates import CandidateTable
from lp_gym.inputs.tasks.program import FileProgram, load_program
from lp_gym.inputs.traces.collection import FileSet, FileTrace
from lp_gym.model.cell import make_scenario
from lp_gym.model.channels.base import make_channel


class Subject(NamedTuple):
    env_id: str
    keywords: dict[str, Any]
    trace: FileTrace | FileSet | None
    program: FileProgram | None
    candidates: CandidateTable | None
    replay: FileReplay | None
    window: int  # The gains in an episode, with their history.

    @property
    def has_data(self) -> bool:
        return any(part is not None for part in (self.trace, self.program, self.candidates, self.replay))


def examine(env_id: str | None, file: Path | None, settings: Sequence[str]) -> Subject:
    """Read everything. Unlike the other commands, accept a trace that is too short for an episode."""
    env_id, keywords, candidates, _ = understand(env_id, file, settings)
    with warnings.catch_warnings(action="ignore"):  # The report holds them.
        channel = make_channel(keywords["channel"])
        model = make_scenario({key: keywords[key] for key in keywords if key not in ("channel", "action_units")})
        program = load_program(keywords["program"]) if "program" in keywords else None
    trace = channel if isinstance(channel, FileTrace | FileSet) else None
    replay = model.source if isinstance(model.source, FileReplay) else None
    window = model.num_slots * model.source.max_periods + model.gain_history
    return Subject(env_id, keywords, trace, program, candidates, replay, window)


def report(subject: Subject) -> dict[str, Any]:
    result: dict[str, Any] = {"env": subject.env_id, "keywords": subject.keywords}
    doubts: list[str] = []
    if subject.trace is not None:
        result["trace"] = trace_facts(subject.trace, subject.window)
        doubts += trace_warnings(subject.trace, result["trace"], subject.window)
    if subject.program is not None:
        result["program"] = _program(subject.program)
        doubts += [*subject.program.origin.warnings, *_program_warnings(subject.program)]
    if (table := subject.candidates) is not None:
        rows = zip(table.names, table.sizes, table.probabilities, strict=True)
        tasks = [{"name": name, "bits": bits, "probability": chance} for name, bits, chance in rows]
        result["candidates"] = reading_facts(table.reading) | {"total_bits": sum(table.sizes), "tasks": tasks}
        doubts += table.reading.warnings
    if subject.replay is not None:
        result["replay"] = replay_facts(subject.replay)
        doubts += subject.replay.reading.warnings
    return result | {"warnings": doubts}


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
    found = {"kind": origin.kind} | (reading_facts(origin.reading) if origin.reading else {})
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
