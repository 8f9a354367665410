"""An evaluation in words: the cells and notes that the terminal and the HTML report share."""

from lp_gym.evaluation.results import Interval, Scores


def percent(share: float) -> str:
    digits = 3 if abs(share) < 0.01 else 2 if abs(share) < 0.1 else 1
    return f"{round(100 * share, digits) + 0.0:.{digits}f}%" if abs(share) < 1e4 else f"{100 * share:.3g}%"


def with_interval(share: float, interval: Interval) -> str:
    return f"{percent(share)} [{percent(interval[0])[:-1]}, {percent(interval[1])[:-1]}]"


def result_table(evaluation: Scores) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, worst policy first."""
    exact = evaluation.measure == "regret"
    header = ["policy", "energy", "gain (dB)", "regret" if exact else "above bound"]
    rows = []
    for result in sorted(evaluation.results, key=lambda result: (result.is_bound, -result.energy)):
        score = with_interval(getattr(result, evaluation.measure), getattr(result, f"{evaluation.measure}_ci"))
        row = [
            result.policy + " (bound)" * result.is_bound,
            f"{result.energy:.5g} [{result.energy_ci[0]:.4g}, {result.energy_ci[1]:.4g}]",
            f"{result.gain_db:.2f} [{result.gain_db_ci[0]:.2f}, {result.gain_db_ci[1]:.2f}]",
            score + " *" * result.heavy_tail,
        ]
        phases = result.regret_by_phase
        rows.append(
            [*row, percent(phases["demand"]) if phases else "", f"{result.sampled_energy:.4g}"] if exact else row
        )
    return header + ["in demand", "sampled"] * exact, rows


def slot_table(evaluation: Scores) -> tuple[list[str], list[list[str]]]:
    """Regret slot by slot; on a trace, energy."""
    header = ["policy", *(f"slot {slot + 1}" for slot in range(evaluation.scenario["num_slots"]))]
    rows = []
    for result in evaluation.results:
        if result.regret_by_slot:
            rows.append([result.policy, *map(percent, result.regret_by_slot)])
        elif result.energy_by_slot:
            rows.append([result.policy, *(f"{energy:.4g}" for energy in result.energy_by_slot)])
    return header, rows


def notes(evaluation: Scores) -> list[str]:
    """What a reader needs beside the table."""
    lines = [
        f"{group.name}, across {len(group.policies)} runs: {group.measure} {with_interval(group.mean, group.mean_ci)} "
        f"by bootstrap, worst {percent(group.worst)}."
        for group in evaluation.groups
    ]
    lines.append(f"{evaluation.episodes:,} episodes from seed {evaluation.seed}, with 95% intervals.")
    if evaluation.measure == "regret":
        lines.append("'in demand' is the demand phase's part of the regret; 'sampled' is the plain mean energy.")
    else:
        lines.append(
            f"A trace has no known optimum, so there is no regret. The bound knows every gain in advance. Intervals "
            f"cover the draw of episodes from the {evaluation.scenario['split']} span, not other traces."
        )
    if any(result.heavy_tail for result in evaluation.results):
        lines.append("* A few episodes carry much of this figure (a heavy tail), so its interval may be too narrow.")
    return lines
