"""What `lp-gym inspect` finds, as plain JSON values."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lp_gym.cli.inspect.predictions import replay_facts
from lp_gym.cli.inspect.reading import reading_facts
from lp_gym.cli.inspect.traces import trace_facts, trace_warnings
from lp_gym.inputs.predictions.replay import FileReplay, load_replay
from lp_gym.inputs.scenarios.request import understand
from lp_gym.inputs.tasks.candidates import CandidateTable
from lp_gym.inputs.tasks.program import FileProgram, load_program
from lp_gym.inputs.traces.collection import FileTrace
from lp_gym.model.agreement import check_agreement, on_radios_clock
from lp_gym.model.cell import make_scenario
from lp_gym.model.channels.registry import make_channel
from lp_gym.model.checks import InputError
from lp_gym.model.energy.shannon import ShannonRadio
from lp_gym.model.phones import overlaid
from lp_gym.model.scenario import Scenario


class Files(NamedTuple):
    """The data of one phone, or what all the phones share."""

    trace: FileTrace | None
    program: FileProgram | None
    candidates: CandidateTable | None
    replay: FileReplay | None


class Subject(NamedTuple):
    env_id: str
    keywords: dict[str, Any]
    files: dict[int | None, Files]  # By phone. None is for all of them.
    window: int  # The gains in an episode, with their history.
    scenario: Scenario | InputError  # Or why its channel cannot be played.

    @property
    def has_data(self) -> bool:
        return any(part is not None for files in self.files.values() for part in files)


def examine(env_id: str | None, file: Path | None, settings: Sequence[str]) -> Subject:
    """Read everything. Unlike the other commands, accept a trace that is too short for an episode."""
    env_id, keywords, tables, _ = understand(env_id, file, settings)
    stated = {key: value for key, value in keywords.items() if key != "action_units"}
    own = keywords.get("phones", [])
    with warnings.catch_warnings(action="ignore"):  # The report holds them.
        model = make_scenario(_without_channel(stated) | ({"phones": list(map(_without_channel, own))} if own else {}))
        each = [
            _files(overlaid(keywords, phone), model.phones[number], tables.get(number))
            for number, phone in enumerate(own or [{}])
        ]
        try:
            scenario: Scenario | InputError = make_scenario(stated)
        except InputError as error:
            scenario = error
    # The readers give one object for the same file and options.
    by_kind = zip(*each, strict=True)
    shared = Files._make(parts[0] if all(part is parts[0] for part in parts) else None for parts in by_kind)
    files: dict[int | None, Files] = {None: shared._replace(candidates=tables.get(None, shared.candidates))}
    for number, parts in enumerate(each):
        files[number] = Files._make(None if part is same else part for part, same in zip(parts, shared, strict=True))
    window = model.num_slots * model.source.max_periods + model.gain_history + model.estimate.delay
    return Subject(env_id, keywords, files, window, scenario)


def _without_channel(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if key != "channel"}


def _files(keywords: Mapping[str, Any], phone: Scenario, candidates: CandidateTable | None) -> Files:
    channel = make_channel(on_radios_clock(keywords["channel"], keywords.get("radio")))
    return Files(
        channel if isinstance(channel, FileTrace) else None,
        load_program(keywords["program"]) if "program" in keywords else None,
        candidates,
        load_replay(keywords["replay"]) if isinstance(phone.source, FileReplay) else None,
    )


def report(subject: Subject) -> dict[str, Any]:
    """What all phones share stands at the top. A cell also has `phones`, with what is each one's own."""
    shared, doubts = _facts(subject.files[None], subject.window)
    scenario, phones = subject.scenario, []
    for number in range(scenario.num_phones if isinstance(scenario, Scenario) else len(subject.files) - 1):
        own, own_doubts = _facts(subject.files.get(number, subject.files[0]), subject.window)
        if isinstance(scenario, Scenario):
            phone = scenario.phones[number]
            own |= _link(phone)
            with warnings.catch_warnings(action="ignore"):
                own_doubts += check_agreement(phone.channel, phone.energy, phone.radio)
        phones.append((own, own_doubts))
    for number, (_, own_doubts) in enumerate(phones):
        doubts += [each if all(each in of for _, of in phones) else f"Phone {number}: {each}" for each in own_doubts]
    doubts += [str(scenario)] if isinstance(scenario, InputError) else []
    cell = {"phones": [own for own, _ in phones]} if "num_phones" in subject.keywords else {}
    found = {"env": subject.env_id, "keywords": subject.keywords}
    return found | shared | cell | {"warnings": list(dict.fromkeys(doubts))}


def _link(phone: Scenario) -> dict[str, Any]:
    """What the cell's keywords and a phone's own come to."""
    return {
        "channel": phone.to_dict()["channel"]["kind"],
        "snr_db": float(10 * np.log10(phone.energy.snr)) if isinstance(phone.energy, ShannonRadio) else None,
        "local_bits_per_slot": None if phone.processor is None else phone.processor.capacity,
        "total_bits": phone.total_bits,
    }


def _facts(files: Files, window: int) -> tuple[dict[str, Any], list[str]]:
    """A section for each file, and the warnings."""
    result: dict[str, Any] = {}
    doubts: list[str] = []
    if files.trace is not None:
        result["trace"] = trace_facts(files.trace, window)
        doubts += trace_warnings(files.trace, result["trace"], window)
    if files.program is not None:
        result["program"] = _program(files.program)
        doubts += [*files.program.origin.warnings, *_program_warnings(files.program)]
    if (table := files.candidates) is not None:
        rows = zip(table.names, table.sizes, table.probabilities, strict=True)
        tasks = [{"name": name, "bits": bits, "probability": chance} for name, bits, chance in rows]
        result["candidates"] = reading_facts(table.reading) | {"total_bits": sum(table.sizes), "tasks": tasks}
        doubts += table.reading.warnings
    if files.replay is not None:
        result["replay"] = replay_facts(files.replay)
        doubts += files.replay.reading.warnings
    return result, doubts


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
