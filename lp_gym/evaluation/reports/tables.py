"""An evaluation in words: the cells and notes that the terminal, the HTML report and the papers' tables share."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from lp_gym.evaluation.results import Group, Interval, Result, Scores
from lp_gym.text import WIDTH, text_table, wrapped

Table = tuple[list[str], list[list[str]]]  # The header and the rows.
COST_NOTE = (
    "Cost is the battery's energy plus a fine for late bits. Every score compares costs, so a saving need not spare "
    "the battery. A deadline is missed if any bit is late."
)
_TIE = 1e-9


class Column(NamedTuple):
    title: str
    cell: Callable[[Result], str]
    of_group: Callable[[Group], str] = lambda group: ""


def percent(share: float) -> str:
    digits = 3 if abs(share) < 0.01 else 2 if abs(share) < 0.1 else 1
    return f"{round(100 * share, digits) + 0.0:.{digits}f}%" if abs(share) < 1e4 else f"{100 * share:.3g}%"


def with_interval(share: float, interval: Interval | None) -> str:
    return percent(share) + (f" [{percent(interval[0])[:-1]}, {percent(interval[1])[:-1]}]" if interval else "")


def energy_unit(evaluation: Scores) -> tuple[float, str]:
    """The factor that energies are shown with, and the suffix of their titles."""
    return (1.0, "") if evaluation.results[0].late_share is None else (1000.0, " (mJ)")


def bound_name(evaluation: Scores) -> str:
    """What an excess is measured from."""
    return "clairvoyant bound" if "clairvoyant" in evaluation else "lower bound"


def wins(evaluation: Scores) -> Counter[str]:
    """On how many files of a set each policy has the least excess. A tie counts for all who share it."""
    scores = {
        each.policy: each.excess_by_file for each in evaluation.results if each.excess_by_file and not each.is_bound
    }
    found = Counter(dict.fromkeys(scores, 0))
    for file in next(iter(scores.values()), {}):
        least = min(own[file] for own in scores.values())
        found.update(policy for policy, own in scores.items() if own[file] <= least + _TIE)
    return found


def score_title(evaluation: Scores) -> str:
    if evaluation.measure == "saving" and evaluation.quantity == "cost":
        return "cost saving"
    return "above bound" if evaluation.measure == "excess" else evaluation.measure


def score_columns(evaluation: Scores, intervals: bool = True) -> list[Column]:
    """Energy or cost, gain and the score. `intervals` gives the first its interval too."""
    (factor, unit), measure, quantity = energy_unit(evaluation), evaluation.measure, evaluation.quantity

    def score(result: Result) -> str:
        return with_interval(getattr(result, measure), getattr(result, f"{measure}_ci")) + " *" * result.heavy_tail

    return [
        Column(
            quantity + unit,
            lambda result: _amount(factor, result.energy, result.energy_ci if intervals else None),
            lambda group: _amount(factor, group.cost, group.cost_ci if intervals else None),
        ),
        Column("cost gain (dB)" if quantity == "cost" else "gain (dB)", lambda r: f"{round(r.gain_db, 2) + 0.0:.2f}"),
        Column(score_title(evaluation), score, lambda group: with_interval(group.mean, group.mean_ci)),
    ]


def deadline_columns(evaluation: Scores) -> list[Column]:
    """Where late bits are fined, the two things that a cost weighs against each other."""
    factor, unit = energy_unit(evaluation)

    def battery(record: Result | Group) -> str:
        return _amount(factor, record.battery_energy, record.battery_energy_ci)

    def missed(record: Result | Group) -> str:
        return "" if record.missed_share is None else with_interval(record.missed_share, record.missed_share_ci)

    if evaluation.quantity != "cost":
        return []
    has_battery = any(result.battery_energy is not None for result in evaluation.results)
    return [Column(f"battery{unit}", battery, battery)] * has_battery + [Column("deadlines missed", missed, missed)]


def detail_columns(evaluation: Scores) -> list[Column]:
    """Whichever the results hold of the causes, the late bits and the files won."""
    first, columns = evaluation.results[0], []

    def share(read: Callable[[Result], float | None]) -> Callable[[Result], str]:
        return lambda result: "" if (value := read(result)) is None else percent(value)

    def part(field: str, key: str) -> Callable[[Result], str]:
        return share(lambda result: (getattr(result, field) or {}).get(key))

    if first.regret_by_cause:
        columns += [Column(cause, part("regret_by_cause", cause)) for cause in first.regret_by_cause]
    elif first.regret_by_phase:
        columns += [Column("demand", part("regret_by_phase", "demand"))]
    if evaluation.quantity == "cost":
        columns.append(Column("late bits", share(lambda r: r.late_share)))
    if first.excess_by_file and len(won := wins(evaluation)) > 1:
        files = len(first.excess_by_file)
        columns.append(Column("files won", lambda r: f"{won[r.policy]} of {files}" if r.policy in won else ""))
    return columns


def sampled_columns(evaluation: Scores) -> list[Column]:
    """The plain mean energy, where the other is an estimate with less noise."""
    factor, unit = energy_unit(evaluation)
    differs = any(result.sampled_energy != result.energy for result in evaluation.results)
    title = "sampled cost" if evaluation.quantity == "cost" else "sampled"
    return [Column(title + unit, lambda result: _amount(factor, result.sampled_energy, None))] * differs


def table_of(evaluation: Scores, columns: list[Column], bounds: bool = True) -> Table:
    """Worst policy first."""
    sign = 1 if evaluation.measure == "saving" else -1
    results = sorted(evaluation.results, key=lambda r: (r.is_bound, sign * getattr(r, evaluation.measure)))
    rows = [[_label(r), *(column.cell(r) for column in columns)] for r in results if bounds or not r.is_bound]
    return ["policy", *(column.title for column in columns)], rows


def group_rows(evaluation: Scores, columns: list[Column]) -> list[list[str]]:
    return [
        [f"{group.name} ({len(group.policies)} runs)", *(column.of_group(group) for column in columns)]
        for group in evaluation.groups
    ]


def result_table(evaluation: Scores) -> Table:
    """Every column, with the score first so that a narrow screen shows it."""
    *energies, score = score_columns(evaluation)
    details = [*deadline_columns(evaluation), *detail_columns(evaluation)]
    return table_of(evaluation, [score, *details, *energies, *sampled_columns(evaluation)])


def slot_table(evaluation: Scores) -> Table:
    """Regret slot by slot; without an optimum, energy or cost."""
    rows, (factor, unit) = [], energy_unit(evaluation)
    title = f"cost{unit} of" if evaluation.quantity == "cost" and evaluation.measure != "regret" else "policy"
    header = [title, *(f"slot {slot + 1}" for slot in range(evaluation.scenario["num_slots"]))]
    for result in evaluation.results:
        if result.regret_by_slot:
            rows.append([result.policy, *map(percent, result.regret_by_slot)])
        elif result.energy_by_slot:
            rows.append([result.policy, *(f"{factor * energy:.4g}" for energy in result.energy_by_slot)])
    return header, rows


def file_table(evaluation: Scores) -> Table:
    """Each file's excess, with a column for each policy."""
    scores = {
        each.policy: each.excess_by_file for each in evaluation.results if each.excess_by_file and not each.is_bound
    }
    files = next(iter(scores.values()), {})
    return ["file", *scores], [[file, *(percent(own[file]) for own in scores.values())] for file in files]


def as_text(evaluation: Scores, width: int = WIDTH) -> list[str]:
    """The tables and their notes, for a terminal."""
    scores, deadlines, details = score_columns(evaluation), deadline_columns(evaluation), detail_columns(evaluation)
    if len(details) == 1 and deadlines:
        deadlines, details = deadlines + details, []
    elif len(details) == 1:
        scores, details = score_columns(evaluation, intervals=False) + details, []
    lines = text_table(*table_of(evaluation, scores), width=width)
    for columns in filter(None, (deadlines, details and details + sampled_columns(evaluation))):
        lines += ["", *text_table(*table_of(evaluation, columns, bounds=False), width=width)]
    return [*lines, "", *(line for note in notes(evaluation) for line in wrapped(note, width))]


def group_lines(evaluation: Scores) -> list[str]:
    lines, (energy, _, score) = [], score_columns(evaluation)
    for group in evaluation.groups:
        figures = [f"{score.title} {score.of_group(group)}", f"worst {percent(group.worst)}"]
        figures += [
            f"{column.title} {cell}"
            for column in (energy, *deadline_columns(evaluation))
            if (cell := column.of_group(group))
        ]
        lines.append(f"{group.name}, across {len(group.policies)} runs: {', '.join(figures)}.")
    return lines


def notes(evaluation: Scores, legend: bool = True, groups: bool = True) -> list[str]:
    """What a reader needs beside the table. `legend` adds what its columns mean, and `groups` their figures."""
    lines, split = group_lines(evaluation) * groups, evaluation.scenario["split"]
    lines.append(f"{evaluation.episodes:,} episodes from seed {evaluation.seed}, with 95% intervals.")
    if (files := len(evaluation.results[0].excess_by_file or {})) > 1:
        lines.append(f"Figures are means over {files:,} {split} files, and intervals cover the draw of files.")
    elif evaluation.predictions is not None and evaluation.scenario.get("num_phones", 1) == 1:
        lines.append("Intervals cover the draw of runs.")
    elif "clairvoyant" in evaluation:
        lines.append(f"Intervals cover the draw of episodes from the {split} span, not other traces.")
    lines += _legend(evaluation) * legend + [COST_NOTE] * (evaluation.quantity == "cost")
    lines += [f"{r.policy} played through {', '.join(r.wrappers)}." for r in evaluation.results if r.wrappers]
    if any(result.heavy_tail for result in evaluation.results):
        lines.append("* A few episodes carry much of this figure (a heavy tail), so its interval may be too narrow.")
    return lines + evaluation.notes


def _legend(evaluation: Scores) -> list[str]:
    first, lines = evaluation.results[0], []
    if first.regret_by_cause:
        lines.append(
            "Regret is the sum of timing (how much was prefetched when), choice (for which task) and demand (after the "
            "task was known)."
        )
    if evaluation.scenario.get("num_phones", 1) > 1:
        lines.append(
            "Figures are means a phone. The single phone's baselines, optimal too, are played by each phone alone."
        )
    if evaluation.predictions is not None:
        lines.append(
            f"Predictions have no known law, so there is no regret. The saving is 1 − {evaluation.quantity} ÷ that of "
            "no-prefetch."
        )
    elif "clairvoyant" in evaluation:
        lines.append("A trace has no known optimum, so there is no regret. The bound knows every gain in advance.")
    elif evaluation.measure == "excess":
        lines.append(
            "This scenario has no known optimum, so there is no regret. The optimum lies between the bound and the "
            "best policy."
        )
    return lines


def _amount(factor: float, value: float | None, interval: Interval | None) -> str:
    if value is None:
        return ""
    ends = f" [{factor * interval[0]:.4g}, {factor * interval[1]:.4g}]" if interval else ""
    return f"{factor * value:#.4g}".rstrip(".") + ends


def _label(result: Result) -> str:
    is_named_bound = result.policy.endswith("bound")
    remarks = ["bound"] * (result.is_bound and not is_named_bound) + [result.agent or ""] + ["away"] * bool(result.away)
    remarks += ["see note"] * bool(result.notes)
    return result.policy + (f" ({text})" if (text := ", ".join(filter(None, remarks))) else "")
