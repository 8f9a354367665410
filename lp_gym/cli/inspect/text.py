"""The report of `lp-gym inspect`, for the terminal."""

import json
from typing import Any

from lp_gym.cli.inspect.predictions import reliability_table, split_table
from lp_gym.cli.output import print_lines, print_table, width
from lp_gym.text import wrapped

_MOST_TASKS, _MOST_SUCCESSORS = 20, 3


def show(result: dict[str, Any]) -> None:
    sections = {"trace": _trace, "program": _program, "candidates": _candidates, "replay": _replay}
    phones = result.get("phones", [])
    for title, found in (("", result), *((f"Phone {number}\n", phone) for number, phone in enumerate(phones))):
        for section in (section for section in sections if section in found):
            print(title, end="")
            sections[section](found[section])
            print()
    if phones and "channel" in phones[0]:
        _phones(phones)
        print()
    shown = {key: value for key, value in result["keywords"].items() if not _is_long(value)}
    _facts(
        {
            "Environment": result["env"],
            "Keywords": json.dumps(shown, ensure_ascii=False)
            + ("" if len(shown) == len(result["keywords"]) else " (--json gives the rest)"),
            "Plot": result["plot"],
        }
    )
    for warning in result["warnings"]:
        print_lines(["", f"Warning: {warning}"])


def _phones(phones: list[dict[str, Any]]) -> None:
    forms = {"channel": "", "snr_db": ".1f", "local_bits_per_slot": ",.0f", "total_bits": ",.10g"}
    rows = [
        ["-" if phone[key] is None else format(phone[key], form) for key, form in forms.items()] for phone in phones
    ]
    header = ("phone", "channel", "SNR (dB)", "local bits a slot", "total bits")
    print_table(header, ([str(number), *row] for number, row in enumerate(rows)))


def _trace(found: dict[str, Any]) -> None:
    time, model = found["time"], found["model"]
    clock = "none: rows are taken as consecutive"
    if time is not None:
        unit = " s" if time["in_seconds"] else ""
        clock = (
            f"{time['step']:.4g}{unit} a row; a step over {time['max_gap']:.4g}{unit} is a gap; "
            f"{time['repeated']:,} repeated{'; newest first, so reversed' if time['newest_first'] else ''}"
        )
    correlation = "" if found["correlation"] is None else f"; correlation {found['correlation']:.3f}"
    _facts(
        {"Trace": found["format"]}
        | _table_facts(found, f"{found['unit']}, {found['unit_reason']}")
        | {
            "Links": f"{found['links']:,}",
            "Time": clock,
            "Resampled": found["slot_seconds"] and f"to slots of {found['slot_seconds']:g} s",
            "Gaps": _counts(found["gaps"]),
            "Signal": "{:.1f} to {:.1f} dB".format(*found["range_db"])
            + f"; changes in {found['changes']:.1%} of slots{correlation}",
            "Scale": f"gains are divided by {found['scale']:.4g}, the training span's mean",
            "Fitted model": f"a Markov chain of {len(model['gains'])} state(s) from {model['gains'][0]:.3g} "
            f"to {model['gains'][-1]:.3g}; E[1/g] = {model['mean_inverse_gain']:.4g}; "
            f"stays put in {model['stay_probability']:.1%} of slots",
        }
    )
    print()
    print_table(
        ("span", "samples", f"windows of {found['window']}", "mean (dB)"),
        (
            (
                name,
                f"{span['samples']:,}",
                f"{span['windows']:,}",
                f"{span['mean_db']:.1f}" if span["samples"] else "-",
            )
            for name, span in found["spans"].items()
        ),
    )
    if "files" in found:
        _files(found["files"])


def _files(files: list[dict[str, Any]]) -> None:
    def cells(file: dict[str, Any]) -> tuple[str, ...]:
        if "split" not in file:
            return file["name"], "skipped", "-", "-", "-"
        counts = f"{file['samples']:,}", f"{file['windows']:,}", "{:.0f} to {:.0f}".format(*file["range_db"])
        return file["name"], "skipped" if file["skipped"] else file["split"], *counts

    print()
    print_table(("file", "split", "samples", "windows", "dB"), map(cells, files))
    for file in files:
        if reason := file["skipped"]:
            print_lines([f"Skipped {file['name']}: {reason.removeprefix(file['name'].rpartition('/')[2] + ': ')}"])


def _program(found: dict[str, Any]) -> None:
    runs = found["runs"]
    _facts(
        {"Program": found["kind"] + (f", {found['format']}" if "format" in found else "")}
        | (_table_facts(found, found["unit"]) if "format" in found else {})
        | {
            "Runs": runs and f"{runs['used']:,} in the graph, {runs['held_out']:,} held out",
            "Graph": f"{len(found['tasks']):,} tasks, {found['edges']:,} edges; up to "
            f"{found['num_candidates']:,} candidates and {found['total_bits']:,.10g} bits a period",
            "Episodes": f"{found['mean_periods']:.2f} periods on average; {found['end_probability']:.1%} "
            f"reach the end within max_tasks = {found['max_tasks']}",
        }
    )
    print()
    tasks = sorted(found["tasks"], key=lambda task: -task["visits"])
    print_table(
        ("task", "bits", "starts", "visits", "next"),
        (
            (
                task["name"],
                f"{task['bits']:,.10g}",
                f"{task['start']:.1%}",
                f"{task['visits']:.3f}",
                _next(task["next"]),
            )
            for task in tasks[:_MOST_TASKS]
        ),
        numeric=False,
    )
    _more(len(tasks))


def _candidates(found: dict[str, Any]) -> None:
    total = f"{len(found['tasks']):,} candidates, {found['total_bits']:,.10g} bits"
    _facts({"Candidates": found["format"]} | _table_facts(found, found["unit"]) | {"Total": total})
    print()
    print_table(
        ("task", "bits", "probability"),
        (
            (task["name"], f"{task['bits']:,.10g}", f"{task['probability']:.6g}")
            for task in found["tasks"][:_MOST_TASKS]
        ),
    )
    _more(len(found["tasks"]))


def _replay(found: dict[str, Any]) -> None:
    episodes = f"up to {found['num_candidates'] - 1:,} candidates, and a column for a task that was not predicted"
    _facts(
        {"Replay": f"{found['kind']}, {found['format']}"}
        | _table_facts(found, found["unit"])
        | {"Predictor": found["predictor"], "Episodes": episodes}
    )
    for table in (split_table(found), reliability_table(found)):
        print()
        print_table(*table)


def _table_facts(found: dict[str, Any], unit: str) -> dict[str, str]:
    return {
        "Columns": ", ".join(f"{role} = {label}" for role, label in found["columns"].items()),
        "Not used": ", ".join(found["unused"]),
        "Unit": unit,
        "Rows": f"{found['used']:,} used of {found['rows']:,}",
        "Dropped": _counts(found["dropped"]),
    }


def _next(successors: dict[str, float]) -> str:
    likeliest = sorted(successors.items(), key=lambda item: -item[1])[:_MOST_SUCCESSORS]
    rest = f" and {len(successors) - len(likeliest)} more" if len(successors) > len(likeliest) else ""
    shown = (f"{name if len(name) < 26 else '...' + name[-22:]} {chance:.0%}" for name, chance in likeliest)
    return ", ".join(shown) + rest or "-"


def _counts(counts: dict[str, int]) -> str:
    return "; ".join(f"{count:,} ({reason})" for reason, count in counts.items()) or "none"


def _facts(facts: dict[str, Any]) -> None:
    for name, value in ((name, value) for name, value in facts.items() if value):
        first, *rest = wrapped(" " * 14 + value, width())
        print(name + first[len(name) :] if first.startswith(" " * 14) else f"{name:<14}{first}", *rest, sep="\n")


def _more(count: int) -> None:
    if count > _MOST_TASKS:
        print(f"and {count - _MOST_TASKS:,} more (--json gives all)")


def _is_long(value: Any) -> bool:
    return isinstance(value, list | dict) and len(json.dumps(value)) > 600
